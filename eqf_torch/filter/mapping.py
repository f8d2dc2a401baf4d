"""Applying a function of one sample to a batch."""

from collections.abc import Callable

from torch import Tensor, nn

from ..scan import Loop, Tensors


class Map:
    """A loop of one step with nothing carried, so that it is fused, or copes with branches, as the loop does."""

    def __init__(
        self, function: Callable[[Tensors], Tensors], owner: nn.Module, backend: str = "eager"
    ) -> None:
        self.loop = Loop(lambda carry, _, sample: (carry, function(sample)), owner, backend)

    def __call__(self, batch: tuple[int, ...], **tensors: Tensor) -> Tensors:
        return self.loop.once({}, {}, tensors, batch)[1]
