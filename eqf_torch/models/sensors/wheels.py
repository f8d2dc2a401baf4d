"""Wheel speed, with the non-holonomic constraint: wheels neither slide sideways nor leave the ground."""

from typing import NamedTuple

import torch
from torch import Tensor

from ...filter.maths.sensors import tangent_basis
from ...groups.tensors import cross
from ...symmetry.records import NO, zeros
from ..blocks import Block, Constant
from ..body import square, unit, upwards
from ..component import Blocks
from ..numbers import Number
from ..sensor import UNKNOWN_LEVER_ARM, Channel, Reading, Row, SensorModel, SensorState

_MOVING = 3.0  # standard deviations, beyond which a speed is not just noise
_CRUISE = 2.0  # s
_SLOPE = 0.2  # of the first deviation, which is what is left of it upwards
_KNOWN = 0.4  # the error of a direction, over its length, below which it may be linearised


class Memory(NamedTuple):
    direction: Tensor = zeros(3)
    scale: Tensor = zeros(1) + 1
    """The latest estimates of those blocks."""
    cruise: Tensor = zeros(1)
    """The speed without its noise and its quick changes."""
    known: Tensor = NO


class Wheels(SensorModel):
    """The speed along the ground, which is negative in reverse.

    The velocity is the speed times the block `direction`. That is linear, so the IMU may be mounted any way round: its
    first changes of speed show which way the robot drives. From then on the direction is taken to have unit length.

    The `scale` is judged by the smoothed speed. The noise of the readings would draw it to zero, and wheels slip just
    when they accelerate.
    """

    reads = ("speed (m/s)",)
    quantity = "speed"
    noise = 0.05
    channels = (Channel("", 1, 1), Channel("sideways", 0, 2, "sideways_noise", constraint=True))
    defaults = {
        "sideways_noise": Number(0.05, "m/s"),
        "slip": Number(0.02),  # a share of the speed
        "skid": Number(0.1, "m"),  # times the turn rate
    }
    blocks = {
        "direction": Block((1.0, 0.0, 0.0), 0.5, size=3, surveyed=0.002, attached=True),
        "scale": Constant(0.02, 1.0),
        "lever_arm": UNKNOWN_LEVER_ARM,
    }
    needs_reference = True
    memory = Memory()

    def measure(self, state: SensorState) -> Tensor:
        return (state.body_velocity @ unit(state.direction))[None]

    def compare(self, state: SensorState, reading: Reading) -> Tensor:
        held, scale, cruise, known = reading.memory
        speed = (reading.value + cruise * (scale / state.scale - 1)) / scale
        # At rest the speed is noise, which would draw the direction to zero.
        direction = torch.where(speed.abs() > _MOVING * reading.deviation[0], state.direction, held)
        axes = torch.cat([unit(held)[None], tangent_basis(unit(held))])
        return axes @ (speed * torch.where(known, unit(direction), direction) - state.body_velocity)

    def follow(self, state: SensorState, reading: Reading, row: Row) -> Reading:
        sliding = square(self["slip"] * reading.value) + square(self["skid"] * state.rate)
        variance = row.variances.get("direction", 0 * state.direction).sum()
        known = (reading.memory.known & ~row.restarted) | (variance < _KNOWN**2 * square(state.direction))
        deviation = (reading.deviation.square() + sliding).sqrt()
        old, speed = reading.memory.cruise, state.body_velocity @ unit(state.direction) * state.scale
        cruise = torch.where(
            known & reading.memory.known, old + (speed - old) * row.interval / (row.interval + _CRUISE), speed
        )
        return Reading(
            reading.value, reading.present, deviation, Memory(state.direction, state.scale, cruise, known)
        )

    def first_values(self, state: SensorState) -> Blocks:
        """An unknown direction starts as the IMU's x axis, levelled; or as its z axis if x is nearer the vertical."""
        if not self.own["direction"].estimated:
            return {}
        up, given = state.to_body(upwards(state.rate)), self["direction"]
        axis = torch.where((up @ given).square() < 0.5, given, given.roll(-1))
        known = square(self["direction_sd"]) < _KNOWN**2
        spread = self["direction_sd"] * torch.where(known, 1, (1 - (1 - _SLOPE**2) * up.square()).sqrt())
        return {
            "direction": torch.where(known, given, unit(cross(cross(up, axis), up))),
            "direction_sd": spread,
        }
