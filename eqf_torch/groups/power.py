"""Direct products of one group with itself."""

from collections.abc import Callable

import torch
from torch import Tensor

from .base import LieGroup
from .tensors import block_diagonal, checked_count


class Power(LieGroup):
    """Gⁿ, with the n elements one after another. All copies are computed at once."""

    def __init__(self, group: LieGroup, n: int) -> None:
        self.base, self.count = group, checked_count("n", n)
        self.dim, self.size = n * group.dim, n * group.size

    def split(self, value: Tensor) -> Tensor:
        """An element, or a vector of the algebra, with an axis for the copies: `(..., n, size or dim)`."""
        return value.unflatten(-1, (self.count, value.shape[-1] // self.count))

    def join(self, copies: Tensor) -> Tensor:
        """The inverse of `split`."""
        return copies.flatten(-2)

    def _each(self, method: Callable[..., Tensor], *arguments: Tensor) -> Tensor:
        return self.join(method(*map(self.split, arguments)))

    def identity(self, dtype: torch.dtype | None = None, device: torch.device | None = None) -> Tensor:
        return self.base.identity(dtype, device).repeat(self.count)

    def compose(self, left: Tensor, right: Tensor) -> Tensor:
        return self._each(self.base.compose, left, right)

    def inverse(self, element: Tensor) -> Tensor:
        return self._each(self.base.inverse, element)

    def exp(self, vector: Tensor) -> Tensor:
        return self._each(self.base.exp, vector)

    def first_order_exp(self, vector: Tensor) -> Tensor:
        return self._each(self.base.first_order_exp, vector)

    def log(self, element: Tensor) -> Tensor:
        return self._each(self.base.log, element)

    def adjoint(self, element: Tensor) -> Tensor:
        return block_diagonal(self.base.adjoint(self.split(element)))

    def bracket(self, left: Tensor, right: Tensor) -> Tensor:
        return self._each(self.base.bracket, left, right)

    def project(self, element: Tensor) -> Tensor:
        return self._each(self.base.project, element)

    def transport(self, element: Tensor, vector: Tensor) -> Tensor:
        return self._each(self.base.transport, element, vector)

    def dexp(self, vector: Tensor, change: Tensor) -> Tensor:
        return self._each(self.base.dexp, vector, change)

    def dlog(self, vector: Tensor, change: Tensor) -> Tensor:
        return self._each(self.base.dlog, vector, change)

    def __repr__(self) -> str:
        return f"Power({self.base!r}, {self.count})"
