"""Linear algebra on small matrices, in forms that survive `vmap`, autodiff and fusing."""

from collections.abc import Callable

import torch
from torch import Tensor

from ..groups.tensors import block_diagonal as block_diagonal
from ..groups.tensors import eye as eye
from ..groups.tensors import forward_mode
from ..hints import simplified, usually


def jacobian(function: Callable[[Tensor], Tensor], point: Tensor) -> Tensor:
    """The derivative at the vector `point`, as a matrix with a row for each number of the result."""
    with forward_mode():
        return torch.func.jacfwd(lambda x: function(x).reshape(-1))(point).to(point.dtype)


def cholesky(matrix: Tensor) -> Tensor:
    """The lower factor, with a diagonal of NaN where there is none: an exception would stop the whole batch.

    The other entries are left alone, so that the compiler still sees which are zero.
    """
    factor, info = torch.linalg.cholesky_ex(matrix)
    definite = info == 0
    usually(definite, True)
    return torch.where(definite[..., None, None] | (eye(matrix.shape[-1], matrix) == 0), factor, torch.nan)


def whiten(factor: Tensor, values: Tensor) -> Tensor:
    """L⁻¹ times a vector or a matrix, for a lower triangular L."""
    if values.ndim < factor.ndim:
        return whiten(factor, values[..., None])[..., 0]
    return torch.linalg.solve_triangular(factor, values, upper=False)


def solve_positive(matrix: Tensor, values: Tensor) -> Tensor:
    """M⁻¹ times a matrix, for a positive definite M. `linalg.solve` is wrong under `vmap(jacfwd)`."""
    return torch.cholesky_solve(values, cholesky(matrix))


def least_squares(matrix: Tensor, values: Tensor) -> Tensor:
    """The left inverse of a matrix of full column rank, times a vector or a matrix."""
    if values.ndim == 1:
        return least_squares(matrix, values[:, None])[:, 0]
    return solve_positive(simplified(matrix.mT @ matrix), matrix.mT @ values)


def row_space(matrix: Tensor, rank: int) -> Tensor:
    """Orthonormal columns that span the rows, by Gram-Schmidt with branch-free pivoting."""
    rows = torch.arange(matrix.shape[0], device=matrix.device)
    # The basis jumps where the pivot changes. The handicap moves those places away from symmetric
    # points, such as the axes, where users put their origins.
    handicap = 1 / (1 + rows.to(matrix.dtype) / (torch.pi * matrix.shape[0]))
    basis = []
    for _ in range(rank):
        pivot = rows == (matrix.square().sum(-1) * handicap).argmax()
        row = torch.where(pivot[:, None], matrix, 0).sum(0)
        basis.append(row / torch.linalg.vector_norm(row))
        matrix = matrix - torch.outer(matrix @ basis[-1], basis[-1])
    return torch.stack(basis, -1)


def diagonal_blocks(matrix: Tensor, count: int) -> Tensor:
    """`(..., n * rows, n * columns)` to `(..., n, rows, columns)`."""
    grid = matrix.unflatten(-1, (count, -1)).unflatten(-3, (count, -1))
    return grid.diagonal(dim1=-4, dim2=-2).movedim(-1, -3)
