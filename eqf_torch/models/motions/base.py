"""What a composed system asks of its motion model."""

from typing import ClassVar, NamedTuple

import torch
from torch import Tensor

from ...groups import LieGroup
from ..body import ROTATIONS, Body, upwards
from ..component import Blocks, Component
from ..worlds import Local


class Signal(NamedTuple):
    """The motion model's own readings, as they stand at a row."""

    input: Tensor
    """The latest, or what stands in for it."""
    roughness: Tensor
    """For each, the density of the white noise that would make it as rough as it is."""
    overdue: Tensor
    """The seconds for which a sample has been missing."""
    lost: Tensor
    """Whether that is too long to bridge, so that the filter coasts until it can start again."""


class Drift(NamedTuple):
    turn: Tensor
    velocity: Tensor
    """The spectral densities of the noise on each."""
    rate: Tensor
    force: Tensor
    """The variances of the steady errors in the angular velocity and in the acceleration."""


class MotionModel(Component):
    """It has the blocks `rotation` and `position`, perhaps `velocity`, and any `blocks` of its own."""

    core: ClassVar[tuple[str, ...]] = ("rotation", "position")
    """The blocks that its `groups` hold, in their order."""
    hidden_inputs: ClassVar[tuple[str, ...]] = ()
    """Further inputs, which are zero but for their noise."""
    first_tilt: ClassVar[float]
    """The standard deviation of the tilt that `up` gives, in radians."""
    senses_gravity: ClassVar[bool] = False

    def groups(self, world: Local) -> tuple[LieGroup, ...]:
        raise NotImplementedError

    def body(self, world: Local, state: Blocks, input: Tensor) -> Body:
        """The motion of its frame. It takes any leading axes."""
        raise NotImplementedError

    def rates(self, body: Body, state: Blocks, input: Tensor) -> Blocks:
        """The lift of each `core` block but the position."""
        raise NotImplementedError

    def input_noise(self, body: Body, signal: Signal) -> Tensor:
        """The spectral density of the noise on each input."""
        return torch.zeros_like(signal.input)

    def state_noise(self) -> Blocks:
        """The root of that of any noise on the `core` blocks."""
        return {}

    def speed_variance(self, body: Body, deviations: Blocks) -> Tensor | float:
        """What a velocity that is no block of the state has from the readings, `(..., 1)`."""
        return 0.0

    def coasting(self, world: Local, state: Blocks) -> Tensor:
        """What stands in for a reading once the signal is lost."""
        return state["rotation"].new_zeros(len(self.reads))

    def steady_input(self, state: Blocks) -> Tensor:
        """One with which it does not turn. It takes any leading axes."""
        return state["rotation"].new_zeros(*state["rotation"].shape[:-1], len(self.reads))

    def up(self, input: Tensor, base: Tensor) -> Tensor:
        """The vertical in its axes, from one sample. `base` is the rotation from the robot's axes to them."""
        return ROTATIONS.rotate(base, upwards(base))

    def drift(self, body: Body, noise: Tensor, variances: Blocks) -> Drift:
        """How dead reckoning drifts, given the `input_noise` and the variances of its blocks."""
        raise NotImplementedError

    def to_chart(self, state: Blocks) -> dict[tuple[str, str], Tensor]:
        """Where its groups couple two blocks: how much a plain error of the second adds to the first's coordinates."""
        return {}
