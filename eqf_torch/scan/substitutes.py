"""Stand-ins for PyTorch functions that are wrong, or fail, under `vmap`."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode


def _solve(A: Tensor, B: Tensor, *, left: bool = True) -> Tensor:
    """The derivative of `linalg.solve` mistakes a batch of vectors for a matrix under nested `vmap`."""
    vector = B.ndim == 1 or (B.ndim == A.ndim - 1 and B.shape == A.shape[:-1])
    inverse = torch.linalg.inv(A)
    if vector:
        return (inverse @ B[..., None])[..., 0]
    return inverse @ B if left else B @ inverse


def _solve_ex(A: Tensor, B: Tensor, *, left: bool = True, check_errors: bool = False) -> Any:
    inverse, info = torch.linalg.inv_ex(A, check_errors=check_errors)
    if B.ndim == 1 or (B.ndim == A.ndim - 1 and B.shape == A.shape[:-1]):
        return torch.return_types.linalg_solve_ex(((inverse @ B[..., None])[..., 0], info))
    return torch.return_types.linalg_solve_ex((inverse @ B if left else B @ inverse, info))


_SUBSTITUTES: dict[Any, Callable[..., Any]] = {torch.linalg.solve: _solve, torch.linalg.solve_ex: _solve_ex}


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
