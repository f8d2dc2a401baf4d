"""Scaled rotations of space."""

from torch import Tensor

from .positive import Positive
from .product import Product
from .so3 import SO3


class SOT3(Product):
    """SOT(3) = SO(3) × R₊, stored as (quaternion, scale). The algebra holds (ω, log of the scale)."""

    def __init__(self) -> None:
        super().__init__(SO3(), Positive())

    def apply(self, element: Tensor, vector: Tensor) -> Tensor:
        """c R x."""
        rotation, scale = self.split(element)
        return scale * SO3().rotate(rotation, vector)

    def matrix(self, element: Tensor) -> Tensor:
        """c R, `(..., 3, 3)`."""
        rotation, scale = self.split(element)
        return scale[..., None] * SO3().matrix(rotation)

    def __repr__(self) -> str:
        return "SOT3()"
