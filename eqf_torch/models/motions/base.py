"""What a composed system asks of its motion model."""

from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple

import torch
from torch import Tensor

from ...groups import LieGroup
from ...symmetry.records import zeros
from ..body import ROTATIONS, Body, upwards
from ..component import Blocks, Component
from ..numbers import checked
from ..worlds import Local

MEMORY = 2.0
"""The seconds for which a turn, a push or a speed is taken to go on, and so the longest gap that is bridged."""


class Signal(NamedTuple):
    """The motion model's own readings, as they stand at a row."""

    input: Tensor
    """The latest, or what stands in for it."""
    smooth: Tensor
    """That without its vibration."""
    roughness: Tensor
    """For each, the density of the white noise that would make it as rough as it is."""
    shaking: Tensor
    """The same for its means over tenths of a second, which do not depend on its rate."""
    overdue: Tensor
    """The seconds for which a sample has been missing."""
    lost: Tensor
    """Whether that is too long to bridge, so that the filter coasts until it can start again."""


class Gap(NamedTuple):
    slope: Tensor
    """Of each signal before it."""
    noise: Tensor
    """The variance of that."""
    seconds: Tensor = zeros()


class Drift(NamedTuple):
    turn: Tensor
    velocity: Tensor
    """The spectral densities of the noise on each."""
    rate: Tensor
    force: Tensor
    """The variances of the steady errors in the angular velocity and in the acceleration."""


class MotionModel(Component):
    """It has the blocks `rotation` and `position`, perhaps `velocity`, and any `blocks` of its own.

    Args:
        covariance_step: the seconds for which the propagation of Σ may wait for a reading; 0 propagates it at
            every row.

    States:
        rotation: the orientation, from the body's axes to the world's, as a unit quaternion.
        velocity: in the world's axes, in m/s.
        position: in metres; with GNSS, the latitude, longitude and height.
    """

    core: ClassVar[tuple[str, ...]] = ("rotation", "position")
    """The blocks that its `groups` hold, in their order."""
    hidden_inputs: ClassVar[tuple[str, ...]] = ()
    """Further inputs, which are zero but for their noise."""
    first_tilt: ClassVar[float]
    """The standard deviation of the tilt that `up` gives, in radians."""
    senses_gravity: ClassVar[bool] = False
    graded: ClassVar[Mapping[str, tuple[str, ...]]] = {}
    """The `core` blocks whose corrections show how noisy it is, each with the numbers that go by that grade."""
    options: ClassVar[Mapping[str, Any]] = {"covariance_step": 0.0}

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        checked("covariance_step", self.option("covariance_step"), None, 0)

    def groups(self, world: Local) -> tuple[LieGroup, ...]:
        raise NotImplementedError

    def body(self, world: Local, state: Blocks, input: Tensor) -> Body:
        """The motion of its frame. It takes any leading axes."""
        raise NotImplementedError

    def rates(self, body: Body, state: Blocks, input: Tensor) -> Blocks:
        """The lift of each `core` block but the position."""
        raise NotImplementedError

    def input_noise(self, body: Body, signal: Signal, grades: Blocks) -> Tensor:
        """The spectral density of the noise on each input. `grades` has a factor for each of the `graded` blocks."""
        return torch.zeros_like(signal.input)

    def state_noise(self, signal: Signal) -> Blocks:
        """The root of that of any noise on the `core` blocks."""
        return {}

    def speed_variance(self, body: Body, deviations: Blocks) -> Tensor | float:
        """What a velocity that is no block of the state has from the readings, `(..., 1)`."""
        return 0.0

    def coasting(self, world: Local, state: Blocks) -> Tensor:
        """What stands in for a reading once the signal is lost."""
        return state["rotation"].new_zeros(len(self.reads))

    def lasting(self, world: Local, state: Blocks, input: Tensor) -> Tensor:
        """What stands in for a reading that is overdue, from the one before."""
        return input

    def bridged(self, world: Local, state: Blocks, before: Tensor, after: Tensor, gap: Tensor) -> Blocks:
        """Its blocks once the sample that ends a gap is known, if that changes them."""
        return {}

    def bent(self, state: Blocks, gap: Gap, slope: Tensor) -> Blocks:
        """Likewise once the `slope` of its signals after the gap is known."""
        return {}

    def steady_input(self, state: Blocks) -> Tensor:
        """One with which it does not turn. It takes any leading axes."""
        return state["rotation"].new_zeros(*state["rotation"].shape[:-1], len(self.reads))

    def up(self, input: Tensor, base: Tensor) -> Tensor:
        """The vertical in its axes, from one sample. `base` is the rotation from the robot's axes to them."""
        return ROTATIONS.rotate(base, upwards(base))

    def drift(self, body: Body, signal: Signal, noise: Tensor, variances: Blocks) -> Drift:
        """How dead reckoning drifts, given the `input_noise` and the variances of its blocks."""
        raise NotImplementedError

    def to_chart(self, state: Blocks) -> dict[tuple[str, str], Tensor]:
        """Where its groups couple two blocks: how much a plain error of the second adds to the first's coordinates."""
        return {}
