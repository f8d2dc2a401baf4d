"""What the step and its helpers may know of a filter."""

import math
from collections.abc import Collection
from dataclasses import replace
from typing import Any, NamedTuple

import torch
from torch import Tensor

from ..symmetry import Frontend, Sensor, Signature, System
from ..symmetry.moment import at, reads
from ..symmetry.signals import NoFrontend
from .health.monitor import Health
from .learned.gain_correction import GainCorrection
from .learned.residual import Residual, WithResidual
from .parts.accuracy import Accuracy
from .parts.delay import Delay
from .parts.gain import Gain
from .parts.integrators import Continuous, Sampled
from .parts.noise import NoiseModel
from .parts.origin import FirstMeasurement, LearnedOrigin
from .parts.robust import RobustWeight

_NO_FRONTEND, _CONSTANT_NOISE = NoFrontend(), NoiseModel()


class Model(NamedTuple):
    """The parts and options of an `EqF` at one moment, under the names that it has for them."""

    system: System
    frontend: Frontend | None
    signature: Signature
    """The sizes of the raw signals, before the frontend."""
    state_gain: Gain
    input_gain: Gain | None
    output_gain: Gain | None
    output_covariance: Gain | None
    initial_covariance: Gain
    origin: LearnedOrigin | FirstMeasurement | None
    integrator: Sampled | Continuous
    interpolation: str
    equivariant_output: bool
    reset: bool
    gate: float | None
    robust: RobustWeight | None
    noise: NoiseModel | None
    delay: Delay | None
    accuracy: Accuracy | None
    health: Health | None
    residual: Residual | None
    gain_correction: GainCorrection | None
    iterations: int
    backend: str
    dtype: torch.dtype
    wide_dtype: torch.dtype
    device: torch.device
    cushion_share: float
    """How much of the full `cushion` Σ gets at each sample. In float32 it adds up like process noise."""

    @property
    def any_frontend(self) -> Frontend:
        return _NO_FRONTEND if self.frontend is None else self.frontend

    @property
    def any_noise(self) -> NoiseModel:
        return _CONSTANT_NOISE if self.noise is None else self.noise

    def system_at(self, part: str, time: Tensor | None, input: Tensor, context: Tensor) -> Any:
        """The system at one sample, for its "dynamics" or its "output", with the network that is added to that."""
        system = at(self.system, time=time, context=context, input=input)
        if self.residual is None or not getattr(self.residual, part):
            return system
        return WithResidual(system, self.residual, input, context)

    @property
    def sensors(self) -> tuple[Sensor, ...]:
        """The system's, with the filter's gate and robust weight where they have none of their own."""
        return tuple(
            replace(sensor, gate=sensor.gate or self.gate, robust=sensor.robust or self.robust)
            for sensor in self.system.signature.sensors
        )

    @property
    def takes_accuracy(self) -> bool:
        """Whether a sample may report its accuracy. Most frontends that make sensors of their own cannot use it."""
        return self.any_frontend._supervises or self.signature.sensors == self.system.signature.sensors

    @property
    def holds_inputs(self) -> bool:
        """Whether an input that is all NaN stands for a row with no sample of it."""
        return self.any_frontend._supervises

    def lacks_input(self, input: Tensor) -> Tensor:
        """Which rows are of that kind."""
        return input.isnan().all(-1) & self.holds_inputs

    def bridged(self, interval: Tensor) -> Tensor:
        """As much of an interval as is integrated."""
        longest = self.any_frontend._longest_gap
        return interval if longest == math.inf else interval.clamp(max=longest)

    @property
    def patience(self) -> int | None:
        return getattr(self.origin, "patience", None)

    @property
    def needs_context(self) -> bool:
        """Whether the context is read at every sample, and not only where there are outputs to predict."""
        parts = (part for part in (self.frontend, self.noise) if part is not None)
        learned = self.residual.reads if self.residual and self.residual.dynamics else ()
        return "context" in (*reads(self.system), *learned) or any(x.always_reads_context for x in parts)

    @property
    def has_output_noise(self) -> bool:
        """Without it, a call must give the noise, or every measurement its accuracy."""
        return self.output_gain is not None or self.output_covariance is not None

    def noise_is_density(self, overrides: Collection[str]) -> bool:
        """Whether a sample's covariance is the output noise over its interval."""
        return self.output_noise_name(overrides) == "output_gain" and not self.system._discrete

    def output_noise_name(self, overrides: Collection[str]) -> str:
        """Which of "output_gain" and "output_covariance" is in force in a call with these overrides."""
        own = "output_covariance" not in overrides and self.output_gain is not None
        return "output_gain" if own or "output_gain" in overrides else "output_covariance"
