"""What `Wheels` and `Axle` know of a vehicle: its axes and its blocks, and what they keep of its motion."""

from typing import NamedTuple

import torch
from torch import Tensor

from ...groups.tensors import cross
from ...symmetry.records import NO, zeros
from ..blocks import Block
from ..body import square, unit
from ..component import Blocks

_SLOPE = 0.2  # of the first deviation, which is what is left of it upwards
KNOWN = 0.4  # the error of a direction, over its length, below which it may be linearised


class Rolling(NamedTuple):
    direction: Tensor = zeros(3)
    scale: Tensor = zeros(1) + 1
    """The latest estimates of those blocks."""
    cruise: Tensor = zeros(1)
    """The speed without its noise and its quick changes."""
    known: Tensor = NO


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
