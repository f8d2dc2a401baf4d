"""Tensors as a kernel sees them: an address, and a stride for each batch axis."""

import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

_HUGE, _CPU = 2**22, torch.device("cpu")


def empty(shape: Sequence[int], dtype: torch.dtype) -> Tensor:
    """NumPy asks for huge pages, without which the page faults of a large result cost more than filling it."""
    if math.prod(shape) * dtype.itemsize < _HUGE:
        return torch.empty(shape, dtype=dtype, device=_CPU)
    return torch.from_numpy(np.empty(shape, str(dtype).removeprefix("torch.")))


def with_dense_rows(tensor: Tensor, axes: int) -> Tensor:
    """The tensor, copied only if what follows its batch axes is not contiguous. Broadcast axes stay so."""
    tensor = tensor.resolve_neg()
    if tensor.is_contiguous():
        return tensor
    if not all(tensor.stride()[:axes]):
        tensor = tensor[tuple(slice(None if stride else 1) for stride in tensor.stride()[:axes])]
    return tensor if tensor[(0,) * axes].is_contiguous() else tensor.contiguous()


def table(
    tensors: Sequence[Tensor], shared: range, batch: tuple[int, ...], steps: int, history: int
) -> list[int]:
    """The kernel's argument. The `shared` tensors have no batch axes, and an axis of size 1 needs no entries."""
    axes = [axis for axis in reversed(range(len(batch))) if batch[axis] > 1]
    entries = [0, 0, math.prod(batch), steps, len(axes), history, *map(Tensor.data_ptr, tensors)]
    for axis in axes:
        entries.append(batch[axis])
        entries += [
            0 if k in shared or x.shape[axis] == 1 else x.stride(axis) * x.itemsize
            for k, x in enumerate(tensors)
        ]
    return entries
