"""Attitude from a single bearing: a fixed direction, such as gravity, seen from a turning body."""

import torch
from torch import Tensor

from ..groups import SO3
from ..groups.tensors import cross
from ..symmetry import NormalChart, Sample, Sensor, System
from .sphere import shortest_turn, tangent_axes, turn_back, unit


class _SphereChart(NormalChart):
    def directions(self, system: System, origin: Tensor) -> Tensor:
        return tangent_axes(origin)

    def coordinates(self, system: System, origin: Tensor, state: Tensor) -> Tensor:
        return system.group.log(shortest_turn(state, origin)) @ tangent_axes(origin)


class Direction(System):
    """A unit vector η in the body's frame, with η̇ = -ω × η and y = η. The input is the angular rate ω.

    The group is SO(3), with φ(R, η) = Rᵀη. Turns about η move nothing, so Σ is 2 × 2, in rad².
    """

    error_unit = "rad"

    def __init__(self) -> None:
        super().__init__(
            SO3(),
            origin=(0.0, 0.0, 1.0),
            input_dim=3,
            sensors=[Sensor("direction", 3, unit=True, geodesic=True)],
            chart=_SphereChart(),
        )

    def act(self, element: Tensor, state: Tensor) -> Tensor:
        return turn_back(element, state)

    def act_on_input(self, element: Tensor, input: Tensor) -> Tensor:
        return turn_back(element, input)

    def act_on_output(self, element: Tensor, output: Tensor) -> Tensor:
        return turn_back(element, output)

    def dynamics(self, state: Tensor, input: Tensor) -> Tensor:
        return cross(state, input)

    def output(self, state: Tensor, context: Tensor) -> Tensor:
        return unit(state)

    def lift(self, state: Tensor, input: Tensor) -> Tensor:
        """ω itself. Unlike the shortest lift it does not depend on the state, so A = 0."""
        return torch.broadcast_tensors(input, state)[0]

    def first_guess(self, sample: Sample, scale: Tensor) -> Tensor:
        return sample.output

    def anchor(self, guess: Tensor) -> tuple[Tensor, Tensor]:
        return super().anchor(unit(guess))

    def reach(self, origin: Tensor, state: Tensor) -> Tensor:
        return shortest_turn(state, origin)

    def error(self, state: Tensor, truth: Tensor) -> Tensor:
        """The rotation vector from `truth` to `state`, whose norm is the angle between them."""
        return self.group.log(shortest_turn(truth, state))
