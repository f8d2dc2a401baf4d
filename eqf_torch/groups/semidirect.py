"""The mathematics that SE(2), SE(3), SE₂(3) and the tangent groups share."""

from abc import abstractmethod

import torch
from torch import Tensor

from .base import LieGroup
from .tensors import eye, join, zeros


class Semidirect(LieGroup):
    """G ⋉ Rⁿ for a linear action of G: (X, a)(Y, b) = (XY, a + Xb). G comes first, in storage and algebra."""

    def __init__(self, base: LieGroup, n: int) -> None:
        self.base = base
        self.dim, self.size = base.dim + n, base.size + n

    @abstractmethod
    def _move(self, element: Tensor, vector: Tensor) -> Tensor:
        """X b."""

    @abstractmethod
    def _spin(self, rate: Tensor, vector: Tensor) -> Tensor:
        """u b, the derivative of that action."""

    @abstractmethod
    def _sweep(self, rate: Tensor, vector: Tensor) -> Tensor:
        """∫₀¹ exp(tu) b dt."""

    @abstractmethod
    def _unsweep(self, rate: Tensor, vector: Tensor) -> Tensor:
        """The inverse of `_sweep` in b."""

    def _halves(self, element: Tensor) -> tuple[Tensor, ...]:
        return element.split([self.base.size, self.size - self.base.size], -1)

    def _algebra_halves(self, vector: Tensor) -> tuple[Tensor, ...]:
        return vector.split([self.base.dim, self.dim - self.base.dim], -1)

    def join(self, *parts: Tensor) -> Tensor:
        """An element, or a vector of the algebra, from its parts."""
        return join(*parts)

    def identity(self, dtype: torch.dtype | None = None, device: torch.device | None = None) -> Tensor:
        first = self.base.identity(dtype, device)
        return torch.cat([first, zeros((self.size - self.base.size,), first)])

    def compose(self, left: Tensor, right: Tensor) -> Tensor:
        (x, a), (y, b) = self._halves(left), self._halves(right)
        return join(self.base.compose(x, y), a + self._move(x, b))

    def inverse(self, element: Tensor) -> Tensor:
        x, a = self._halves(element)
        undo = self.base.inverse(x)
        return join(undo, -self._move(undo, a))

    def exp(self, vector: Tensor) -> Tensor:
        u, b = self._algebra_halves(vector)
        return join(self.base.exp(u), self._sweep(u, b))

    def first_order_exp(self, vector: Tensor) -> Tensor:
        u, b = self._algebra_halves(vector)
        return join(self.base.first_order_exp(u), b)

    def log(self, element: Tensor) -> Tensor:
        x, a = self._halves(element)
        u = self.base.log(x)
        return join(u, self._unsweep(u, a))

    def transport(self, element: Tensor, vector: Tensor) -> Tensor:
        (x, a), (u, b) = self._halves(element), self._algebra_halves(vector)
        moved = self.base.transport(x, u)
        return join(moved, self._move(x, b) - self._spin(moved, a))

    def adjoint(self, element: Tensor) -> Tensor:
        return self.transport(element[..., None, :], eye(self.dim, element)).mT

    def bracket(self, left: Tensor, right: Tensor) -> Tensor:
        (u, a), (v, b) = self._algebra_halves(left), self._algebra_halves(right)
        return join(self.base.bracket(u, v), self._spin(u, b) - self._spin(v, a))

    def project(self, element: Tensor) -> Tensor:
        x, a = self._halves(element)
        return join(self.base.project(x), a)
