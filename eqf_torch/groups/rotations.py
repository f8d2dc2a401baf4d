"""What the rigid motions need from a group of rotations."""

from abc import abstractmethod

import torch
from torch import Tensor

from ..hints import unit_length
from .base import LieGroup
from .tensors import eye, renormalised


class Rotations(LieGroup):
    """Rotations of a space of `space` dimensions, stored as unit vectors."""

    space: int

    @abstractmethod
    def rotate(self, element: Tensor, vector: Tensor) -> Tensor:
        """R x."""

    @abstractmethod
    def spin(self, rate: Tensor, vector: Tensor) -> Tensor:
        """ω^ x: the velocity of a point under a vector of the algebra."""

    @abstractmethod
    def sweep(self, rate: Tensor, vector: Tensor) -> Tensor:
        """∫₀¹ exp(tω) x dt: where a body ends up that moves at x in its own frame while it turns."""

    @abstractmethod
    def unsweep(self, rate: Tensor, vector: Tensor) -> Tensor:
        """The inverse of `sweep` in x."""

    @abstractmethod
    def from_matrix(self, matrix: Tensor) -> Tensor:
        """The element with this rotation matrix."""

    def matrix(self, element: Tensor) -> Tensor:
        """R, `(..., space, space)`."""
        return self.rotate(element[..., None, :], eye(self.space, element)).mT

    def identity(self, dtype: torch.dtype | None = None, device: torch.device | None = None) -> Tensor:
        return torch.eye(1, self.size, dtype=dtype, device=device)[0]

    def inverse(self, element: Tensor) -> Tensor:
        return torch.cat([element[..., :1], -element[..., 1:]], -1)

    def project(self, element: Tensor) -> Tensor:
        return unit_length(renormalised(element))
