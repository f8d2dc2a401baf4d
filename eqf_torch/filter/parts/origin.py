"""Origins that are learned. The origin ξ° is the first estimate, and the frame in which P and Σ₀ are stated."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from ...symmetry import Sample, System
from .gain import Scaled


class LearnedOrigin(nn.Module):
    """A learned point φ(exp(u), `point`), which no step on u can take off the manifold.

    `point` is where learning starts; by default the system's own origin.
    """

    start: Tensor

    def __init__(self, point: Sequence[float] | Tensor | None = None, learn: bool = True) -> None:
        super().__init__()
        self.point = None if point is None else torch.as_tensor(point, dtype=torch.float64).tolist()
        self.learn = learn

    def bind(self, system: System) -> None:
        start = system.origin if self.point is None else torch.tensor(self.point, dtype=torch.float64)
        if start.shape != system.origin.shape or not start.isfinite().all():
            raise ValueError(
                f"origin is {self.point}; give a finite state of shape {tuple(system.origin.shape)}"
            )
        if not hasattr(self, "change"):
            self.register_buffer("start", start.clone())
            self.change = nn.Parameter(torch.zeros(system.group.dim), requires_grad=self.learn)

    def forward(self, system: System) -> Tensor:
        return system.act(system.group.exp(self.change), self.start.to(self.change.dtype))

    def extra_repr(self) -> str:
        return f"point={self.point}, learn={self.learn}"


class FirstMeasurement(Scaled):
    """Start from the system's `first_guess` at the first sample that allows one.

    For a landmark that is its first bearing times the learned `scale`, when it is first seen. Until then
    the filter waits, and `Estimate.started` is False. Override `forward` for another function of the sample.

    Args:
        scale: what one sample cannot show, such as a landmark's depth.
        learn: whether an optimiser may change it.
        patience: once the `gate` has refused this many of a part's samples in a row, the fault is taken to be
            the estimate's, and the part starts afresh from its next sample, with the filter's own Σ₀.
    """

    def __init__(self, scale: float = 1.0, learn: bool = True, patience: int | None = None) -> None:
        super().__init__(scale, learn)
        if patience is not None and not (isinstance(patience, int) and patience > 0):
            raise ValueError(f"patience is {patience!r}; give a positive number of samples, or None")
        self.patience = patience

    def forward(self, system: System, sample: Sample) -> Tensor:
        return system.first_guess(sample, self.learned_scale)
