"""The non-holonomic constraint of a car, which needs no reading, with its wheel speed if there is one."""

import torch
from torch import Tensor

from ...groups.tensors import cross
from ..body import square, unit
from ..component import Blocks
from ..numbers import Number
from ..sensor import Channel, Reading, Row, SensorState
from .chassis import CHASSIS, KNOWN, Memory, car_axes
from .wheels import Wheels


class Axle(Wheels):
    """The axle that does not steer moves neither sideways nor upwards, but for the give of its tyres and springs.

    Without a speed, the `direction` of travel is taken from the velocity once the heading is known. A speed need not
    have a sign.

    Args:
        sideways_noise: the standard deviation of the non-holonomic constraint on the lateral velocity.
        upwards_noise: the same on the vertical velocity.
        sideways_slip: further lateral noise, as a share of the speed.
        upwards_slip: further vertical noise, as a share of the speed.
        response: the time constant with which the tyres and the suspension follow a force.
        skid: further forward and lateral noise in turns: this length times the yaw rate.
        rocking: further noise as the body rocks: this length times the roll and pitch rates.
        settling: further noise while the heading is uncertain, for the error of linearising: this times the
            heading's variance times the speed.
        ahead: how far the IMU is ahead of the axle that does not steer.
        height: how far the IMU is above the roll axis.
        slip_angle: the tyres' slip angle per unit of lateral acceleration, or cornering compliance.
        squat: the angle by which the nose lifts per unit of forward acceleration, or pitch gradient.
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
        "sideways_slip": Number(0.002),
        "upwards_slip": Number(0.005),
        "response": Number(0.1, "s"),
        "skid": Number(0.1, "m"),
        "rocking": Number(1.5, "m"),
        "settling": Number(2.0),
    }
    options = {"interval": 0.2}
    blocks = {**Wheels.blocks, **CHASSIS, "lever_arm": None}
    optional = needs_imu = True
    memory = Memory()

    def compare(self, state: SensorState, reading: Reading) -> Tensor:
        memory = reading.memory
        axes = car_axes(memory.wheels.direction, memory.up)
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
        memory = reading.memory.after(state, row, self["response"])
        speed, (roll, pitch, yaw) = (
            square(state.velocity),
            (car_axes(state.direction, memory.up) @ state.rate).square(),
        )
        slips = (
            torch.stack([self[name] for name in ("slip", "sideways_slip", "upwards_slip")]).square() * speed
        )
        turning = self["skid"] ** 2 * yaw * torch.stack([0 * yaw + 1, 0 * yaw + 1, 0 * yaw])
        slips = slips + (self["settling"] * row.variances["rotation"][2]) ** 2 * speed
        deviation = (
            reading.deviation.square() + slips + turning + self["rocking"] ** 2 * (roll + pitch)
        ).sqrt()
        told, paced = reading.present[0], memory.paced | ~row.searching
        held = told | (row.idle & row.aligned & memory.wheels.known & paced)
        return Reading(reading.value, torch.stack([told, held, held]), deviation, memory)

    def course(self, state: SensorState, variances: Blocks) -> tuple[Tensor, Tensor]:
        known = variances.get("direction", 0 * state.direction).sum() < KNOWN**2
        return known, state.to_world(unit(state.direction))

    def later_values(self, state: SensorState, memory: Memory) -> tuple[Tensor, Blocks] | None:
        if not self.own["direction"].estimated:
            return None
        course = unit(state.to_body(state.velocity * state.velocity.new_tensor([1, 1, 0])))
        return memory.mounts, {"direction": course, "direction_sd": self["direction_sd"]}
