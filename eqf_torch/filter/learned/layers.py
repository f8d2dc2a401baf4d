"""What the networks inside the step are made of."""

import torch
from torch import Tensor, nn

from ...symmetry import Sample


def blank(reads: int, gives: int) -> nn.Linear:
    """A last layer that starts at zero, so that the filter starts as it would be without the network."""
    layer = nn.Linear(reads, gives)
    nn.init.zeros_(layer.weight)
    nn.init.zeros_(layer.bias)
    return layer


class Gated(nn.Module):
    """One layer of gated units (SwiGLU). What a model leaves out is often a product of its signals, which these fit
    several times closer than tanh does. The signals level off at ±10, so it is bounded."""

    def __init__(self, reads: int, width: int, gives: int) -> None:
        super().__init__()
        self.hidden, self.head = nn.Linear(reads, 2 * width), blank(width, gives)

    def forward(self, signals: Tensor) -> Tensor:
        gate, value = self.hidden(10 * torch.tanh(signals / 10)).chunk(2)
        return self.head(nn.functional.silu(gate) * value) / len(gate) ** 0.5


class Recurrence(nn.GRUCell):
    """A GRU for one sample. It reads no state, so what it learns in one place holds in another."""

    def read(self, memory: Tensor, sample: Sample, *others: Tensor) -> Tensor:
        """The next memory. Its signals may be of any size, so it sees their inverse hyperbolic sines."""
        signals = [x.to(memory.dtype) for x in (sample.input, sample.measured, *others)]
        return self(torch.cat(signals).asinh()[None], memory[None])[0]
