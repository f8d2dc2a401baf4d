"""What a system is given at each time, and the stage that may prepare it."""

from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor, nn


@dataclass(frozen=True)
class Sensor:
    """A run of `dim` outputs that are measured, missing and weighted together.

    A `unit` sensor gives unit vectors, which have one degree of freedom fewer than they have numbers.
    Mark it `geodesic` if the group turns it rigidly: a large error is then corrected along the arc, as the
    continuous filter would, and not only to first order.
    `corrects` lists the only chart coordinates that the sensor may change (a Schmidt update), so that one that
    is often disturbed cannot harm the rest. Σ stays the covariance of that filter's error.
    """

    name: str
    dim: int
    unit: bool = False
    geodesic: bool = False
    corrects: tuple[int, ...] | None = None

    def __post_init__(self) -> None:
        if self.geodesic and not self.unit:
            raise ValueError(f"sensor {self.name!r} is geodesic, so it must be unit too")
        if self.dof < 1:
            raise ValueError(f"sensor {self.name!r} has dim={self.dim}, which leaves nothing to measure")

    @property
    def dof(self) -> int:
        return self.dim - self.unit


@dataclass(frozen=True)
class Signature:
    """The sizes of the inputs, outputs and context of one sample."""

    input_dim: int
    sensors: tuple[Sensor, ...]
    context_dim: int = 0

    @property
    def output_dim(self) -> int:
        return sum(sensor.dim for sensor in self.sensors)


class Sample(NamedTuple):
    """The signals at one time."""

    interval: Tensor
    """Seconds since the sample before, `()`. Zero for the first sample and for a repeated time."""
    input: Tensor
    """v, `(input_dim,)`."""
    output: Tensor
    """y, `(output_dim,)`, with zeros where it was not measured."""
    measured: Tensor
    """One boolean for each sensor."""
    context: Tensor
    """Known quantities that the output depends on, `(context_dim,)`."""


class Frontend(nn.Module):
    """A causal stage before the filter, such as a calibration, a lag or a rest detector.

    It runs inside the filter's step, so it is fused, and its memory is carried in the belief.
    """

    def signature(self, system: Signature) -> Signature:
        """What it takes, given what it has to deliver."""
        return system

    def initial_memory(self) -> Tensor:
        return torch.zeros(0)

    def forward(self, memory: Tensor, sample: Sample, state: Tensor) -> tuple[Tensor, Sample]:
        """The new memory and the system's sample. `state` is the estimate before this sample."""
        raise NotImplementedError(f"{type(self).__name__} must define forward(memory, sample, state)")
