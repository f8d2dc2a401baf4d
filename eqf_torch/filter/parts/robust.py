"""Differentiable weights that limit the pull of a surprising measurement."""

from torch import Tensor

from .gain import Scaled


class RobustWeight(Scaled):
    """A weight in (0, 1] from a sensor's NIS. `scale`, in standard deviations, is where it starts to fall."""

    def forward(self, nis: Tensor) -> Tensor:
        return self.weight(nis / self.learned_scale.square())

    def weight(self, surprise: Tensor) -> Tensor:
        """The weight, from the NIS over the square of the scale."""
        raise NotImplementedError(f"{type(self).__name__} must define weight(surprise)")


class Huber(RobustWeight):
    """Full weight up to the scale, and a constant pull beyond it."""

    def weight(self, surprise: Tensor) -> Tensor:
        return surprise.clamp(min=1).rsqrt()


class Cauchy(RobustWeight):
    """A pull that fades to nothing for gross outliers."""

    def weight(self, surprise: Tensor) -> Tensor:
        return 1 / (1 + surprise)
