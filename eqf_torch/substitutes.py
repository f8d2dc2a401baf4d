"""Stand-ins for PyTorch functions that are wrong, or fail, under `vmap`."""

import math
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode


class _Solution(NamedTuple):
    result: Tensor
    info: Tensor


class _LogDeterminant(NamedTuple):
    sign: Tensor
    logabsdet: Tensor


def _solve_ex(A: Tensor, B: Tensor, *, left: bool = True, check_errors: bool = False) -> Any:
    inverse, info = torch.linalg.inv_ex(A, check_errors=check_errors)
    if B.ndim == 1 or (B.ndim == A.ndim - 1 and B.shape == A.shape[:-1]):
        solution = (inverse @ B[..., None])[..., 0]
    else:
        solution = inverse @ B if left else B @ inverse
    return _Solution(solution, info)


def _pivots(A: Tensor) -> Tensor:
    """The pivots of Gaussian elimination, signed so that their product is the determinant."""
    pivots = []
    while size := A.shape[-1]:
        chosen = torch.arange(size, device=A.device)[:, None] == A[..., :1].abs().argmax(-2, keepdim=True)
        row = torch.where(chosen, A, 0).sum(-2, keepdim=True)
        A, pivot = torch.where(chosen, A[..., :1, :], A), row[..., :1]
        A = A[..., 1:, 1:] - A[..., 1:, :1] / torch.where(pivot == 0, 1, pivot) * row[..., 1:]
        pivots.append(torch.where(chosen[..., :1, :], pivot, -pivot)[..., 0, 0])
    return torch.stack(pivots, -1)


def _det(A: Tensor) -> Tensor:
    """Small ones are polynomials, which keeps the derivative right at a singular matrix."""
    if A.shape[-2:] == (2, 2):
        return A[..., 0, 0] * A[..., 1, 1] - A[..., 0, 1] * A[..., 1, 0]
    if A.shape[-2:] == (3, 3):
        return (A[..., 0] * torch.linalg.cross(A[..., 1], A[..., 2])).sum(-1)
    return math.prod(_pivots(A).unbind(-1), start=A.new_ones(()))


def _slogdet(A: Tensor) -> Any:
    pivots = _pivots(A)
    return _LogDeterminant(pivots.detach().sign().prod(-1), pivots.abs().log().sum(-1))


def _logdet(A: Tensor) -> Tensor:
    sign, magnitude = _slogdet(A)
    return torch.where(sign < 0, torch.nan, magnitude)


# PyTorch differentiates all of these through a solve that, under nested `vmap`, takes a batch of vectors for
# a matrix, and through an LU factorisation that it treats as a constant in a second derivative.
_SUBSTITUTES: dict[Any, Any] = {
    torch.linalg.solve: lambda *args, **kwargs: _solve_ex(*args, **kwargs, check_errors=True)[0],
    torch.linalg.solve_ex: _solve_ex,
    **dict.fromkeys((torch.linalg.det, torch.det, Tensor.det), _det),
    **dict.fromkeys((torch.linalg.slogdet, torch.slogdet, Tensor.slogdet), _slogdet),
    **dict.fromkeys((torch.logdet, Tensor.logdet), _logdet),
}


def _new_tensor(like: Tensor, *args: Any, **kwargs: Any) -> Tensor:
    options: dict[str, Any] = {"dtype": like.dtype, "device": like.device}
    return torch.tensor(*args, **options | kwargs)


if torch.__version__ < "2.13":  # in 2.4 it raises under a transform
    _SUBSTITUTES[Tensor.new_tensor] = _new_tensor


class Substitutes(TorchFunctionMode):
    """Applies the stand-ins. With a `lane`, a tensor under `vmap`, `torch.empty` gets the batch axis too."""

    def __init__(self, lane: Tensor | None = None) -> None:
        super().__init__()
        self.lane = lane

    def __torch_function__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        result = _SUBSTITUTES.get(func, func)(*args, **(kwargs or {}))
        if func is torch.empty and self.lane is not None:
            # torchdiffeq writes its solution into such a buffer in place.
            return self.lane.new_zeros(result.shape, dtype=result.dtype, device=result.device)
        return result
