"""The paper's example: a landmark in the plane, seen as a bearing from a moving camera."""

import torch
from torch import Tensor

from ..groups import SO2, Positive, Product
from ..groups.tensors import dot, join, quarter_turn
from ..symmetry import EuclideanChart, NormalChart, Sample, Sensor, System
from .depth import checked_depth_range, depth_has_run_off, log_depth_excess, restrain_depth

_ROTATIONS = SO2()


class _PolarChart(NormalChart):
    def coordinates(self, system: System, origin: Tensor, state: Tensor) -> Tensor:
        angle = torch.atan2(dot(quarter_turn(state), origin), dot(state, origin))
        return torch.cat([angle, torch.log(dot(origin, origin) / dot(state, state)) / 2], -1)


class Bearing2D(System):
    """A landmark x in the camera's frame, with ẋ = -v and y = x / ‖x‖.

    The group is S¹ × MR, stored as (cos θ, sin θ, a), and φ((θ, a), x) = a⁻¹ R(θ)ᵀ x.

    Args:
        turning: the input is (vx, vy, ω) and ẋ = -v - ωSx, for a camera that turns with its robot.
        coordinates: "euclidean" as in the paper, or "polar": the normal coordinates (angle, -log depth), in
            which one set of gains suits landmarks at any bearing and distance.
        depth_range: the nearest and farthest distance that the estimate may take.
    """

    state_names, error_unit = ("x (m)", "y (m)"), "m"

    def __init__(
        self,
        turning: bool = False,
        coordinates: str = "euclidean",
        depth_range: tuple[float, float] | None = None,
    ) -> None:
        if coordinates not in ("euclidean", "polar"):
            raise ValueError(f"coordinates is {coordinates!r}; use 'euclidean' or 'polar'")
        super().__init__(
            Product(_ROTATIONS, Positive()),
            origin=(0.0, 1.0),
            input_dim=3 if turning else 2,
            sensors=[Sensor("bearing", 2, unit=True, geodesic=True)],
            chart=EuclideanChart() if coordinates == "euclidean" else _PolarChart(),
        )
        self.turning = turning
        self.coordinates = coordinates
        self.depth_range = checked_depth_range(depth_range)

    def act(self, element: Tensor, state: Tensor) -> Tensor:
        return self.act_on_output(element, state) / element[..., 2:]

    def act_on_output(self, element: Tensor, output: Tensor) -> Tensor:
        return _ROTATIONS.rotate(_ROTATIONS.inverse(element[..., :2]), output)

    def act_on_input(self, element: Tensor, input: Tensor) -> Tensor:
        """The velocity extension: each landmark has its own v, which moves as its position does."""
        return join(self.act(element, input[..., :2]), input[..., 2:])

    def dynamics(self, state: Tensor, input: Tensor) -> Tensor:
        rate = -input[..., :2] + torch.zeros_like(state)
        return rate - input[..., 2:] * quarter_turn(state) if self.turning else rate

    def output(self, state: Tensor, context: Tensor) -> Tensor:
        return state * dot(state, state).rsqrt()

    def lift(self, state: Tensor, input: Tensor) -> Tensor:
        # The printed lift has the other sign, and so projects to +v.
        velocity = input[..., :2] / dot(state, state)
        turn = dot(quarter_turn(state), velocity)
        return torch.cat([turn + input[..., 2:] if self.turning else turn, dot(state, velocity)], -1)

    def _has_equivariant_lift(self) -> bool:
        return all(getattr(getattr(self, own.__name__), "__func__", None) is own for own in _EQUIVARIANT)

    def first_guess(self, sample: Sample, scale: Tensor) -> Tensor:
        return scale * sample.output

    def reach(self, origin: Tensor, state: Tensor) -> Tensor:
        turn = torch.cat([dot(state, origin), dot(quarter_turn(state), origin)], -1)
        ratio = (dot(origin, origin) / dot(state, state)).sqrt()
        return torch.cat([turn * ratio / dot(origin, origin), ratio], -1)

    def guard(self, state: Tensor) -> Tensor | None:
        if self.depth_range is None:
            return None
        excess = log_depth_excess(state, self.depth_range)
        return torch.cat([torch.zeros_like(excess), excess], -1)

    def restrain(self, correction: Tensor) -> Tensor | None:
        return None if self.depth_range is None else restrain_depth(correction)

    def has_run_off(self, observer: Tensor) -> Tensor:
        return depth_has_run_off(observer)

    def extra_repr(self) -> str:
        return f"turning={self.turning}, coordinates={self.coordinates!r}, depth_range={self.depth_range}"


_EQUIVARIANT = Bearing2D.act, Bearing2D.act_on_output, Bearing2D.act_on_input, Bearing2D.lift
"""A subclass or a patch that replaces one of these may break the law."""
