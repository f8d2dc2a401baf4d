"""Dead reckoning from a speed and a turn rate."""

import torch
from torch import Tensor

from ...groups import LieGroup
from ...groups.tensors import cross
from ..blocks import Constant
from ..body import ROTATIONS, Body, length, square, upwards
from ..component import Blocks
from ..numbers import Number
from ..worlds import Local
from .base import Drift, MotionModel, Signal

_MEMORY = 30.0  # s, for which an unseen motion goes on


class WheelOdometry(MotionModel):
    """Wheels that drive along x and turn about z, in the plane of the ground.

    That plane is level until a sensor says otherwise. Its slope is a Gauss-Markov process in the distance driven, so
    sensors that measure in space need no planar forms.

    Args:
        speed_noise: the white noise density of the speed.
        turn_noise: the white noise density of the turn rate.
        slip: the random walk of the position with the distance driven, from wheel slip.
        veer: the random walk of the heading with the distance driven.
        skid: the random walk of the heading with the angle turned.
        slope: the standard deviation of the ground's slope.
        slope_length: the correlation length of that slope.
        speed_wander: the random walk of the true speed while samples are missing.
        turn_wander: the random walk of the true turn rate while samples are missing.
        speed_scale: the true speed over the one that is read.
        turn_scale: the true turn rate over the one that is read.
        curvature: the turn per metre that is not read, as from wheels of unequal size.
    """

    reads = ("speed (m/s)", "turn_rate (rad/s)")
    hidden_inputs = ("sideways (m/s)", "climb (m/s)", "roll_rate (rad/s)", "pitch_rate (rad/s)")
    quantity = "twist"
    first_tilt = 0.05
    defaults = {
        "speed_noise": Number(2e-3, "m/√s"),
        "turn_noise": Number(1e-3, "rad/√s"),
        "slip": Number(0.02, "m/√m"),
        "veer": Number(0.01, "rad/√m"),
        "skid": Number(0.05, "rad/√rad"),
        "slope": Number(0.05, "rad"),
        "slope_length": Number(20.0, "m"),
        "speed_wander": Number(0.5, "m/s/√s"),
        "turn_wander": Number(0.3, "rad/s/√s"),
    }
    blocks = {
        "speed_scale": Constant(0.03, 1.0),
        "turn_scale": Constant(0.2, 1.0),
        "curvature": Constant(0.01, unit="rad/m"),
    }

    def groups(self, world: Local) -> tuple[LieGroup, ...]:
        return ROTATIONS, world.group

    def body(self, world: Local, state: Blocks, input: Tensor) -> Body:
        rotation, (speed, turn, aside, rocking) = state["rotation"], input.split([1, 1, 2, 2], -1)
        speed = state["speed_scale"] * speed
        rate = torch.cat([rocking, state["turn_scale"] * turn + state["curvature"] * speed], -1)
        forward = torch.cat([speed, aside], -1)
        velocity, acceleration = (ROTATIONS.rotate(rotation, x) for x in (forward, cross(rate, forward)))
        return Body(world, rotation, state["position"], velocity, acceleration, rate)

    def rates(self, body: Body, state: Blocks, input: Tensor) -> Blocks:
        righting = cross(upwards(input), body.to_body(upwards(input)))
        return {"rotation": body.rate + righting * length(input[:1]) / self["slope_length"]}

    def input_noise(self, body: Body, signal: Signal, grades: Blocks) -> Tensor:
        speed, turn, gap = (
            length(body.velocity),
            length(body.rate),
            signal.overdue.clamp(max=_MEMORY).square(),
        )
        sliding = self["speed_noise"].square() + self["slip"].square() * speed
        along = sliding + self["speed_wander"].square() * gap
        turning = self["turn_noise"].square() + self["veer"].square() * speed + self["skid"].square() * turn
        turning = turning + self["turn_wander"].square() * gap * ~signal.lost
        rocking = 2 * self["slope"].square() * speed / self["slope_length"]
        return torch.stack([along, turning, along, sliding, rocking, rocking])

    def speed_variance(self, body: Body, deviations: Blocks) -> Tensor:
        share = deviations.get("motion.speed_scale", 0) ** 2 + self["slip"] ** 2
        return self["speed_noise"] ** 2 + share * square(body.velocity)[..., None]

    def drift(self, body: Body, signal: Signal, noise: Tensor, variances: Blocks) -> Drift:
        scale, curvature = (variances.get(name, 0 * noise).amax() for name in ("turn_scale", "curvature"))
        rate = scale * square(body.rate) + curvature * square(body.velocity)
        return Drift(noise[1], noise[0], rate, 0 * rate)
