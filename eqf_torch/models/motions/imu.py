"""Strapdown inertial navigation."""

import torch
from torch import Tensor

from ...groups import SE3, LieGroup
from ..blocks import Block
from ..body import ROTATIONS, Body, about_vertical, square, upwards
from ..component import Blocks
from ..numbers import Number
from ..worlds import STANDARD_GRAVITY, Local
from .base import MEMORY, Drift, Gap, MotionModel, Signal


class Imu(MotionModel):
    """A gyroscope and an accelerometer, in any mounting. The defaults are those of a consumer's part.

    Rotation and velocity share SE(3), so that no sensor in the IMU's own axes can seem to show the heading. The
    position stays outside, so that Σ is the same anywhere on a long journey.

    Args:
        gyro_noise: the gyroscope's white noise density, or angle random walk.
        acc_noise: the accelerometer's white noise density, or velocity random walk.
        gyro_growth: further gyroscope noise density per unit of angular rate, for errors of scale, alignment
            and timing.
        acc_growth: further accelerometer noise density per unit of acceleration, for the same errors.
        gyro_shaking: further gyroscope noise, as a share of its signal's shaking over tenths of a second, as
            on a rough road or in gusts.
        acc_shaking: the same for the accelerometer.
        vibration: the share of any sample-to-sample scatter beyond those noises that counts as noise too, as
            aliased vibration does.
        gyro_wander: the random walk of the true yaw rate while samples are missing.
        tilt_wander: the random walk of the true roll and pitch rates while samples are missing.
        steering: the usual yaw acceleration, by which the yaw rate is interpolated across missing samples.
        acc_wander: the random walk of the true acceleration while samples are missing.
        gyro_bias: the gyroscope's bias on each axis.
        acc_bias: the accelerometer's bias on each axis.
        gyro_scale: the gyroscope's scale factor error, common to its axes: the rate is 1 plus this, times the
            reading.
        gyro_axis_scale: its further scale factor error on each axis.
        acc_scale: the accelerometer's scale factor error on each axis.
    """

    reads = (*(f"gyr_{axis} (rad/s)" for axis in "xyz"), *(f"acc_{axis} (m/s²)" for axis in "xyz"))
    quantity = "imu"
    core = ("rotation", "velocity", "position")
    first_tilt = 0.3
    senses_gravity = True
    graded = {
        block: tuple(f"{sensor}_{name}" for name in ("noise", "growth", "shaking", "bias_walk"))
        for block, sensor in (("rotation", "gyro"), ("velocity", "acc"))
    }
    defaults = {
        "gyro_noise": Number(5e-4, "rad/√s"),
        "acc_noise": Number(1e-2, "m/s/√s"),
        "gyro_growth": Number(5e-3, "√s"),
        "acc_growth": Number(1e-2, "√s"),
        "gyro_shaking": Number(0.05, log_spread=1.0),
        "acc_shaking": Number(0.05, log_spread=1.0),
        "vibration": Number(1.0),
        "gyro_wander": Number(0.3, "rad/s/√s"),
        "tilt_wander": Number(0.3, "rad/s/√s"),
        "steering": Number(0.3, "rad/s²"),
        "acc_wander": Number(2.0, "m/s²/√s"),
    }
    options = {"covariance_step": 0.1}
    blocks = {
        "gyro_bias": Block(sd=0.03, walk=1e-4, size=3, unit="rad/s", attached=True),
        "acc_bias": Block(sd=0.2, walk=2e-3, size=3, unit="m/s²", attached=True),
        "gyro_scale": Block(lasts=True),
        "gyro_axis_scale": Block(size=3, lasts=True),
        "acc_scale": Block(size=3, lasts=True),
    }

    def groups(self, world: Local) -> tuple[LieGroup, ...]:
        return SE3(), world.group

    def body(self, world: Local, state: Blocks, input: Tensor) -> Body:
        rotation, velocity, place = (state[name] for name in self.core)
        (gyro, force), (turning, falling) = (
            self._calibrated(state, input),
            world.frame_motion(place, velocity),
        )
        rate = gyro - ROTATIONS.rotate(ROTATIONS.inverse(rotation), turning)
        acceleration = ROTATIONS.rotate(rotation, force) + falling
        return Body(world, rotation, place, velocity, acceleration, rate)

    def rates(self, body: Body, state: Blocks, input: Tensor) -> Blocks:
        falling = body.world.frame_motion(body.place, body.velocity)[1]
        return {"rotation": body.rate, "velocity": self._calibrated(state, input)[1] + body.to_body(falling)}

    def _calibrated(self, state: Blocks, input: Tensor) -> tuple[Tensor, Tensor]:
        gyro, force = input.split(3, -1)
        factor = 1 + state["gyro_scale"] + state["gyro_axis_scale"]
        return factor * (gyro - state["gyro_bias"]), (1 + state["acc_scale"]) * (force - state["acc_bias"])

    def input_noise(self, body: Body, signal: Signal, grades: Blocks) -> Tensor:
        gyro, force = signal.smooth.split(3)
        moving = {"gyro": gyro, "acc": body.to_world(force) - STANDARD_GRAVITY * upwards(force)}
        own = torch.cat(
            [
                (
                    self[f"{key}_noise"] ** 2
                    + self[f"{key}_growth"] ** 2 * square(x)
                    + self[f"{key}_shaking"] ** 2 * y
                )
                * grades[block]
                for (key, x), y, block in zip(
                    moving.items(), signal.shaking.split(3), self.graded, strict=True
                )
            ]
        )
        return own + self["vibration"] ** 2 * (signal.roughness - own).clamp(min=0)

    def state_noise(self, signal: Signal) -> Blocks:
        """A turn that was missed has taken the velocity with it. With the signal lost, the rotation starts afresh."""
        gap, turns = signal.overdue.clamp(max=MEMORY), ("tilt_wander", "tilt_wander", "gyro_wander")
        return {
            "rotation": torch.stack([self[name] for name in turns]) * gap * ~signal.lost,
            "velocity": (self["acc_wander"] * gap).expand(3),
        }

    def lasting(self, world: Local, state: Blocks, input: Tensor) -> Tensor:
        """Rocking and bouncing are soon over, but a turn and the horizontal force go on."""
        still, up = self.coasting(world, state), _up(state)
        turn, push = (input - still).split(3)
        return still + torch.cat([(turn @ up) * up, push - (push @ up) * up])

    def bridged(self, world: Local, state: Blocks, before: Tensor, after: Tensor, gap: Tensor) -> Blocks:
        """What lasts is taken to have changed evenly."""
        turn, push = (
            (self.lasting(world, state, after) - self.lasting(world, state, before)) * gap / 2
        ).split(3)
        rotation, velocity, place = (state[name] for name in self.core)
        gained = ROTATIONS.rotate(rotation, push)
        return {
            "rotation": ROTATIONS.compose(rotation, ROTATIONS.exp(turn)),
            "velocity": velocity + gained,
            "position": world.moved(place, gained * gap / 3),
        }

    def bent(self, state: Blocks, gap: Gap, slope: Tensor) -> Blocks:
        """The turn rate follows the cubic that has its slopes at both ends, as far as those are more than noise."""
        up = _up(state)
        share = self["steering"] ** 2 / (self["steering"] ** 2 + gap.noise[:3] @ up.square())
        turn = about_vertical(share * (gap.slope - slope)[:3] @ up * gap.seconds**2 / 12)
        return {
            "rotation": ROTATIONS.compose(turn, state["rotation"]),
            "velocity": ROTATIONS.rotate(turn, state["velocity"]),
        }

    def drift(self, body: Body, signal: Signal, noise: Tensor, variances: Blocks) -> Drift:
        biases = (variances.get(name, 0 * noise).amax() for name in ("gyro_bias", "acc_bias"))
        turn, push = (x.square().amax() for x in self.state_noise(signal).values())
        return Drift(noise[:3].mean() + turn, noise[3:].mean() + push, *biases)

    def coasting(self, world: Local, state: Blocks) -> Tensor:
        unread = self.body(world, state, state["rotation"].new_zeros(6))
        return -torch.cat([unread.rate, unread.to_body(unread.acceleration)])

    def steady_input(self, state: Blocks) -> Tensor:
        weight = STANDARD_GRAVITY * _up(state)
        return torch.cat([state["gyro_bias"] + 0 * weight, weight + state["acc_bias"]], -1)

    def up(self, input: Tensor, base: Tensor) -> Tensor:
        return input[3:]

    def to_chart(self, state: Blocks) -> dict[tuple[str, str], Tensor]:
        return {("velocity", "rotation"): ROTATIONS.ad(state["velocity"])}

    def _size(self, number: str) -> int | None:
        return 3 if number.endswith("_noise") else None


def _up(state: Blocks) -> Tensor:
    return ROTATIONS.rotate(ROTATIONS.inverse(state["rotation"]), upwards(state["rotation"]))
