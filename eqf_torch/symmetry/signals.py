"""What a system is given at each time, and the stage that may prepare it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

ORDINARY = 0.618
"""Stands for a value that is missing, and so unused. Zero is too often where a model has no derivative."""


@dataclass(frozen=True)
class Sensor:
    """A run of `dim` outputs that are measured, missing and weighted together.

    A `unit` sensor gives unit vectors, which have one degree of freedom fewer than they have numbers.
    Mark it `geodesic` if the group turns it rigidly: a large error is then corrected along the arc, as the
    continuous filter would, and not only to first order.
    `corrects` lists the only chart coordinates that the sensor may change (a Schmidt update), so that one that
    is often disturbed cannot harm the rest. Σ stays the covariance of that filter's error.
    An `angle` sensor's outputs are radians, and are compared modulo 2π. For any other comparison, `residual(y, ŷ)`
    gives `dim` numbers in place of y - ŷ, zero when the two agree. The sensor's noise is then that of its residual.
    A sensor may have a `gate` and a `robust` weight of its own, in place of the filter's. A `constraint`, such as that
    wheels do not slide, corrects like any other but is no evidence: the total NIS and likelihood leave it out.
    Many sensors of one kind, such as the features of a camera, are one with `copies`. Each equal share of its outputs
    is then missing, gated and weighted by itself, and all correct at once, so the kernel does not grow with them.
    """

    name: str
    dim: int
    unit: bool = False
    geodesic: bool = False
    corrects: tuple[int, ...] | None = None
    angle: bool = False
    residual: Callable[[Tensor, Tensor], Tensor] | None = None
    gate: float | None = None
    robust: Callable[[Tensor], Tensor] | None = None
    constraint: bool = False
    copies: int = 1

    def __post_init__(self) -> None:
        if self.copies != 1 and (self.copies < 1 or self.dim % self.copies or self.unit or self.residual):
            raise ValueError(
                f"sensor {self.name!r} has copies={self.copies}; they must share its dim={self.dim} equally, and "
                "cannot be unit vectors or have a residual"
            )
        if self.gate is not None and not self.gate > 0:
            raise ValueError(
                f"sensor {self.name!r} has gate={self.gate}; give a positive number of deviations"
            )
        if self.unit + self.angle + (self.residual is not None) > 1:
            raise ValueError(f"sensor {self.name!r} may have only one of unit, angle and residual")
        if self.geodesic and not self.unit:
            raise ValueError(f"sensor {self.name!r} is geodesic, so it must be unit too")
        if self.dof < 1:
            raise ValueError(f"sensor {self.name!r} has dim={self.dim}, which leaves nothing to measure")

    @property
    def dof(self) -> int:
        return self.dim - self.unit

    def difference(self, output: Tensor, predicted: Tensor) -> Tensor:
        """y - ŷ, as this sensor takes it."""
        if self.residual is not None:
            return self.residual(output, predicted)
        plain = output - predicted
        return plain - math.tau * (plain.detach() / math.tau + 0.5).floor() if self.angle else plain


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
    """Known quantities that the model depends on, `(context_dim,)`."""


class FreshStart(NamedTuple):
    """An estimate that a system puts in place of the prediction, such as a heading that has just been found."""

    now: Tensor
    """Whether to do so at this sample, `()`."""
    state: Tensor
    kept: Tensor
    """The coordinates whose rows and columns of Σ stay, `(dim,)`, while the others become zero; or a matrix J, for
    Σ ← J Σ Jᵀ."""
    covariance: Tensor
    """What is then added to Σ."""


class Restart(NamedTuple):
    """A jump of the belief to a new state, with Σ ← J Σ Jᵀ + N. Every way to start again comes to this."""

    now: Tensor
    """Whether to do so at this sample, `()`."""
    observer: Tensor
    jacobian: Tensor
    """J; or booleans, `(dim,)`, for a J that keeps some coordinates and forgets the others."""
    noise: Tensor
    """N."""


class Prior(NamedTuple):
    """The belief that a sample meets."""

    state: Tensor
    covariance: Tensor
    started: Tensor
    """For each copy, whether it has an estimate."""
    due: Tensor
    """Whether Σ will be propagated at this row even if nothing is measured."""


class Prepared(NamedTuple):
    """What a frontend makes of a raw sample. Its factors multiply the standard deviations of the filter's gains."""

    memory: Tensor | None
    sample: Sample
    accuracy: Tensor | None
    """The reported accuracy, unless it has gone into the factors."""
    restarts: tuple[Restart, ...] = ()
    state_factors: Tensor | None = None
    input_factors: Tensor | None = None
    output_factors: Tensor | None = None
    present: Tensor | None = None
    """For each of the system's outputs, whether its copy was measured; None if that goes by the sensor."""
    due: Tensor | None = None
    """Whether this row's process noise is unlike that of the rows around it, so that Σ must not wait."""


class Outcome(NamedTuple):
    """What the correction made of the system's sample."""

    predicted: Tensor
    corrected: Tensor
    """The state before and after it."""
    innovation: Tensor
    matrix: Tensor
    """C."""
    noise: Tensor
    """R."""
    variance: Tensor
    """The diagonal of S."""
    weight: Tensor
    shift: Tensor
    gained: Tensor
    """K (y - ŷ), in the chart, and what the diagonal of Σ has lost, which is the variance that it should have."""


class Condition(NamedTuple):
    """What is known of a filter's health at a row, beside its innovations. A frontend may know more than the step."""

    ready: Tensor
    """Whether it has started."""
    reset: Tensor
    """Whether it has just dropped a part of its estimate."""
    readings: Tensor
    """The raw numbers behind the system's outputs."""
    allowance: tuple[float, ...]
    stuck: Tensor
    backed: Tensor
    """For each sensor: the error that a healthy one may have beyond its model, which is infinite if its innovations
    say nothing of its health; whether it is set aside as stuck; and whether others vouch for the estimate."""
    input: tuple[Tensor, Tensor, Tensor] | None = None
    """Whether that is stuck, clipped and missing. None leaves it to the monitor."""


class Frontend(nn.Module):
    """A causal stage before the filter, such as a calibration, a lag or a rest detector.

    It runs inside the filter's step, so it is fused, and its memory is carried in the belief.
    """

    always_reads_context = True
    """Set it to False if it only hands the context on, which may then be missing on a row with no outputs."""
    _supervises = False
    """Whether its `_prepare_row` also takes the reported accuracy and rows with no input, and restarts the filter."""
    _longest_gap = math.inf
    """The seconds without a sample after which its filter has forgotten all. A longer gap is taken for this long."""

    def signature(self, system: Signature) -> Signature:
        """What it takes, given what it has to deliver."""
        return system

    def initial_memory(self) -> Tensor:
        return torch.zeros(0)

    def forward(self, memory: Tensor, sample: Sample, state: Tensor) -> tuple[Tensor, Sample]:
        """The new memory and the system's sample. `state` is the estimate before this sample."""
        raise NotImplementedError(f"{type(self).__name__} must define forward(memory, sample, state)")

    def after_correction(
        self, memory: Tensor, innovation: Tensor, variance: Tensor, weight: Tensor
    ) -> Tensor:
        """The memory once the system's sample has been used.

        `variance` is the diagonal of S, for each degree of freedom, and `weight` says how much each sensor counted.
        Both `innovation` and `variance` are zero where nothing was measured.
        """
        return memory

    # What the step calls. The frontend of a composed system overrides these.

    def _prepare_row(
        self, system: Any, memory: Any, sample: Sample, accuracy: Tensor | None, prior: Prior
    ) -> Prepared:
        return Prepared(*self(memory, sample, prior.state), accuracy)  # type: ignore[call-arg]

    def _review_outcome(self, system: Any, memory: Any, sample: Sample, outcome: Outcome) -> Tensor | None:
        variance = outcome.variance.to(outcome.weight.dtype)
        return self.after_correction(memory, outcome.innovation, variance, outcome.weight)

    def _condition(self, system: Any, memory: Any, sample: Sample, known: Condition) -> Condition:
        return known


class NoFrontend(Frontend):
    """Stands in where a filter has none, so that the step need not ask."""

    def forward(self, memory: Tensor, sample: Sample, state: Tensor) -> tuple[Tensor, Sample]:
        return memory, sample
