"""Strapdown inertial navigation."""

import torch
from torch import Tensor

from ...groups import SE3, LieGroup
from ..blocks import Block
from ..body import ROTATIONS, Body, square
from ..component import Blocks
from ..numbers import Number
from ..worlds import Local
from .base import Drift, MotionModel, Signal

_MEMORY = 2.0  # s, for which an unseen turn or push goes on


class Imu(MotionModel):
    """A gyroscope and an accelerometer, in any mounting. The defaults are those of a consumer's part.

    Rotation and velocity share SE(3), so that no sensor in the IMU's own axes can seem to show the heading. The
    position stays outside, so that Σ is the same anywhere on a long journey.
    """

    reads = (*(f"gyr_{axis} (rad/s)" for axis in "xyz"), *(f"acc_{axis} (m/s²)" for axis in "xyz"))
    quantity = "imu"
    core = ("rotation", "velocity", "position")
    first_tilt = 0.3
    senses_gravity = True
    defaults = {
        "gyro_noise": Number(5e-4, "rad/√s"),
        "acc_noise": Number(1e-2, "m/s/√s"),
        # Errors of scale, alignment and timing grow with the signal.
        "gyro_growth": Number(5e-3, "√s"),
        "acc_growth": Number(1e-2, "√s"),
        # The share of the signals' roughness that is error, as white noise and aliased vibration are.
        "vibration": Number(1.0),
        # How fast the signals wander off while there are no samples.
        "gyro_wander": Number(0.3, "rad/s/√s"),
        "acc_wander": Number(2.0, "m/s²/√s"),
    }
    blocks = {
        "gyro_bias": Block(sd=0.03, walk=1e-4, size=3, unit="rad/s", attached=True),
        "acc_bias": Block(sd=0.2, walk=2e-3, size=3, unit="m/s²", attached=True),
    }

    def groups(self, world: Local) -> tuple[LieGroup, ...]:
        return SE3(), world.group

    def body(self, world: Local, state: Blocks, input: Tensor) -> Body:
        rotation, velocity, place = (state[name] for name in self.core)
        (gyro, force), (turning, falling) = input.split(3, -1), world.frame_motion(place, velocity)
        rate = gyro - state["gyro_bias"] - ROTATIONS.rotate(ROTATIONS.inverse(rotation), turning)
        acceleration = ROTATIONS.rotate(rotation, force - state["acc_bias"]) + falling
        return Body(world, rotation, place, velocity, acceleration, rate)

    def rates(self, body: Body, state: Blocks, input: Tensor) -> Blocks:
        falling = body.world.frame_motion(body.place, body.velocity)[1]
        return {"rotation": body.rate, "velocity": input[3:] - state["acc_bias"] + body.to_body(falling)}

    def input_noise(self, body: Body, signal: Signal) -> Tensor:
        gap = signal.overdue.clamp(max=_MEMORY).square()
        gyro, acc = (
            self[f"{name}_noise"].square()
            + self[f"{name}_growth"].square() * square(size)
            + self[f"{name}_wander"].square() * unseen
            # Once lost, the rotation starts afresh at every row.
            for name, size, unseen in (
                ("gyro", body.rate, gap * ~signal.lost),
                ("acc", body.acceleration, gap),
            )
        )
        return torch.cat([gyro.expand(3), acc.expand(3)]) + self["vibration"].square() * signal.roughness

    def drift(self, body: Body, noise: Tensor, variances: Blocks) -> Drift:
        biases = (variances.get(name, 0 * noise).amax() for name in ("gyro_bias", "acc_bias"))
        return Drift(noise[:3].mean(), noise[3:].mean(), *biases)

    def coasting(self, world: Local, state: Blocks) -> Tensor:
        unread = self.body(world, state, state["rotation"].new_zeros(6))
        return -torch.cat([unread.rate, unread.to_body(unread.acceleration)])

    def steady_input(self, state: Blocks) -> Tensor:
        return super().steady_input(state) + torch.nn.functional.pad(state["gyro_bias"], (0, 3))

    def up(self, input: Tensor, base: Tensor) -> Tensor:
        return input[3:]

    def to_chart(self, state: Blocks) -> dict[tuple[str, str], Tensor]:
        return {("velocity", "rotation"): ROTATIONS.ad(state["velocity"])}

    def _size(self, number: str) -> int | None:
        return 3 if number.endswith("_noise") else None
