"""Random points at which a system is studied numerically."""

import copy

import torch
from torch import Tensor
from torch.func import vmap

from .moment import at_some_moment, underlying
from .system import System


def in_float64(system: System) -> System:
    """A copy on the CPU that needs no gradients, so that the caller's is left as it is."""
    if not isinstance(system, System):
        raise TypeError(f"system is {system!r}; give an instance of a subclass of System")
    return at_some_moment(copy.deepcopy(underlying(system)).to("cpu", torch.float64).requires_grad_(False))


class Draws:
    """Seeded draws, each with a first axis of length `count`. `spread` is their size in the algebra."""

    def __init__(self, system: System, seed: int, spread: float) -> None:
        if not spread > 0:
            raise ValueError(f"spread is {spread}; it must be positive")
        self.system, self.spread, self.generator = system, spread, torch.Generator().manual_seed(seed)

    def normal(self, *shape: int) -> Tensor:
        return torch.randn(shape, generator=self.generator, dtype=torch.float64)

    def elements(self, count: int) -> Tensor:
        return self.system.group.exp(self.spread * self.normal(count, self.system.group.dim))

    def states(self, count: int) -> Tensor:
        return vmap(self.system.act, (0, None))(self.elements(count), self.system.origin)

    def inputs(self, count: int) -> Tensor:
        return self.normal(count, self.system.signature.input_dim)

    def contexts(self, count: int) -> Tensor:
        return self.normal(count, self.system.signature.context_dim)
