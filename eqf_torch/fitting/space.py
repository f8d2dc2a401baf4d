"""The parameters that a fit may move, as one vector in units of their priors."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import torch
from torch import Tensor, nn

SIZE = 2.0
"""The prior's standard deviation for the logarithm of a noise."""


class Free(NamedTuple):
    parameter: nn.Parameter
    spread: float
    """The standard deviation of its prior, which is about the value that it has before the fit."""
    leaps: Sequence[int] = ()
    """For a noise that may be wrong by orders of magnitude, the sizes of the runs of entries that go together."""


class Space:
    def __init__(self, free: Sequence[Free]) -> None:
        self._free, self.parameters = free, [one.parameter for one in free]
        self._centres = [one.detach().clone() for one in self.parameters]
        self._spreads = [one.spread for one in free]
        self.size = sum(one.numel() for one in self.parameters)

    def leaps(self) -> Iterator[Tensor]:
        """For each such run, the step that makes it e times as large."""
        for one in self._free:
            for run in (
                self.entries(one.parameter).nonzero()[:, 0].split(list(one.leaps)) if one.leaps else ()
            ):
                yield torch.zeros(self.size, dtype=torch.float64).index_fill(0, run, 1 / one.spread)

    @torch.no_grad()
    def move(self, place: Tensor) -> None:
        parts = place.split([one.numel() for one in self.parameters])
        for parameter, centre, spread, part in zip(
            self.parameters, self._centres, self._spreads, parts, strict=True
        ):
            parameter.copy_(centre + spread * part.view_as(parameter))

    @torch.enable_grad()
    def slopes(self, value: Tensor) -> list[Tensor]:
        """By each parameter."""
        if not (value.requires_grad and self.parameters):
            return [torch.zeros_like(one).flatten() for one in self.parameters]
        slopes = torch.autograd.grad(value, self.parameters, materialize_grads=True)
        return [(x * spread).flatten() for x, spread in zip(slopes, self._spreads, strict=True)]

    def entries(self, parameter: nn.Parameter) -> Tensor:
        """Which are those of one parameter."""
        own = (torch.full((x.numel(),), x is parameter) for x in self.parameters)
        return torch.cat([torch.zeros(0, dtype=torch.bool), *own])
