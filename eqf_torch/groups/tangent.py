"""The tangent group, which is the symmetry of a system with a biased input."""

from torch import Tensor

from .base import LieGroup
from .semidirect import Semidirect


class Tangent(Semidirect):
    """G ⋉ 𝔤, stored as (X, a), with (X, a)(Y, b) = (XY, a + Ad_X b)."""

    def __init__(self, group: LieGroup) -> None:
        super().__init__(group, group.dim)

    def split(self, element: Tensor) -> tuple[Tensor, ...]:
        """X and a."""
        return self._halves(element)

    def split_algebra(self, vector: Tensor) -> tuple[Tensor, ...]:
        """The two vectors of 𝔤."""
        return self._algebra_halves(vector)

    def _move(self, element: Tensor, vector: Tensor) -> Tensor:
        return self.base.transport(element, vector)

    def _spin(self, rate: Tensor, vector: Tensor) -> Tensor:
        return self.base.bracket(rate, vector)

    def _sweep(self, rate: Tensor, vector: Tensor) -> Tensor:
        return self.base.dexp(rate, vector)

    def _unsweep(self, rate: Tensor, vector: Tensor) -> Tensor:
        return self.base.dlog(rate, vector)

    def __repr__(self) -> str:
        return f"Tangent({self.base!r})"
