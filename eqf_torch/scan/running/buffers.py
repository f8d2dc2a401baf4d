"""Tensors as a kernel sees them: an address, and a stride for each batch axis."""

import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

_HUGE = 2**22


def empty(shape: Sequence[int], dtype: torch.dtype) -> Tensor:
    """NumPy asks for huge pages, without which the page faults of a large result cost more than filling it."""
    if math.prod(shape) * dtype.itemsize < _HUGE:
        return torch.empty(shape, dtype=dtype, device="cpu")
    return torch.from_numpy(np.empty(shape, str(dtype).removeprefix("torch.")))


def with_dense_rows(tensor: Tensor, axes: int) -> Tensor:
    """The tensor, copied only if what follows its batch axes is not contiguous. Broadcast axes stay so."""
    tensor = tensor.resolve_neg() if tensor.is_neg() else tensor
    if tensor.is_contiguous() or tensor[(0,) * axes].is_contiguous():
        return tensor
    return tensor[tuple(slice(None if stride else 1) for stride in tensor.stride()[:axes])].contiguous()


def table(
    tensors: Sequence[tuple[Tensor, int]], batch: tuple[int, ...], steps: int, history: int
) -> list[int]:
    """The kernel's argument, for tensors with their numbers of batch axes: all, or none."""
    entries = [0, 0, math.prod(batch), steps, len(batch), history, *(x.data_ptr() for x, _ in tensors)]
    for axis in reversed(range(len(batch))):
        entries.append(batch[axis])
        entries += [x.stride(axis) * x.itemsize if axes and x.shape[axis] > 1 else 0 for x, axes in tensors]
    return entries
