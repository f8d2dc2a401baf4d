"""What `Wheels` and `Axle` know of a vehicle: its axes and its blocks, and what they keep of its motion."""

from typing import NamedTuple

import torch
from torch import Tensor

from ...groups.tensors import cross
from ...symmetry.records import NO, zeros
from ..blocks import Block
from ..body import square, unit, upwards
from ..component import Blocks
from ..sensor import Row, SensorState
from ..worlds import STANDARD_GRAVITY

_CRUISE = 2.0  # s
_SLOPE = 0.2  # of the first deviation, which is what is left of it upwards
KNOWN = 0.4  # the error of a direction, over its length, below which it may be linearised


class Rolling(NamedTuple):
    direction: Tensor = zeros(3)
    scale: Tensor = zeros(1) + 1
    """The latest estimates of those blocks."""
    cruise: Tensor = zeros(1)
    """The speed without its noise and its quick changes."""
    known: Tensor = NO

    def after(self, state: SensorState, row: Row) -> "Rolling":
        variance = row.variances.get("direction", 0 * state.direction).sum()
        known = (self.known & ~row.restarted) | (variance < KNOWN**2 * square(state.direction))
        speed = state.body_velocity @ unit(state.direction) * state.scale
        cruise = self.cruise + (speed - self.cruise) * row.interval / (row.interval + _CRUISE)
        return Rolling(state.direction, state.scale, torch.where(known & self.known, cruise, speed), known)


def _typical(value: float, sd: float, unit: str) -> Block:
    return Block(value, sd, unit=unit, spread=sd, lasts=True)


CHASSIS = {
    "ahead": _typical(0.0, 1.0, "m"),
    "height": _typical(0.5, 0.5, "m"),
    "slip_angle": _typical(0.004, 0.004, "rad s²/m"),
    "squat": _typical(0.002, 0.002, "rad s²/m"),
}


class Memory(NamedTuple):
    wheels: Rolling = Rolling()
    up: Tensor = zeros(3) + 0.1
    push: Tensor = zeros(3)
    """The vertical and the specific force without its vibration, in the IMU's axes."""
    speed: Tensor = zeros()
    """As it was predicted. The small terms take it for known, or their noise would draw it to zero."""
    mounts: Tensor = NO
    """Whether the direction is to be taken from the velocity."""
    paced: Tensor = NO
    """Whether the speed has been known well enough to linearise the constraint."""

    def after(self, state: SensorState, row: Row, response: Tensor) -> "Memory":
        rolling = self.wheels._replace(known=self.wheels.known | self.mounts).after(state, row)
        variance, linear = row.variances["velocity"].sum(), KNOWN**2 * square(state.velocity)
        mounts = row.idle & row.aligned & ~rolling.known & (variance < linear)
        paced = row.searching & (~(variance > linear + 1) | (self.paced & ~row.restarted))
        up = state.to_body(upwards(state.rate))
        push = state.to_body(state.acceleration) + STANDARD_GRAVITY * up
        push = self.push + (push - self.push) * row.interval / (row.interval + response)
        return Memory(rolling, up, push, state.body_velocity @ unit(state.direction), mounts, paced)


def car_axes(direction: Tensor, up: Tensor) -> Tensor:
    """The car's forward, left and up, as rows."""
    forward = unit(direction)
    left = unit(cross(up, forward))
    return torch.stack([forward, left, cross(forward, left)])


def first_direction(given: Tensor, deviation: Tensor, up: Tensor) -> Blocks:
    """An unknown direction starts as the IMU's x axis, levelled; or as its z axis if x is nearer the vertical."""
    axis, known = (
        torch.where((up @ given).square() < 0.5, given, given.roll(-1)),
        square(deviation) < KNOWN**2,
    )
    spread = deviation * torch.where(known, 1, (1 - (1 - _SLOPE**2) * up.square()).sqrt())
    return {"direction": torch.where(known, given, unit(cross(cross(up, axis), up))), "direction_sd": spread}
