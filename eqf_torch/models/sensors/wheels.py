"""Wheel speed, with the non-holonomic constraint: wheels neither slide sideways nor leave the ground."""

from collections.abc import Mapping
from dataclasses import replace
from typing import ClassVar

import torch
from torch import Tensor

from ...filter.maths.sensors import tangent_basis
from ..blocks import Block, Constant
from ..body import square, unit, upwards
from ..component import Blocks
from ..numbers import Number
from ..sensor import MOUNTING, UNKNOWN_LEVER_ARM, Channel, Reading, Row, SensorModel, SensorState
from .chassis import Rolling, first_direction

_MOVING = 3.0  # standard deviations, beyond which a speed is not just noise


class Wheels(SensorModel):
    """The speed along the ground, which is negative in reverse.

    The velocity is the speed times the block `direction`. That is linear, so the IMU may be mounted any way round: its
    first changes of speed show which way the robot drives. From then on the direction is taken to have unit length.

    The `scale` is judged by the smoothed speed. The noise of the readings would draw it to zero, and wheels slip just
    when they accelerate.

    Args:
        sideways_noise: the standard deviation of the non-holonomic constraint: of the velocity across the
            direction of travel.
        slip: further noise from wheel slip, as a share of the speed.
        skid: further noise in turns: this length times the angular rate.
        direction: the direction of travel, as a unit vector in the IMU's axes.
    """

    reads = ("speed (m/s)",)
    quantity = "speed"
    noise = 0.05
    channels: ClassVar[tuple[Channel, ...]] = (
        Channel("", 1, 1),
        Channel("sideways", 0, 2, "sideways_noise", constraint=True),
    )
    defaults = {
        "sideways_noise": Number(0.05, "m/s"),
        "slip": Number(0.02),
        "skid": Number(0.1, "m"),
    }
    blocks: ClassVar[Mapping[str, Block | None]] = {
        "direction": Block(
            (1.0, 0.0, 0.0),
            0.5,
            size=3,
            spread=0.01,
            surveyed=0.002,
            attached=True,
            direction=True,
            lasts=True,
        ),
        "scale": Constant(0.02, 1.0),
        "lever_arm": UNKNOWN_LEVER_ARM,
        "mounting": replace(MOUNTING, spread=None),  # the direction is learned in its place
    }
    needs_reference = True
    memory: ClassVar[tuple] = Rolling()

    def measure(self, state: SensorState) -> Tensor:
        return (state.body_velocity @ unit(state.direction))[None]

    def compare(self, state: SensorState, reading: Reading) -> Tensor:
        forward = unit(reading.memory.direction)
        return torch.cat([forward[None], tangent_basis(forward)]) @ (
            self._rolled(state, reading) - state.body_velocity
        )

    def _rolled(self, state: SensorState, reading: Reading) -> Tensor:
        """The velocity that a reading gives."""
        held, scale, cruise, known = reading.memory
        speed = (reading.value + cruise * (scale / state.scale - 1)) / scale
        # At rest the speed is noise, which would draw the direction to zero.
        direction = torch.where(speed.abs() > _MOVING * reading.deviation[0], state.direction, held)
        return speed * torch.where(known, unit(direction), direction)

    def follow(self, state: SensorState, reading: Reading, row: Row) -> Reading:
        sliding = square(self["slip"] * reading.value) + square(self["skid"] * state.rate)
        deviation = (reading.deviation.square() + sliding).sqrt()
        return Reading(reading.value, reading.present, deviation, reading.memory.after(state, row))

    def first_values(self, state: SensorState) -> Blocks:
        up = state.to_body(upwards(state.rate))
        return (
            first_direction(self["direction"], self["direction_sd"], up)
            if self.own["direction"].estimated
            else {}
        )
