"""Small tensor operations that the groups share. Leading axes broadcast."""

import contextlib
import functools
import warnings
from collections.abc import Iterator, Sequence

import torch
from torch import Tensor


def eye(size: int, like: Tensor) -> Tensor:
    return torch.eye(size, dtype=like.dtype, device=like.device)


def zeros(shape: Sequence[int], like: Tensor) -> Tensor:
    return torch.zeros(shape, dtype=like.dtype, device=like.device)


def dot(left: Tensor, right: Tensor) -> Tensor:
    """The inner product, as `(..., 1)`."""
    return (left * right).sum(-1, keepdim=True)


def cross(left: Tensor, right: Tensor) -> Tensor:
    if left.shape != right.shape:
        left, right = torch.broadcast_tensors(left, right)
    return torch.linalg.cross(left, right)


def quarter_turn(vector: Tensor) -> Tensor:
    """S times a vector of the plane."""
    x, y = vector.split(1, -1)
    return torch.cat([-y, x], -1)


def join(*parts: Tensor) -> Tensor:
    """Concatenate along the last axis."""
    if any(part.shape[:-1] != parts[0].shape[:-1] for part in parts):
        leading = torch.broadcast_shapes(*(part.shape[:-1] for part in parts))
        parts = tuple(part.expand(*leading, -1) for part in parts)
    return torch.cat(parts, -1)


def block_diagonal(blocks: Tensor) -> Tensor:
    """`(..., n, rows, columns)` to `(..., n * rows, n * columns)`."""
    on_diagonal = torch.eye(blocks.shape[-3], dtype=torch.bool, device=blocks.device)[:, None, :, None]
    return torch.where(on_diagonal, blocks[..., None, :], 0).flatten(-2).flatten(-3, -2)


def renormalised(vector: Tensor) -> Tensor:
    """One Newton step to unit length, which squares a small error without a root or a division."""
    return vector * (1.5 - 0.5 * dot(vector, vector))


def checked_count(name: str, value: int) -> int:
    if isinstance(value, bool) or not isinstance(value, int) or value < 1:
        raise ValueError(f"{name} = {value!r}; it must be a whole number, at least 1")
    return value


@contextlib.contextmanager
def forward_mode() -> Iterator[None]:
    """Take every forward derivative in here: under `inference_mode`, PyTorch 2.4 gives zero for it, or raises."""
    with contextlib.ExitStack() as stack:
        if torch.is_inference_mode_enabled():
            stack.enter_context(torch.inference_mode(False))
            stack.enter_context(torch.no_grad())
        _load_rules()
        yield


@functools.cache
def _load_rules() -> None:
    """PyTorch loads its rules at the first such derivative, and then warns of an interface that they use."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "`torch.jit.script`")
        torch.func.jvp(lambda x: x, (torch.zeros(()),), (torch.zeros(()),))
