"""What the IMU is taken to have read while it was silent.

Horizontal force changes slowly, so the mean of a gap's two ends stands for it. Rocking and bouncing are soon
forgotten: a signal that forgets over τ is expected to have the integral τ tanh(gap / 2τ) times the sum of its ends.
The turn rate about the vertical is smooth, and follows the cubic that has its slopes at both ends.

The filter splits a long interval into rows that all hold the sample at its end, and no row knows how many will
follow. So each row takes the slope, by the gap's length, of what is expected over the whole gap.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from ...symmetry.records import zeros
from .signals import STANDARD_GRAVITY, State

_ROCKING, _STEERING = 0.15, 3.0  # s for which a rocking motion, and the entry to a turn, go on
_TWITCH = 1.5  # rad/s²


class Gap(NamedTuple):
    length: Tensor = zeros()
    """The seconds since the last sample that came on time."""
    before: Tensor = zeros(6)
    """That sample."""
    first_slope: Tensor = zeros()
    mean_slope: Tensor = zeros()
    """Of the turn rate about the vertical. The mean stands in for the last until that is known."""
    reach: Tensor = zeros()
    """The angle that a unit of difference between the first and last slopes adds, in s²."""
    blocks: Tensor = zeros()
    """How many have begun since the gap, up to 3. A slope takes two whole ones."""


class Bridge(NamedTuple):
    gap: Gap
    input: Tensor
    swerve: Tensor
    """A further rate about the vertical, by which both the attitude and the velocity turn."""


def within(old: Gap, after: Tensor, interval: Tensor, slope: Tensor, state: State) -> Bridge:
    """A row of a gap. `slope` is the latest that is known of the turn rate about the vertical."""
    (rate, force), up = ((old.before + after) / 2).split(3), state.up
    time, length = old.length + interval / 2, old.length + interval
    rocking = rate - state.gyro_bias
    rocking, bouncing = rocking - (rocking @ up) * up, (force - state.force_bias) @ up - STANDARD_GRAVITY
    input = torch.cat([rate, force]) - _forgotten(time, 2 * _ROCKING) * torch.cat([rocking, bouncing * up])

    going_on, weight = old.length > 0, (1 - _forgotten(time, _STEERING)) / 6
    slope, change = torch.where(going_on, old.first_slope, slope), (after - old.before)[:3] @ up
    reach = going_on * old.reach + weight * time * interval
    gap = Gap(length, old.before, slope, change / (length + 1e-9), reach, torch.zeros_like(time))
    return Bridge(gap, input, weight * (slope * time - change / 2))


def outside(old: Gap, sample: Tensor, interval: Tensor, slope: Tensor, begins: Tensor) -> Bridge:
    """A sample that came on time, and perhaps `begins` a block."""
    blocks = (old.blocks + begins).clamp(max=3)
    zero, due = torch.zeros_like(interval), (blocks > 2.5) & (interval > 0)
    swerve = due * old.reach * (old.mean_slope - slope) / torch.where(due, interval, 1)
    return Bridge(Gap(zero, sample, zero, old.mean_slope, ~due * old.reach, blocks), sample, swerve)


def lasting(slope: Tensor) -> Tensor:
    """A turn that quickens much faster than a vehicle's is a twitch, and says nothing of the next second."""
    return slope / (1 + (slope / _TWITCH).square().square())


def _forgotten(time: Tensor, span: float) -> Tensor:
    return (time / span).tanh().square()
