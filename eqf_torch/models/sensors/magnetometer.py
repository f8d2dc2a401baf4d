"""A magnetometer as a compass."""

import torch
from torch import Tensor

from ..blocks import Block, GaussMarkov
from ..body import ROTATIONS, about_vertical, angle_of, wrapped
from ..numbers import Number
from ..sensor import Channel, Reading, SensorModel, SensorState


class Magnetometer(SensorModel):
    """The field in any unit, of which only the horizontal direction is used. North is the world's y.

    The field's strength and dip vary too much near steel to be trusted.

    Args:
        noise: the standard deviation of the heading that one reading gives.
        declination: the angle by which the field points east of north.
        error: the heading error from magnetic disturbances, as a Gauss-Markov process.
        hard_iron: the hard-iron offset on each axis, in the reading's unit.
    """

    reads = ("mag_x", "mag_y", "mag_z")
    quantity = "field"
    channels = (Channel("", 3, 1),)
    options = {"patience": 20.0}
    defaults = {"noise": Number(0.1, "rad"), "declination": Number(0.0, "rad", spread=0.1)}
    blocks = {
        "error": GaussMarkov(0.1, 60.0, unit="rad"),
        "hard_iron": Block(size=3),
        "lever_arm": None,
        "scale": None,
    }

    def measure(self, state: SensorState) -> Tensor:
        """A field of unit strength with no dip."""
        east = self["declination"]
        return state.to_body(torch.stack([east.sin(), east.cos(), torch.zeros_like(east)])) + state.hard_iron

    def compare(self, state: SensorState, reading: Reading) -> Tensor:
        seen = angle_of(state.to_world(reading.value - state.hard_iron))
        return wrapped(torch.pi / 2 - self["declination"] - seen)[None]

    def orient(self, state: SensorState, reading: Reading) -> Tensor:
        return ROTATIONS.compose(about_vertical(self.compare(state, reading)[0]), state.rotation)
