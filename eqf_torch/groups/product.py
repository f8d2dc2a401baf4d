"""Direct products of different groups."""

from collections.abc import Sequence

import torch
from torch import Tensor

from .base import LieGroup
from .tensors import join, zeros


class Product(LieGroup):
    """G₁ × G₂ × …, with the factors' elements, and their vectors of the algebra, one after another."""

    def __init__(self, *groups: LieGroup) -> None:
        if not groups or not all(isinstance(group, LieGroup) for group in groups):
            raise TypeError(f"groups = {groups!r}; give one or more, as in Product(SO3(), Euclidean(3))")
        self.groups = groups
        self.dim, self.size = sum(group.dim for group in groups), sum(group.size for group in groups)

    def split(self, element: Tensor) -> tuple[Tensor, ...]:
        """An element of each factor."""
        return element.split([group.size for group in self.groups], -1)

    def split_algebra(self, vector: Tensor) -> tuple[Tensor, ...]:
        """A vector of each factor's algebra."""
        return vector.split([group.dim for group in self.groups], -1)

    def join(self, *parts: Tensor) -> Tensor:
        """An element, or a vector of the algebra, from those of the factors."""
        return join(*parts)

    def _each(self, method: str, *arguments: Sequence[Tensor]) -> Tensor:
        factors = zip(self.groups, *arguments, strict=True)
        return join(*(getattr(group, method)(*parts) for group, *parts in factors))

    def identity(self, dtype: torch.dtype | None = None, device: torch.device | None = None) -> Tensor:
        return torch.cat([group.identity(dtype, device) for group in self.groups])

    def compose(self, left: Tensor, right: Tensor) -> Tensor:
        return self._each("compose", self.split(left), self.split(right))

    def inverse(self, element: Tensor) -> Tensor:
        return self._each("inverse", self.split(element))

    def exp(self, vector: Tensor) -> Tensor:
        return self._each("exp", self.split_algebra(vector))

    def first_order_exp(self, vector: Tensor) -> Tensor:
        return self._each("first_order_exp", self.split_algebra(vector))

    def log(self, element: Tensor) -> Tensor:
        return self._each("log", self.split(element))

    def adjoint(self, element: Tensor) -> Tensor:
        rows, before = [], 0
        for group, part in zip(self.groups, self.split(element), strict=True):
            block = group.adjoint(part)
            padding = zeros((*block.shape[:-1], self.dim - group.dim), block)
            rows.append(torch.cat([padding[..., :before], block, padding[..., before:]], -1))
            before += group.dim
        return torch.cat(rows, -2)

    def bracket(self, left: Tensor, right: Tensor) -> Tensor:
        return self._each("bracket", self.split_algebra(left), self.split_algebra(right))

    def project(self, element: Tensor) -> Tensor:
        return self._each("project", self.split(element))

    def transport(self, element: Tensor, vector: Tensor) -> Tensor:
        return self._each("transport", self.split(element), self.split_algebra(vector))

    def dexp(self, vector: Tensor, change: Tensor) -> Tensor:
        return self._each("dexp", self.split_algebra(vector), self.split_algebra(change))

    def dlog(self, vector: Tensor, change: Tensor) -> Tensor:
        return self._each("dlog", self.split_algebra(vector), self.split_algebra(change))

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(map(repr, self.groups))})"
