"""A two-wheeled robot in the plane, with a compass and fixes of its position."""

import torch
from torch import Tensor, nn

from ..groups import Euclidean
from ..symmetry import DiscreteSystem, EuclideanChart, Sensor

# The first value of each learned number, and the size of a likely change, which makes one learning rate suit all.
_NUMBERS = {
    "scale": ([1.0], 0.1),
    "deviation": ([0.0] * 5, 0.1),  # rad: a constant, and the first two harmonics of the heading
    "lead": ([0.0], 0.5),  # s: by how much the heading runs ahead of that of a step
    "offset": ([0.0] * 2, 2.0),  # m: of the receiver's frame
}
_FIRST_TIMES = (30.0, 30.0, 100.0)
"""Seconds: the correlation times of the errors of the compass, the scale and the receiver."""


class DifferentialDrive(DiscreteSystem):
    """Dead reckoning from two wheels and a measured heading, in steps of `dt` seconds.

    The compass, the wheels' scale and the receiver each have a Gauss-Markov error in the state. Their correlation
    times, the compass's deviation curve, the scale and the receiver's offset are learned. A truth or a first guess
    need hold only x and y.
    """

    state_names = chart_names = (
        "x (m)",
        "y (m)",
        "compass_error (rad)",
        "scale_error",
        "receiver_error_x (m)",
        "receiver_error_y (m)",
    )
    input_names = ("left (m/s)", "right (m/s)", "heading (rad)", "turn_rate (rad/s)")
    output_names = ("x (m)", "y (m)")
    error_unit = "m"

    def __init__(self, dt: float = 1.0) -> None:
        if not dt > 0:
            raise ValueError(f"dt is {dt}; give the seconds between rows")
        super().__init__(Euclidean(6), torch.zeros(6), 4, [Sensor("position", 2)], chart=EuclideanChart())
        self.dt = dt
        sizes = {name: len(first) for name, (first, _) in _NUMBERS.items()} | {"times": len(_FIRST_TIMES)}
        self.change = nn.ParameterDict({name: torch.zeros(size) for name, size in sizes.items()})

    def readable(self) -> dict[str, Tensor]:
        like = self.change["times"]
        own = {
            name: like.new_tensor(first) + size * self.change[name]
            for name, (first, size) in _NUMBERS.items()
        }
        return own | {"times": like.new_tensor(_FIRST_TIMES) * like.exp()}

    def act(self, element: Tensor, state: Tensor) -> Tensor:
        return state + element

    def transition(self, state: Tensor, input: Tensor) -> Tensor:
        own, (left, right, heading, turn_rate) = self.readable(), input.split(1)
        angles = torch.cat([heading, 2 * heading])
        deviation = own["deviation"] @ torch.cat([torch.ones_like(heading), angles.cos(), angles.sin()])
        course = heading + deviation + state[2:3] - own["lead"] * turn_rate
        distance = self.dt * (left + right) / 2 * (own["scale"] + state[3:4])
        fading = (-self.dt / own["times"]).exp()
        errors = state[2:] * torch.cat([fading, fading[2:]])
        return torch.cat([state[:2] + distance * torch.cat([course.cos(), course.sin()]), errors])

    def output(self, state: Tensor, context: Tensor) -> Tensor:
        return state[:2] + state[4:] + self.readable()["offset"]

    def state_from(self, known: Tensor) -> Tensor:
        return nn.functional.pad(known, (0, 4)) if known.shape[-1] == 2 else known

    def error(self, state: Tensor, truth: Tensor) -> Tensor:
        return state[..., :2] - truth[..., :2]
