"""What the filter needs from a Lie group."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import torch
from torch import Tensor

from .tensors import eye, forward_mode, zeros


class LieGroup(ABC):
    """A Lie group whose elements are plain tensors.

    An element is `(..., size)` and a vector of the Lie algebra is `(..., dim)`. Leading axes broadcast.
    """

    dim: int
    size: int

    @abstractmethod
    def identity(self, dtype: torch.dtype | None = None, device: torch.device | None = None) -> Tensor:
        """The neutral element, `(size,)`."""

    @abstractmethod
    def compose(self, left: Tensor, right: Tensor) -> Tensor:
        """The product XY."""

    @abstractmethod
    def inverse(self, element: Tensor) -> Tensor:
        """X⁻¹."""

    @abstractmethod
    def exp(self, vector: Tensor) -> Tensor:
        """The exponential, from the algebra to the group."""

    @abstractmethod
    def log(self, element: Tensor) -> Tensor:
        """The inverse of `exp` about the identity."""

    @abstractmethod
    def adjoint(self, element: Tensor) -> Tensor:
        """The matrix of Ad_X, `(..., dim, dim)`."""

    @abstractmethod
    def bracket(self, left: Tensor, right: Tensor) -> Tensor:
        """The Lie bracket [u, v] = ad_u v."""

    def project(self, element: Tensor) -> Tensor:
        """Bring back onto the group an element that rounding has moved slightly off it."""
        return element

    def first_order_exp(self, vector: Tensor) -> Tensor:
        """A stand-in with the value and the slope of `exp` at zero, and far fewer operations to differentiate."""
        return self.exp(vector)

    def ad(self, vector: Tensor) -> Tensor:
        """The matrix of ad_u, `(..., dim, dim)`."""
        return self.bracket(vector[..., None, :], eye(self.dim, vector)).mT

    def transport(self, element: Tensor, vector: Tensor) -> Tensor:
        """Ad_X u, without the matrix where that is cheaper."""
        return (self.adjoint(element) * vector[..., None, :]).sum(-1)

    def dexp(self, vector: Tensor, change: Tensor) -> Tensor:
        """The left Jacobian J(u) times w: exp(u + tw) = exp(t J(u) w) exp(u) to first order in t."""
        undo = self.exp(-vector)
        return _rate(lambda t: self.log(self.compose(self.exp(vector + t * change), undo)), vector)

    def dlog(self, vector: Tensor, change: Tensor) -> Tensor:
        """J(u)⁻¹ w, for a `vector` u that `log` can return."""
        element = self.exp(vector)
        return _rate(lambda t: self.log(self.compose(self.first_order_exp(t * change), element)), vector)

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"


class Abelian(LieGroup):
    """A group whose elements commute, so that Ad and the Jacobians of exp are the identity."""

    def adjoint(self, element: Tensor) -> Tensor:
        return eye(self.dim, element).expand(*element.shape[:-1], -1, -1)

    def bracket(self, left: Tensor, right: Tensor) -> Tensor:
        return zeros(torch.broadcast_tensors(left, right)[0].shape, left)

    def transport(self, element: Tensor, vector: Tensor) -> Tensor:
        return torch.broadcast_tensors(vector, element[..., :1])[0]

    def dexp(self, vector: Tensor, change: Tensor) -> Tensor:
        return torch.broadcast_tensors(change, vector)[0]

    def dlog(self, vector: Tensor, change: Tensor) -> Tensor:
        return self.dexp(vector, change)


def _rate(curve: Callable[[Tensor], Tensor], like: Tensor) -> Tensor:
    """The derivative at t = 0."""
    with forward_mode():
        start = zeros((1,), like)
        return torch.func.jvp(curve, (start,), (start + 1,))[1]
