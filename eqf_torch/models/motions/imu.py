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
        # Of any roughness that the signals have beyond that, the share that is error, as aliased vibration is.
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
        signals = {"gyro": body.rate, "acc": body.acceleration}
        own = torch.cat(
            [
                (self[f"{key}_noise"] ** 2 + self[f"{key}_growth"] ** 2 * square(x)).expand(3)
                for key, x in signals.items()
            ]
        )
        # Once the signal is lost, the rotation starts afresh at every row.
        unseen = torch.stack([self["gyro_wander"] ** 2 * ~signal.lost, self["acc_wander"] ** 2]) * gap
        return (
            own
            + self["vibration"] ** 2 * (signal.roughness - own).clamp(min=0)
            + unseen[:, None].expand(2, 3).flatten()
        )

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
