"""The numbers of a model: each has a unit and a prior, and data can move it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor, nn

from ..filter.parts.gain import bounded

Values = float | Sequence[float]


@dataclass(frozen=True)
class Number:
    """The default of a number or a vector of a model.

    Args:
        value: where learning starts.
        unit: for people.
        spread: the standard deviation of its prior. Without one it is a size, such as a noise, and its
            logarithm is learned.
        learn: whether an optimiser may change it.
        log_spread: for a size, the standard deviation of the prior of its logarithm.
        apart: for a size with several entries, whether each is learned for itself.
    """

    value: Values
    unit: str = ""
    spread: float | None = None
    learn: bool = True
    log_spread: float = 2.0
    apart: bool = False


class Parameter(nn.Module):
    """A `Number` as it is now. Its `change` counts in spreads, or in factors of e, so one learning rate suits all.

    The first value is a buffer and not a constant, so models that differ only in their numbers share a kernel. It is
    the sum of two float32 parts, which no cast rounds.
    """

    first: Tensor

    def __init__(self, number: Number) -> None:
        super().__init__()
        self.unit, self.spread, self.log_spread = number.unit, number.spread, number.log_spread
        self.register_buffer("first", _in_two(number.value).to(torch.get_default_dtype()))
        shape = () if number.spread is None and not number.apart else self.first.shape[3:]
        self.change = nn.Parameter(torch.zeros(shape), requires_grad=number.learn)

    def forward(self) -> Tensor:
        first = self.first[0, 0, 0] + self.first[1, 0, 0]
        if self.spread is None:
            return first * bounded(self.change).exp()
        return first + self.spread * self.change

    @torch.no_grad()
    def start_at(self, value: Values | Tensor) -> None:
        """What was learned from another first value is forgotten."""
        first = _in_two(torch.as_tensor(value, dtype=torch.float64).expand(self.first.shape[3:])).to(
            self.first
        )
        if not torch.allclose(first.sum(0), self.first.sum(0), rtol=1e-7, atol=1e-9):
            self.first.copy_(first)
            self.change.zero_()

    def readable(self) -> dict[str, Tensor]:
        return {}  # the composed system gives them all, by their owners' names

    def extra_repr(self) -> str:
        return f"{', '.join(f'{x:.3g}' for x in self().reshape(-1).tolist())} {self.unit}".strip()


def _in_two(value: Values | Tensor) -> Tensor:
    """It is no matrix, since a kernel would take the zeros of one for constants."""
    exact = torch.as_tensor(value, dtype=torch.float64)
    return torch.stack([exact.float(), (exact - exact.float()).float()])[:, None, None]


def checked(key: str, value: Any, size: int | None = None, least: float = -math.inf) -> Values:
    """One finite number or a list of `size` of them, as floats; or an error that starts with `key`."""
    value = value.tolist() if hasattr(value, "tolist") else value
    single = not isinstance(value, list | tuple)
    entries = [value] if single else value
    if not (
        all(type(x) in (int, float) and least <= x and math.isfinite(x) for x in entries)
        and (single or len(entries) == size)
    ):
        wanted = "a number" + (f", or a list of {size}" if size and size > 1 else "")
        raise ValueError(f"{key} is {value!r}; give {wanted}" + ", not below zero" * (least == 0))
    return float(value) if single else [float(x) for x in entries]


def vector(key: str, value: Any, size: int) -> list[float]:
    """Exactly `size` numbers."""
    if size > 1 and not (isinstance(value, list | tuple) or hasattr(value, "tolist")):
        raise ValueError(f"{key} is {value!r}; give a list of {size} numbers")
    try:
        values = checked(key, value, size)
    except ValueError:
        raise ValueError(
            f"{key} is {value!r}; give {f'a list of {size} numbers' if size > 1 else 'a number'}"
        ) from None
    return [values] if isinstance(values, float) else list(values)
