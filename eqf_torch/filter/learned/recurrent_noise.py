"""Noise from a recurrent network."""

import torch
from torch import Tensor

from ...symmetry import Sample, Signature, System
from ..parts.noise import NoiseModel
from .layers import Recurrence, blank


class RecurrentNoise(NoiseModel):
    """Noise from a GRU inside the step, whose memory is carried in the belief. It starts equal to the constant gains.

    The GRU has read the inputs, the gaps and the normalised innovations of the samples before, and its last layer
    sees this sample's input too. A reading never sets its own noise, so the likelihood is a sound loss.

    Args:
        width: the size of the memory.
        full: whether it also sets the correlations in P, in the input noise and in R.
    """

    always_reads_context = False

    def __init__(self, width: int = 16, full: bool = True) -> None:
        super().__init__()
        if width < 1:
            raise ValueError(f"width is {width}; it must be at least 1")
        self.width, self.full = width, full

    def bind(self, system: System, signature: Signature) -> None:
        own = system.signature
        self.sides = system.dim, own.input_dim, own.output_dim
        self.sizes = [side * (side + 1) // 2 if self.full else side for side in self.sides]
        if not hasattr(self, "cell"):
            self.cell = Recurrence(own.input_dim + sum(1 + s.dof for s in own.sensors), self.width)
            self.head = blank(self.width + own.input_dim, sum(self.sizes))

    def initial_memory(self) -> Tensor:
        return torch.zeros(self.width)

    def remember(self, memory: Tensor, sample: Sample, innovation: Tensor) -> Tensor:
        return self.cell.read(memory, sample, innovation)

    def _factors(self, kind: int, sample: Sample, memory: Tensor) -> Tensor:
        values = self.head(torch.cat([memory, sample.input.asinh()])).split(self.sizes)[kind]
        if not self.full:
            return values
        index = torch.arange(self.sides[kind], device=values.device)
        row, column = torch.maximum(index[:, None], index), torch.minimum(index[:, None], index)
        return values[row * (row + 1) // 2 + column]

    def process(self, state: Tensor, sample: Sample, features: Tensor) -> tuple[Tensor, Tensor]:
        return self._factors(0, sample, features), self._factors(1, sample, features)

    def measurement(self, state: Tensor, sample: Sample, innovation: Tensor, features: Tensor) -> Tensor:
        return self._factors(2, sample, features)
