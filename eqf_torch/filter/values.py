"""What the step takes and gives, for one sample of one sequence. A field is None where a filter has no use for it."""

from typing import Any, NamedTuple

import torch
from torch import Tensor

from ..scan import Tensors
from ..symmetry import System
from .health.status import status_names
from .maths.covariance import cushion, pack, symmetric, unpack


def named(value: Any) -> dict[str, Tensor]:
    """The tensors of a named tuple, which is how the time loop takes it."""
    return {name: field for name, field in value._asdict().items() if isinstance(field, Tensor)}


class Carry(NamedTuple):
    """The belief, and all else that goes from one sample to the next."""

    observer: Tensor
    """X̂."""
    covariance: Tensor
    """Σ."""
    origin: Tensor
    """ξ°."""
    input: Tensor
    faults: Tensor
    """For each kind of fault, the rows since it first happened."""
    started: Tensor | None = None
    """Which copies have had their first guess, if the filter waits for one."""
    refusals: Tensor | None = None
    """For each copy, how many of its latest samples in a row the gate has refused."""
    memory: Tensor | None = None
    """The frontend's."""
    raw_input: Tensor | None = None
    """The input before the frontend."""
    lag: Tensor | None = None
    """For each delay, the recent mean of the input less its present value."""
    health: Tensor | None = None
    """The monitor's memory."""
    begun: Tensor | None = None
    """Whether a filter in discrete time has had its first row, which is no step."""
    pending: Tensor | None = None
    """The seconds over which Σ has yet to be propagated, and the input's integral over them."""
    noise_memory: Tensor | None = None
    gain_memory: Tensor | None = None
    output: Tensor | None = None
    """With `measured` and `context`, the latest sample, from which `Continuous` interpolates."""
    measured: Tensor | None = None
    context: Tensor | None = None

    @classmethod
    def from_loop(cls, carried: Tensors, constants: Tensors) -> "Carry":
        belief = cls(**carried, **constants)
        return belief._replace(covariance=unpack(belief.covariance))

    def has_started(self, system: System) -> Tensor:
        """For each copy, whether it has an estimate."""
        return self.input.new_ones(system.parts, dtype=torch.bool) if self.started is None else self.started

    def to_loop(self) -> tuple[dict[str, Tensor], dict[str, Tensor]]:
        """What the loop carries, with half of Σ, and what is constant: the origin, unless a first guess sets it."""
        carried = named(self._replace(covariance=pack(self.covariance)))
        return carried, {"origin": carried.pop("origin")} if self.started is None else {}


class Row(NamedTuple):
    """A sample as the call gave it, or a piece of a long interval."""

    interval: Tensor
    """Seconds since the row before, in the dtype of Σ."""
    input: Tensor
    output: Tensor
    """With NaN where it was not measured."""
    context: Tensor | None = None
    time: Tensor | None = None
    """In seconds, for a system that asks for it."""
    accuracy: Tensor | None = None
    """The standard deviation reported for each output, or NaN."""
    valid: Tensor | None = None
    """False in the padding."""
    exposure: Tensor | None = None
    """The seconds for which the output counts, where its interval was split."""
    features: Tensor | None = None
    """The noise model's."""
    state_gain: Tensor | None = None
    """With the next three, what the call gave in place of the filter's own gain."""
    input_gain: Tensor | None = None
    output_gain: Tensor | None = None
    output_covariance: Tensor | None = None


class Move(NamedTuple):
    """What a stage did to the error, to first order: Σ ← J Σ Jᵀ + N. The smoother goes back through these."""

    jacobian: Tensor
    """J; or booleans, for a J that keeps some coordinates and forgets the others."""
    noise: Tensor

    def times(self, matrix: Tensor) -> Tensor:
        if self.jacobian.dtype == torch.bool:
            return torch.where(self.jacobian[:, None], matrix, 0)
        return self.jacobian @ matrix

    def __call__(self, covariance: Tensor) -> Tensor:
        return symmetric(self.times(self.times(covariance).mT) + self.noise)


class Scores(NamedTuple):
    """How the outputs compared with their prediction."""

    innovation: Tensor
    weight: Tensor
    dof: Tensor
    nis: Tensor | None = None
    log_likelihood: Tensor | None = None
    log_volume: Tensor | None = None
    """½ log det 2πS, which a huge NIS would round out of the likelihood."""
    sensor_nis: Tensor | None = None
    sensor_log_likelihood: Tensor | None = None


class Trail(NamedTuple):
    """What the smoother needs to go back over a sample. The two covariances are packed."""

    posterior: Tensor
    transition: Tensor
    process_noise: Tensor
    shift: Tensor
    """The whole move from the prediction, in the chart."""


class Report(NamedTuple):
    """The results at one sample."""

    state: Tensor
    observer: Tensor
    covariance: Tensor
    predicted_state: Tensor
    predicted_covariance: Tensor
    started: Tensor | None
    health: Tensor | None
    scores: Scores
    trail: Trail | None

    @classmethod
    def of(
        cls, system: System, predicted: Carry, belief: Carry, scores: Scores, trail: Trail | None = None
    ) -> "Report":
        state, earlier = (system.act(one.observer, one.origin) for one in (belief, predicted))
        covariance, wider = (cushion(one.covariance, state.dtype) for one in (belief, predicted))
        health = None if belief.health is None else belief.health[: len(status_names(system.signature))]
        return cls(state, belief.observer, covariance, earlier, wider, belief.started, health, scores, trail)

    def to_loop(self, keep: frozenset[str]) -> dict[str, Tensor]:
        results = named(self) | named(self.scores) | (named(self.trail) if self.trail else {})
        return {name: value for name, value in results.items() if name in keep}
