"""What the filter needs from a Lie group."""

from abc import ABC, abstractmethod

import torch
from torch import Tensor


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
