"""A learned correction of the Kalman gain."""

import torch
from torch import Tensor, nn

from ...symmetry import Sample, System
from .layers import Recurrence, blank


class GainCorrection(nn.Module):
    """Adds to the Kalman gain what a GRU gives, as KalmanNet (Revach et al., 2022) learns the whole of it.

    The GRU reads the input, the gaps, the whitened innovation and how far the predicted output has moved since the row
    before. Its memory is carried in the belief. The correction starts at zero. For each coordinate it is at most as
    large as the Kalman gain, and Σ takes the Joseph form, which holds for any gain, so no variance ends above its
    prediction.

    Args:
        width: the size of the memory.
    """

    def __init__(self, width: int = 16) -> None:
        super().__init__()
        if width < 1:
            raise ValueError(f"width is {width}; it must be at least 1")
        self.width = width

    def bind(self, system: System) -> None:
        own, dof = system.signature, sum(sensor.dof for sensor in system.signature.sensors)
        if any(sensor.corrects is not None for sensor in own.sensors):
            raise ValueError("a learned gain would not keep to a sensor's corrects=; leave out one of them")
        self.memory_size = self.width + own.output_dim + 1
        if not hasattr(self, "cell"):
            self.cell = Recurrence(own.input_dim + len(own.sensors) + dof + own.output_dim, self.width)
            self.head = blank(self.width, system.dim * dof)

    def forward(
        self, memory: Tensor, sample: Sample, predicted: Tensor, white: Tensor, gained: Tensor
    ) -> tuple[Tensor, Tensor]:
        """The next memory, and ΔK S^½. `gained` is what the Kalman update takes from the diagonal of Σ."""
        hidden, earlier, begun = memory.split([self.width, len(predicted), 1])
        hidden = self.cell.read(hidden, sample, white, begun * (predicted - earlier))
        memory = torch.cat([hidden, predicted, torch.ones_like(begun)])
        rows = self.head(hidden).reshape(len(gained), -1).to(gained.dtype)
        room = torch.where(gained > 0, torch.where(gained > 0, gained, 1).sqrt(), 0)
        return memory, rows * (room * (1 + rows.square().sum(-1)).rsqrt())[:, None]
