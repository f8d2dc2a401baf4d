"""Making tensors of arguments, and refusing bad ones with the name and the place of what is wrong."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..errors import Argument, Message
from .maths.covariance import lower_factor


def first_true(mask: Tensor) -> tuple[int, ...]:
    return tuple(
        int(index) for index in torch.unravel_index(mask.flatten().byte().argmax(), mask.shape or (1,))
    )[: mask.ndim]


def place(name: str, index: Sequence[int]) -> str:
    return f"{name}[{', '.join(map(str, index))}]" if index else name


def refuse(name: str | Argument, values: Tensor, bad: Tensor, advice: str) -> None:
    """Raise for the first entry of `values` that is `bad`, if any is."""
    if bad.any():
        index = first_true(bad)
        argument = Argument(name, of="forward") if isinstance(name, str) else name
        raise ValueError(Message(argument, f"{place('', index)} = {values[index].tolist()}; {advice}"))


def check_finite(name: str | Argument, values: Tensor, advice: str = "it must be finite") -> None:
    if not math.isfinite(values.detach().sum()):  # one quick pass in the usual case
        refuse(name, values, ~values.isfinite(), advice)


def check_positive(name: str | Argument, values: Tensor, rank: int) -> None:
    """`values` are scalars, diagonals or matrices, by `rank`, with any leading axes. Zero variances are allowed."""
    values = values.detach()
    check_finite(name, values)
    if rank < 2:
        refuse(name, values, values < 0, "a gain must be positive definite, or zero where there is no noise")
        return
    scale = values.diagonal(dim1=-2, dim2=-1).abs().sqrt()
    # The allowance lets finite differences perturb one entry of a small matrix.
    lopsided = (values - values.mT).abs() > 0.05 * scale[..., None] * scale[..., None, :]
    refuse(name, values, lopsided.any(-1).any(-1), "a gain must be symmetric and positive definite")
    failed = lower_factor((values + values.mT) / 2).isnan().any(-1).any(-1)
    refuse(name, values, failed, "it is not positive definite or semi-definite, as a gain must be")


def as_tensor(name: str, values: Any, dtype: torch.dtype | None, device: torch.device) -> Tensor:
    if type(values) is Tensor and values.dtype is (dtype or torch.float64) and values.device == device:
        return values
    if isinstance(values, Tensor) and values.device != device and values.ndim:
        raise ValueError(f"{name} is on {values.device} and the filter is on {device}; move one with .to()")
    try:
        tensor = values if isinstance(values, Tensor) else _gathered(values)
    except (TypeError, ValueError, RuntimeError) as error:
        raise TypeError(
            f"{name} is a {type(values).__name__} that cannot be made a tensor: {error}"
        ) from None
    if tensor.is_complex():
        raise TypeError(f"{name} is {tensor.dtype}; it must be real")
    return torch.as_tensor(tensor, dtype=dtype, device=device)


def _holds_tensors(values: Any) -> bool:
    return isinstance(values, Tensor) or (
        isinstance(values, list | tuple) and any(map(_holds_tensors, values))
    )


def _gathered(values: Any) -> Tensor:
    """Python floats keep float64, tensors in a list keep their gradients, and dates become nanoseconds."""
    if isinstance(values, Tensor):
        return values
    if _holds_tensors(values):
        return torch.stack([_gathered(value) for value in values])
    array = np.asarray(values)
    if array.dtype.kind in "mM":
        array = array.astype(f"{array.dtype.kind}8[ns]").astype(np.int64)
    shareable = array.flags.writeable and min(array.strides, default=0) >= 0
    return torch.from_numpy(array if shareable else array.copy())


def leading_shape(name: str, values: Tensor, trailing: Sequence[int], meaning: str) -> tuple[int, ...]:
    """The batch axes of `values`, whose other axes must be `trailing`."""
    split = values.ndim - len(trailing)
    if split < 0 or values.shape[split:] != tuple(trailing):
        wanted = ", ".join(["*batch", *map(str, trailing)])
        raise ValueError(f"{name} has shape {tuple(values.shape)}, but it must be ({wanted}): {meaning}")
    return tuple(values.shape[:split])


def broadcast(shapes: Mapping[str, Sequence[int]]) -> tuple[int, ...]:
    """The batch shape common to all arguments. `torch.broadcast_shapes` is slow and does not name them."""
    batch = [1] * max(map(len, shapes.values()))
    for shape in shapes.values():
        for axis, size in enumerate(shape, len(batch) - len(shape)):
            if size == 0 or (size != 1 and batch[axis] not in (1, size)):
                found = ", ".join(f"{name} {tuple(shape)}" for name, shape in shapes.items())
                problem = "are empty" if size == 0 else "do not broadcast"
                raise ValueError(f"the batch axes {problem}: {found}")
            batch[axis] = max(batch[axis], size)
    return tuple(batch)


def align(values: Tensor, own_axes: int, batch: tuple[int, ...]) -> Tensor:
    """Add leading axes of size 1 until `values` has one for each batch axis."""
    missing = len(batch) + own_axes - values.ndim
    return values.view((1,) * missing + values.shape) if missing else values
