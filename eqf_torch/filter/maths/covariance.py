"""Symmetric positive definite matrices: holding them once, masking them, and keeping them definite."""

import functools
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ...symmetry.algebra import cholesky, eye

CERTAIN = 1e-30
"""Stands for a variance of zero in Σ, which has to be definite."""


def pack(matrix: Tensor) -> Tensor:
    """The lower triangle, row by row. The fused path never computes the other half."""
    rows, columns = torch.tril_indices(*matrix.shape[-2:], device=matrix.device)
    return matrix[..., rows, columns]


def unpack(packed: Tensor) -> Tensor:
    return packed[..., torch.tensor(packed_places(packed.shape[-1]), device=packed.device)]


@functools.lru_cache(maxsize=16)
def packed_places(count: int) -> Any:
    """Where each entry of a matrix lies among the `count` that are packed."""
    index = np.arange(int((2 * count) ** 0.5), dtype=np.int64)
    row, column = np.maximum.outer(index, index), np.minimum.outer(index, index)
    return row * (row + 1) // 2 + column


def symmetric(matrix: Tensor) -> Tensor:
    """The lower triangle, mirrored."""
    lower = torch.ones(matrix.shape[-2:], dtype=torch.bool, device=matrix.device).tril()
    return torch.where(lower, matrix, matrix.mT)


def transform(matrix: Tensor, covariance: Tensor) -> Tensor:
    """M Σ Mᵀ."""
    return symmetric(matrix @ covariance @ matrix.mT)


def restrict(covariance: Tensor, kept: Tensor) -> Tensor:
    """The identity in the rows and columns that are not `kept`, which takes them out of any solve."""
    return torch.where(kept[..., None] & kept[..., None, :], covariance, eye(kept.shape[-1], covariance))


def cushion(covariance: Tensor, dtype: torch.dtype | None = None, share: float = 1.0) -> Tensor:
    """Raise the diagonal by the most that rounding to `dtype` can take from any eigenvalue.

    An entry's rounding error is at most a few eps of sqrt(Σᵢᵢ Σⱼⱼ), so this keeps Σ definite at any condition
    number, and it costs far less than a square-root form.
    """
    size, dtype = covariance.shape[-1], dtype or covariance.dtype
    return (covariance * (1 + 4 * share * size * torch.finfo(dtype).eps * eye(size, covariance))).to(dtype)


def lower_factor(covariance: Tensor) -> Tensor:
    """L with L Lᵀ = Σ, to rounding if Σ is singular, and NaN if it is not semi-definite."""
    factor = cholesky(covariance)
    if not factor.isnan().any():
        return factor
    noisy = (covariance != 0).any(-1)
    return cholesky(cushion(cushion(restrict(covariance, noisy)))) * noisy[..., None]


def as_matrix(gain: Tensor, size: int) -> Tensor:
    """One scalar, diagonal or matrix as a `size` by `size` matrix. A smaller one repeats down the diagonal."""
    if gain.ndim == 2:
        return torch.block_diag(*[gain] * (size // len(gain)))
    return torch.diag(gain.expand(size) if gain.numel() in (1, size) else gain.repeat(size // len(gain)))
