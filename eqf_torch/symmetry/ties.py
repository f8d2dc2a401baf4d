"""What a signal shows by itself: that it is stuck, or clipped. Both are tests of how improbable an exact tie is."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from ..hints import when
from .records import NO, zeros

FALSE_ALARM = 1e-6
HELD = 0.2  # s, for which a logger may hold a sample
_RECALLED = 200  # samples, in a signal's habit
_RECENT = 0.2  # the weight of the latest in its usual step
_LEAST_CHANCE = 0.05
"""Of a tie, since a logger may hold a value for a few samples once in a while."""


class Repeats(NamedTuple):
    """A coarse sensor repeats itself, as does a logger that is faster than its sensor. So the habit is counted."""

    last: Tensor
    run: Tensor = zeros()
    seconds: Tensor = zeros()
    """How often the last value has been repeated, and for how long."""
    usual: Tensor = zeros()
    changes: Tensor = zeros()
    """Fading counts of the repeats before this run, and of the readings in which every number changed."""

    def after(self, value: Tensor, seconds: Tensor, counts: Tensor = ~NO) -> "Repeats":
        """A run that ends here goes into the habit if it `counts`."""
        same = value == self.last
        repeated, changed = same.all(), ~same.any()
        kept = torch.where(changed, 1 - 1 / _RECALLED, self.usual.new_ones(()))
        return Repeats(
            value,
            (self.run + 1) * repeated,
            (self.seconds + seconds) * repeated,
            self.usual * kept + self.run * (counts & ~repeated),
            self.changes * kept + changed,
        )

    @property
    def chance(self) -> Tensor:
        """Of one repeat, by the rule of succession."""
        return (self.usual + 1) / (self.usual + self.changes + 1)

    def is_improbable(self, false_alarm: float = FALSE_ALARM) -> Tensor:
        return self.run * -self.chance.log() > -math.log(false_alarm)

    def is_stuck(self) -> Tensor:
        """For a sensor whose noise changes every sample."""
        return when(self.seconds > HELD, self.is_improbable(), self.seconds < 0)


class Limits(NamedTuple):
    """Each has a number for each of the signal's. A value is clipped if it ties with the largest too often for chance.

    The chance of a tie is the resolution over the usual step, and for a value that stays there also that of any repeat.
    """

    last: Tensor
    resolution: Tensor
    step: Tensor
    repeats: Tensor
    """Running means of the size of a change, and of there being none."""
    largest: Tensor
    chance: Tensor
    """That all the ties with it were accidents."""
    samples: Tensor = zeros()

    @classmethod
    def blank(cls, size: int) -> "Limits":
        return cls(
            zeros(size), zeros(size) + 1e30, zeros(size), zeros(size) + 1, zeros(size), zeros(size) + 1
        )

    def after(self, value: Tensor) -> "Limits":
        change, size, count = (value - self.last).abs(), value.abs(), (self.samples + 1).clamp(max=_RECALLED)
        held, tied = change == 0, size == self.largest
        accident = self.resolution / (self.step + 1e-30) + held * self.repeats + _LEAST_CHANCE
        chance = torch.where(tied, (self.chance * accident.clamp(max=1)).clamp(min=1e-30), self.chance)
        learns = ~(tied & held) / count
        return Limits(
            value,
            torch.where(held, self.resolution, self.resolution.minimum(change)),
            self.step + (change - self.step) * (_RECENT * (self.samples > 0)) * ~(tied & held),
            self.repeats + (held.to(value.dtype) - self.repeats) * learns,
            self.largest.maximum(size),
            torch.where(size > self.largest, 1, chance),
            count,
        )

    def clipped(self, false_alarm: float = FALSE_ALARM) -> Tensor:
        return (self.last.abs() == self.largest) & (self.chance < false_alarm)
