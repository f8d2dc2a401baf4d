"""Scalings."""

import torch
from torch import Tensor

from .base import Abelian


class Positive(Abelian):
    """The positive numbers under multiplication, stored as the number itself."""

    dim = size = 1

    def identity(self, dtype: torch.dtype | None = None, device: torch.device | None = None) -> Tensor:
        return torch.ones(1, dtype=dtype, device=device)

    def compose(self, left: Tensor, right: Tensor) -> Tensor:
        return left * right

    def inverse(self, element: Tensor) -> Tensor:
        return element.reciprocal()

    def exp(self, vector: Tensor) -> Tensor:
        return vector.exp()

    def log(self, element: Tensor) -> Tensor:
        return element.log()
