"""What a network needs of the past, so that a sequence in pieces gives the results of the whole."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.utils.rnn import pack_padded_sequence

Memory = dict[str, Tensor]
"""By name, each with the sequences on its first axis."""


def with_history(
    values: Tensor, earlier: Tensor | None, rows: int, lengths: Tensor | None
) -> tuple[Tensor, Tensor]:
    """`(N, T, ...)` after the rows that came before it, and the rows to keep. At the start the first one repeats."""
    if earlier is None:
        earlier = values[:, :1].expand(-1, rows, *values.shape[2:])
    whole = torch.cat([earlier.to(values), values], 1)
    if lengths is None:
        return whole, whole[:, values.shape[1] :]
    index = lengths.to(whole.device)[:, None] + torch.arange(rows, device=whole.device)
    return whole, whole[torch.arange(len(whole), device=whole.device)[:, None], index]


@dataclass
class _States:
    """The states of the recurrent layers in one call of a network, in the order in which they run."""

    before: Memory
    count: int
    padding: Tensor | None
    after: Memory = field(default_factory=dict)
    running: bool = False

    def start(self, layer: nn.RNNBase, arguments: Any, named: Any) -> Any:
        """A layer that is given a state, or runs over something else than the sequences, is left alone."""
        alone = len(arguments) == 1 and not named and isinstance(arguments[0], Tensor)
        self.running = (
            alone and arguments[0].ndim == 3 and len(self._by_sequence(layer, arguments[0])) == self.count
        )
        keys = [f"state {len(self.after) + k}" for k in range(1 + isinstance(layer, nn.LSTM))]
        if not (self.running and keys[0] in self.before):
            return None
        states = tuple(self.before[key].to(arguments[0]).transpose(0, 1).contiguous() for key in keys)
        return (arguments[0], states if len(states) > 1 else states[0]), named

    def end(self, layer: nn.RNNBase, arguments: Any, result: Any) -> None:
        if not self.running:
            return
        states = _each(result[1])
        if self.padding is not None:  # the layer has read on into it
            values = self._by_sequence(layer, arguments[0])
            lengths = values.shape[1] - self.padding.to(values.device)
            packed = pack_padded_sequence(values, lengths.clamp(min=1).cpu(), True, enforce_sorted=False)
            first = _each(arguments[1]) if len(arguments) > 1 else [0] * len(states)
            ended = zip(_each(layer.forward(packed, *arguments[1:])[1]), first, strict=True)
            states = [torch.where(lengths[:, None] > 0, *pair) for pair in ended]
        for state in states:
            self.after[f"state {len(self.after)}"] = state.transpose(0, 1)

    @staticmethod
    def _by_sequence(layer: nn.RNNBase, values: Tensor) -> Tensor:
        return values if layer.batch_first else values.transpose(0, 1)


def _each(state: Any) -> list[Any]:
    return list(state) if isinstance(state, tuple) else [state]


_PRESENT: ContextVar[_States] = ContextVar("states")


@contextmanager
def recurrent_states(
    network: nn.Module, before: Memory, count: int, padding: Tensor | None
) -> Iterator[Memory]:
    """Start each RNN, GRU or LSTM in the network from its state in `before`, and give the states that they end in.

    `padding` is the number of rows at the end of each of the `count` sequences that are not real.
    """
    states, hooks = _States(before, count, padding), []

    def ours(method: Any) -> Any:  # another thread may be running the same layers
        return lambda *given: method(*given) if _PRESENT.get(None) is states else None

    token = _PRESENT.set(states)
    try:
        for layer in network.modules():
            if isinstance(layer, nn.RNNBase):
                hooks.append(layer.register_forward_pre_hook(ours(states.start), with_kwargs=True))
                hooks.append(layer.register_forward_hook(ours(states.end)))
        yield states.after
    finally:
        _PRESENT.reset(token)
        for hook in hooks:
            hook.remove()
