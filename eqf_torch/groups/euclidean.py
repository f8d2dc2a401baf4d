"""Translations."""

import torch
from torch import Tensor

from .base import Abelian
from .tensors import checked_count


class Euclidean(Abelian):
    """Rⁿ under addition."""

    def __init__(self, n: int) -> None:
        self.dim = self.size = checked_count("n", n)

    def identity(self, dtype: torch.dtype | None = None, device: torch.device | None = None) -> Tensor:
        return torch.zeros(self.size, dtype=dtype, device=device)

    def compose(self, left: Tensor, right: Tensor) -> Tensor:
        return left + right

    def inverse(self, element: Tensor) -> Tensor:
        return -element

    def exp(self, vector: Tensor) -> Tensor:
        return vector

    def log(self, element: Tensor) -> Tensor:
        return element

    def __repr__(self) -> str:
        return f"Euclidean({self.dim})"
