"""A landmark in space, seen as a bearing from a camera that moves and turns."""

import torch
from torch import Tensor

from ..groups import SOT3
from ..groups.tensors import cross, dot, eye, join
from ..symmetry import EuclideanChart, NormalChart, Sample, Sensor, System
from .depth import checked_depth_range, depth_has_run_off, log_depth_excess, restrain_depth
from .sphere import shortest_turn, tangent_axes, turn_back, unit


class _PolarChart(NormalChart):
    def directions(self, system: System, origin: Tensor) -> Tensor:
        turns = torch.cat([tangent_axes(origin), origin.new_zeros(1, 2)])
        return torch.cat([turns, eye(4, origin)[:, 3:]], -1)

    def coordinates(self, system: System, origin: Tensor, state: Tensor) -> Tensor:
        return system.group.log(system.reach(origin, state)) @ self.directions(system, origin)


class Bearing3D(System):
    """A landmark x in the camera's frame, with ẋ = -ω × x - v and y = x / ‖x‖.

    The input is (ω, v), the camera's angular rate and velocity in its own frame. The group is SOT(3), with
    φ((R, a), x) = a⁻¹ Rᵀ x.

    Args:
        coordinates: "polar" for the normal coordinates (two angles, -log depth), in which one set of gains
            suits landmarks at any bearing and distance, or "euclidean".
        depth_range: the nearest and farthest distance that the estimate may take.
    """

    state_names, error_unit = ("x (m)", "y (m)", "z (m)"), "m"

    def __init__(self, coordinates: str = "polar", depth_range: tuple[float, float] | None = None) -> None:
        if coordinates not in ("euclidean", "polar"):
            raise ValueError(f"coordinates is {coordinates!r}; use 'euclidean' or 'polar'")
        super().__init__(
            SOT3(),
            origin=(0.0, 0.0, 1.0),
            input_dim=6,
            sensors=[Sensor("bearing", 3, unit=True, geodesic=True)],
            chart=EuclideanChart() if coordinates == "euclidean" else _PolarChart(),
        )
        self.coordinates = coordinates
        self.depth_range = checked_depth_range(depth_range)

    def act(self, element: Tensor, state: Tensor) -> Tensor:
        return self.act_on_output(element, state) / element[..., 4:]

    def act_on_output(self, element: Tensor, output: Tensor) -> Tensor:
        return turn_back(element[..., :4], output)

    def act_on_input(self, element: Tensor, input: Tensor) -> Tensor:
        return join(turn_back(element[..., :4], input[..., :3]), self.act(element, input[..., 3:]))

    def dynamics(self, state: Tensor, input: Tensor) -> Tensor:
        return cross(state, input[..., :3]) - input[..., 3:]

    def output(self, state: Tensor, context: Tensor) -> Tensor:
        return unit(state)

    def lift(self, state: Tensor, input: Tensor) -> Tensor:
        velocity = input[..., 3:] / dot(state, state)
        return join(input[..., :3] + cross(state, velocity), dot(state, velocity))

    def first_guess(self, sample: Sample, scale: Tensor) -> Tensor:
        return scale * sample.output

    def reach(self, origin: Tensor, state: Tensor) -> Tensor:
        return join(shortest_turn(state, origin), (dot(origin, origin) / dot(state, state)).sqrt())

    def guard(self, state: Tensor) -> Tensor | None:
        if self.depth_range is None:
            return None
        return join(torch.zeros_like(state), log_depth_excess(state, self.depth_range))

    def restrain(self, correction: Tensor) -> Tensor | None:
        return None if self.depth_range is None else restrain_depth(correction)

    def has_run_off(self, observer: Tensor) -> Tensor:
        return depth_has_run_off(observer)

    def extra_repr(self) -> str:
        return f"coordinates={self.coordinates!r}, depth_range={self.depth_range}"
