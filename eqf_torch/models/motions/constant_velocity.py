"""The motion of a robot that has no sensor to drive the prediction."""

import torch
from torch import Tensor

from ...groups import Euclidean, LieGroup
from ..blocks import GaussMarkov
from ..body import ROTATIONS, Body
from ..component import Blocks
from ..numbers import Number
from ..worlds import Local
from .base import Drift, MotionModel, Signal


class ConstantVelocity(MotionModel):
    """The velocity in the world is a random walk, and the angular velocity a Gauss-Markov process.

    Args:
        acceleration: the density of the white acceleration that drives the velocity.
        rate: the angular velocity, in the body's axes.
    """

    core = ("rotation", "velocity", "position")
    first_tilt = 0.3
    defaults = {"acceleration": Number(1.0, "m/s/√s")}
    blocks = {"rate": GaussMarkov(0.5, 2.0, size=3, unit="rad/s")}

    def groups(self, world: Local) -> tuple[LieGroup, ...]:
        return ROTATIONS, Euclidean(3), world.group

    def body(self, world: Local, state: Blocks, input: Tensor) -> Body:
        rotation, velocity, place = (state[name] for name in self.core)
        return Body(world, rotation, place, velocity, torch.zeros_like(velocity), state["rate"])

    def rates(self, body: Body, state: Blocks, input: Tensor) -> Blocks:
        return {"rotation": body.rate, "velocity": body.acceleration}

    def state_noise(self, signal: Signal) -> Blocks:
        return {"velocity": self["acceleration"].expand(3)}

    def drift(self, body: Body, signal: Signal, noise: Tensor, variances: Blocks) -> Drift:
        push = self["acceleration"].square().mean()
        return Drift(0 * push, push, variances.get("rate", 0 * push).mean(), 0 * push)

    def _size(self, number: str) -> int | None:
        return 3
