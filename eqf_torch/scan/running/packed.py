"""The results of a single step in one buffer, which becomes tensors only when they are asked for."""

from array import array
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import torch
from torch import Tensor

from ..expressions.trace import Field


class Layout:
    """Where each field lies in the buffer, in bytes."""

    def __init__(self, fields: Sequence[Field], start: int = 0) -> None:
        self.places: dict[str, tuple[Field, int, int]] = {}
        for field in fields:
            self.places[field.name] = field, field.size, start
            start += 8 * field.size
        self.offsets, self.end = [offset for _, _, offset in self.places.values()], start
        self.signature = repr(list(fields))


class Packed(Mapping[str, Tensor]):
    __slots__ = ("buffer", "layout")

    def __init__(self, layout: Layout, buffer: "array[float]") -> None:
        self.layout, self.buffer = layout, buffer

    def __getitem__(self, name: str) -> Tensor:
        field, size, offset = self.layout.places[name]
        if not size:
            return torch.empty(field.shape, dtype=field.dtype, device="cpu")
        flat = torch.frombuffer(self.buffer, dtype=field.dtype, count=size, offset=offset)
        return flat if len(field.shape) == 1 else flat.view(field.shape)

    def __contains__(self, name: object) -> bool:
        return name in self.layout.places

    def __iter__(self) -> Iterator[str]:
        return iter(self.layout.places)

    def __len__(self) -> int:
        return len(self.layout.places)

    def __reduce__(self) -> Any:
        return dict, ({name: values.clone() for name, values in self.items()},)


def any_in(tensors: Mapping[str, Tensor], name: str) -> bool:
    """Whether an entry of this tensor is not zero, without making the tensor if it is packed."""
    if type(tensors) is not Packed:
        return bool(tensors[name].any())
    _, size, offset = tensors.layout.places[name]
    return any(tensors.buffer[offset // 8 : offset // 8 + size])
