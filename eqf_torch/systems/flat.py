"""The extended Kalman filter, as the EqF of a system whose symmetry has been forgotten."""

from dataclasses import replace

from torch import Tensor

from ..groups import Euclidean
from ..symmetry import EuclideanChart, Frontend, Sample, System
from ..symmetry.moment import starts_afresh


class Flat(System):
    """`system` with translations as its group, so that `EqF(Flat(system), ...)` is the ordinary EKF.

    Σ and P have a row for each number of the state. Where those numbers are constrained, as a unit vector's
    are, the EKF does not keep the constraint, and `dynamics` and `output` must make sense just off it.
    """

    def __init__(self, system: System) -> None:
        if starts_afresh(system):
            raise ValueError(
                "system has a fresh_start, which is stated in its own chart, so it has no flat form"
            )
        signature = system.signature
        super().__init__(
            Euclidean(system.origin.numel()),
            system.origin,
            signature.input_dim,
            [replace(sensor, geodesic=False, corrects=None) for sensor in signature.sensors],
            context_dim=signature.context_dim,
            chart=EuclideanChart(),
        )
        self.system, self.parts, self._discrete = system, system.parts, system._discrete
        self._take_names(system)
        self.chart_names = self.state_names
        _ = system.dim  # it studies the system once, which cannot be done while the step is traced

    def act(self, element: Tensor, state: Tensor) -> Tensor:
        return state + element.reshape(*element.shape[:-1], *self.origin.shape)

    def dynamics(self, state: Tensor, input: Tensor) -> Tensor:
        return self.system.dynamics(state, input)

    def transition(self, state: Tensor, input: Tensor) -> Tensor:
        return self.system.transition(state, input)  # type: ignore[operator]

    def output(self, state: Tensor, context: Tensor) -> Tensor:
        return self.system.output(state, context)

    def lift(self, state: Tensor, input: Tensor) -> Tensor:
        return self.dynamics(state, input).reshape(-1)

    def first_guess(self, sample: Sample, scale: Tensor) -> Tensor:
        return self.system.first_guess(sample, scale)

    def can_start(self, sample: Sample) -> Tensor:
        return self.system.can_start(sample)

    def state_from(self, known: Tensor) -> Tensor:
        return self.system.state_from(known)

    def reach(self, origin: Tensor, state: Tensor) -> Tensor:
        return (state - origin).reshape(-1)

    def guard(self, state: Tensor) -> Tensor | None:
        vector = self.system.guard(state)
        if vector is None:
            return None
        return self.reach(state, self.system.act(self.system.group.exp(vector), state))

    def default_frontend(self) -> Frontend | None:
        return self.system.default_frontend()

    def nearest_form(self, truth: Tensor, state: Tensor) -> Tensor:
        return self.system.nearest_form(truth, state)

    def error(self, state: Tensor, truth: Tensor) -> Tensor:
        return self.system.error(state, truth)
