"""A heading, as from two GNSS antennas."""

from typing import Any

import torch
from torch import Tensor

from ..body import ROTATIONS, about_vertical, angle_of, wrapped
from ..numbers import Number
from ..sensor import UNKNOWN_MOUNTING, Reading, SensorModel, SensorState


class Heading(SensorModel):
    """The direction of the sensor's x axis, such as the line from one antenna to the other.

    It is in radians anticlockwise from east, or from the world's x.

    Args:
        compass: the reading is clockwise from north, as receivers write it.
        degrees: the reading is in degrees. Its noise stays in radians.
    """

    reads = ("heading",)
    quantity: str | None = "heading"
    defaults = {"noise": Number(0.02, "rad")}
    options = {"compass": False, "degrees": False}
    blocks = {"mounting": UNKNOWN_MOUNTING, "lever_arm": None, "scale": None}

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        self._unit_angle = torch.pi / 180 if self.option("degrees") else 1.0
        self.quantity = None if self.option("degrees") else "heading"  # a reader would turn that into radians

    def measure(self, state: SensorState) -> Tensor:
        return self._other_way(self._angle(state)) / self._unit_angle

    def compare(self, state: SensorState, reading: Reading) -> Tensor:
        return wrapped(self._other_way(reading.value * self._unit_angle) - self._angle(state))

    def _other_way(self, angle: Tensor) -> Tensor:
        return torch.pi / 2 - angle if self.option("compass") else angle

    def orient(self, state: SensorState, reading: Reading) -> Tensor:
        return ROTATIONS.compose(about_vertical(self.compare(state, reading)[0]), state.rotation)

    def _angle(self, state: SensorState) -> Tensor:
        return angle_of(state.to_world(state.rate.new_tensor([1, 0, 0])))[None]
