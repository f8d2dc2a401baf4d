"""The time loop."""

import torch
from torch import nn

from . import eager
from .types import Step, Tensors


class Loop:
    """Runs `step(carry, constants, sample) -> (carry, results)`, written for one sample, over a batch and time."""

    def __init__(self, step: Step, owner: nn.Module | None = None, backend: str = "auto") -> None:
        self.step, self.owner, self.backend = step, owner, backend

    def __call__(
        self, carry: Tensors, constants: Tensors, sequences: Tensors, batch: tuple[int, ...]
    ) -> tuple[Tensors, Tensors]:
        """The final carry and the stacked results."""
        with torch.autocast("cpu", enabled=False):
            return eager.run(self.step, carry, constants, sequences, tuple(batch))

    def once(
        self, carry: Tensors, constants: Tensors, sample: Tensors, batch: tuple[int, ...]
    ) -> tuple[Tensors, Tensors]:
        """One step, with no time axis."""
        rows = {
            name: torch.full((1,) * len(batch), value, dtype=torch.float64) if isinstance(value, float) else value
            for name, value in sample.items()
        }
        carry, results = self(carry, constants, {n: v.unsqueeze(len(batch)) for n, v in rows.items()}, batch)
        return carry, {name: values.squeeze(len(batch)) for name, values in results.items()}
