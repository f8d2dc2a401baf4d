"""The non-holonomic constraint of a car, which needs no reading, with its wheel speed if there is one."""

from typing import NamedTuple

import torch
from torch import Tensor

from ...groups.tensors import cross
from ...symmetry.records import NO, zeros
from ..blocks import Block
from ..body import square, unit, upwards
from ..component import Blocks
from ..numbers import Number
from ..sensor import Channel, Reading, Row, SensorState
from ..worlds import STANDARD_GRAVITY
from .wheels import KNOWN, Wheels
from .wheels import Memory as Rolling


class Memory(NamedTuple):
    wheels: Rolling = Rolling()
    up: Tensor = zeros(3) + 0.1
    push: Tensor = zeros(3)
    """The vertical and the specific force without its vibration, in the IMU's axes."""
    speed: Tensor = zeros()
    """As it was predicted. The small terms take it for known, or their noise would draw it to zero."""
    mounts: Tensor = NO
    """Whether the direction is to be taken from the velocity."""


def _typical(value: float, sd: float, unit: str) -> Block:
    return Block(value, sd, unit=unit, spread=sd, lasts=True)


class Axle(Wheels):
    """The axle that does not steer moves neither sideways nor upwards, but for the give of its tyres and springs.

    Without a speed, the `direction` of travel is taken from the velocity once the heading is known. A speed need not
    have a sign.
    """

    channels = (
        Channel("", 1, 1),
        Channel("sideways", 0, 1, "sideways_noise", constraint=True),
        Channel("upwards", 0, 1, "upwards_noise", constraint=True),
    )
    defaults = {
        "sideways_noise": Number(0.03, "m/s"),
        "upwards_noise": Number(0.1, "m/s"),
        "slip": Number(0.01),
        "sideways_slip": Number(0.002),  # each a share of the speed
        "upwards_slip": Number(0.005),
        "response": Number(0.1, "s"),  # of the tyres and the springs
        "skid": Number(0.1, "m"),  # times the turn rate
        "rocking": Number(1.5, "m"),  # times the rates of roll and pitch
        # A wrong heading and a wrong direction make up for each other only to first order. This is the error that is
        # left, as a share of the speed, over the heading's variance.
        "settling": Number(2.0),
    }
    options = {"interval": 0.2}
    blocks = {
        **Wheels.blocks,
        # How far the IMU is ahead of that axle, and above the line about which the body rolls.
        "ahead": _typical(0.0, 1.0, "m"),
        "height": _typical(0.5, 0.5, "m"),
        # The angles by which the tyres give for a push to the side, and the nose lifts for one ahead.
        "slip_angle": _typical(0.004, 0.004, "rad s²/m"),
        "squat": _typical(0.002, 0.002, "rad s²/m"),
        "lever_arm": None,
    }
    optional = needs_imu = True
    memory = Memory()

    def compare(self, state: SensorState, reading: Reading) -> Tensor:
        memory = reading.memory
        axes = _axes(memory.wheels.direction, memory.up)
        own = axes[0] @ state.body_velocity
        sign = torch.where(memory.wheels.known & (own * reading.value < 0), -1, 1)
        reading = reading._replace(
            value=torch.where(reading.present[0], sign * reading.value, own), memory=memory.wheels
        )
        (surge, sway, _), arm = axes @ memory.push, -state.ahead * axes[0] - state.height * axes[2]
        give = (
            memory.speed.abs() * sway * state.slip_angle * axes[1]
            + memory.speed * surge * state.squat * axes[2]
        )
        return axes @ (self._rolled(state, reading) - state.body_velocity - cross(state.rate, arm) - give)

    def follow(self, state: SensorState, reading: Reading, row: Row) -> Reading:
        old, up = reading.memory, state.to_body(upwards(state.rate))
        rolling = self._remembered(state, old.wheels._replace(known=old.wheels.known | old.mounts), row)
        speed, (roll, pitch, yaw) = square(state.velocity), (_axes(state.direction, up) @ state.rate).square()
        slips = (
            torch.stack([self[name] for name in ("slip", "sideways_slip", "upwards_slip")]).square() * speed
        )
        turning = self["skid"] ** 2 * yaw * torch.stack([0 * yaw + 1, 0 * yaw + 1, 0 * yaw])
        slips = slips + (self["settling"] * row.variances["rotation"][2]) ** 2 * speed
        deviation = (
            reading.deviation.square() + slips + turning + self["rocking"] ** 2 * (roll + pitch)
        ).sqrt()

        told, unread = reading.present[0], row.idle & row.aligned
        mounts = unread & ~rolling.known & (row.variances["velocity"].sum() < KNOWN**2 * speed)
        held = told | (unread & rolling.known)
        push = state.to_body(state.acceleration) + STANDARD_GRAVITY * up
        push = old.push + (push - old.push) * row.interval / (row.interval + self["response"])
        memory = Memory(rolling, up, push, state.body_velocity @ unit(state.direction), mounts)
        return Reading(reading.value, torch.stack([told, held, held]), deviation, memory)

    def course(self, state: SensorState) -> Tensor:
        return state.to_world(unit(state.direction))

    def later_values(self, state: SensorState, memory: Memory) -> tuple[Tensor, Blocks] | None:
        if not self.own["direction"].estimated:
            return None
        course = unit(state.to_body(state.velocity * state.velocity.new_tensor([1, 1, 0])))
        return memory.mounts, {"direction": course, "direction_sd": self["direction_sd"]}


def _axes(direction: Tensor, up: Tensor) -> Tensor:
    """The car's forward, left and up, as rows."""
    forward = unit(direction)
    left = unit(cross(up, forward))
    return torch.stack([forward, left, cross(forward, left)])
