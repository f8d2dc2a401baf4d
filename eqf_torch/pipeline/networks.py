"""Calling a user's network: what it reads, in which dtype and shape, and what it gives."""

import inspect
from collections.abc import Mapping, Sequence
from itertools import chain
from typing import Any

from torch import Tensor, nn

from .memory import Memory, recurrent_states, with_history

GAINS = ("state_gain", "input_gain", "output_gain", "output_covariance")
GIVEN = ("inputs", "outputs", "variances", "measured", "context", *GAINS)
"""What a network before the filter may give."""


def asked_by(network: nn.Module) -> tuple[str, ...]:
    """The arguments of its `forward` that have no default."""
    parameters = inspect.signature(network.forward).parameters.values()
    return tuple(x.name for x in parameters if x.default is x.empty and x.kind is x.POSITIONAL_OR_KEYWORD)


def run(
    network: nn.Module,
    signals: Mapping[str, Tensor],
    memory: Memory,
    lengths: Tensor | None,
    history: int = 0,
) -> tuple[Any, Memory]:
    """Its result for signals of shape `(N, T, ...)`, which it gets in its own dtype and on its own device."""
    like = next((x for x in chain(network.parameters(), network.buffers()) if x.is_floating_point()), None)
    count, rows = next(iter(signals.values())).shape[:2]
    padding = None if lengths is None else rows - lengths
    arguments, kept = [], {}
    for name, values in signals.items():
        if like is not None:
            values = values.to(like.device, values.dtype if name in ("times", "measured") else like.dtype)
        if history:
            values, kept[name] = with_history(values, memory.get(name), history, lengths)
        arguments.append(values)
    with recurrent_states(network, memory, count, padding) as states:
        try:
            result = network(*arguments)
        except (RuntimeError, IndexError, TypeError) as error:
            if type(error) not in (RuntimeError, IndexError, TypeError):  # such as a lack of memory
                raise
            shapes = ", ".join(f"{name} {tuple(x.shape)}" for name, x in zip(signals, arguments, strict=True))
            raise ValueError(f"{type(network).__name__} failed on {shapes}: {error}") from error
    return result, kept | states


def by_name(network: nn.Module, result: Any, gives: Sequence[str] | None) -> dict[str, Tensor]:
    """What a network before the filter gave."""
    who, choices = type(network).__name__, ", ".join(GIVEN)
    if isinstance(network, nn.RNNBase):
        result = result[0]
    if not isinstance(result, Mapping):
        parts = list(result) if isinstance(result, tuple | list) else [result]
        if gives is None or len(gives) != len(parts):
            raise ValueError(
                f"{who} gave {len(parts)} tensor(s), and gives is {gives}; name each in gives, or return a "
                f"dictionary, with names from {choices}"
            )
        result = dict(zip(gives, parts, strict=True))
    for name, values in result.items():
        if name not in GIVEN or not isinstance(values, Tensor):
            raise ValueError(
                f"{who} gave a {type(values).__name__} as {name!r}; give tensors, named {choices}"
            )
    return dict(result)


def last_rows(who: str, values: Tensor, count: int, rows: int, history: int) -> Tensor:
    """A result without the rows that belong to the history."""
    if values.ndim < 2 or len(values) != count or not rows <= values.shape[1] <= rows + history:
        raise ValueError(
            f"{who} has shape {tuple(values.shape)}; it must start with ({count}, {rows}), for the sequences and "
            "their samples"
        )
    return values[:, values.shape[1] - rows :]
