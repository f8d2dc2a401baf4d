"""Tuples of tensors, named and nested at will, laid end to end in the one vector that a memory or a context is."""

from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import torch
from torch import Tensor

from ..hints import when

Record = TypeVar("Record", bound=tuple)


def zeros(*shape: int) -> Tensor:
    """The default of a field, which gives its shape and its first value."""
    return torch.zeros(shape, device="cpu")


NO = zeros().bool()
"""The default of a field that is true or false."""


def _leaves(record: Any, name: str = "") -> Iterator[tuple[str, Tensor]]:
    if isinstance(record, Tensor):
        yield name, record
    else:
        for field, part in zip(getattr(record, "_fields", [name] * len(record)), record, strict=True):
            yield from _leaves(part, field)


def _each(function: Callable[..., Tensor], *records: Any) -> Any:
    if isinstance(records[0], Tensor):
        return function(*records)
    parts = (_each(function, *parts) for parts in zip(*records, strict=True))
    return getattr(records[0], "_make", tuple)(parts)


def flat(record: tuple, dtype: torch.dtype) -> Tensor:
    return torch.cat([leaf.reshape(-1).to(dtype) for _, leaf in _leaves(record)])


def unflat(blank: Record, vector: Tensor) -> Record:
    """The record shaped like `blank` that this vector holds, or starts with. Any leading axes go to each field."""
    sizes = [leaf.numel() for _, leaf in _leaves(blank)]
    parts = iter(vector[..., : sum(sizes)].split(sizes, -1))

    def read(leaf: Tensor) -> Tensor:
        part = next(parts).reshape((*vector.shape[:-1], *leaf.shape))
        return part > 0.5 if leaf.dtype == torch.bool else part

    return _each(read, blank)


def names(blank: tuple) -> tuple[str, ...]:
    """A name for each number."""
    return tuple(
        f"{name}_{index}" if leaf.ndim else name
        for name, leaf in _leaves(blank)
        for index in range(leaf.numel())
    )


def choose(condition: Tensor, then: Record, otherwise: Record) -> Record:
    return _each(lambda one, other: when(condition, one, other), then, otherwise)
