"""What the filter's own innovations say: how noisy the IMU is, and whether a refused fix was right after all."""

from typing import NamedTuple

import torch
from torch import Tensor

from ...symmetry.records import NO, zeros
from .signals import square

LEAST_JUMP = 2.0  # m; a smaller miss is more likely the filter's than the receiver's
_LARGEST = 3.0  # standard deviations that one innovation can count for
_FIRST_SPAN = 20.0  # s; a judgement moves faster while it rests on less than a few of these
_JUMP_PATIENCE, _PATIENCE, _OUTAGE = 8.0, 0.9, 5.0  # s
_SETTLED = 6.0  # the recent squared innovation, in variances, below which a refusal comes as a surprise
_FORGIVING, _STRIKES = 30.0, 2.5  # s, and how many take-backs in about that time mean that the filter is lost


class Judgement(NamedTuple):
    """The logarithm of a factor on some noise.

    Too little process noise makes innovations large and alike, so their recent sum outgrows that of white
    noise. Too much makes them small and alternating. The factor moves until the sum has its proper size.
    """

    level: Tensor = zeros()
    total: Tensor = zeros(2)
    expected: Tensor = zeros()
    age: Tensor = zeros()


def judge(old: Judgement, scores: Tensor, step: Tensor, span: Tensor, rate: Tensor, aim: Tensor) -> Judgement:
    """Take two innovations over their deviations, `step` seconds after the last. Their sum forgets over `span`."""
    kept, step = (-step / span).exp(), step.clamp(max=1)
    total = kept * old.total + scores.clamp(-_LARGEST, _LARGEST)
    expected = kept.square() * old.expected + 1
    excess = (square(total) / (2 * expected * aim)).clamp(max=_LARGEST**2) - 1
    haste = 1 + 4 / (1 + old.age / _FIRST_SPAN)
    return Judgement(
        old.level + rate * step * (haste * excess - old.level / 10), total, expected, old.age + step
    )


class Refusals(NamedTuple):
    unused_for: Tensor = zeros()
    """The seconds since the filter took a fix."""
    refusing: Tensor = NO
    patience: Tensor = zeros()
    """The `unused_for` beyond which the fault is taken to be the filter's."""
    surprise: Tensor = zeros()
    strikes: Tensor = zeros()

    @property
    def due(self) -> Tensor:
        return self.refusing & (self.unused_for > self.patience)

    @property
    def lost(self) -> Tensor:
        return self.strikes > _STRIKES


def wait(old: Refusals, interval: Tensor) -> Refusals:
    return old._replace(
        unused_for=old.unused_for + interval, strikes=old.strikes * (1 - interval / _FORGIVING)
    )


def count_fix(old: Refusals, miss: Tensor, scores: Tensor, used: Tensor) -> Refusals:
    """A fix that leaps away from a settled filter has jumped. After an outage or a struggle, the filter is off."""
    jumped = (old.surprise < _SETTLED) & (old.unused_for < _OUTAGE) & (square(miss) > LEAST_JUMP**2)
    patience = torch.where(
        old.refusing, old.patience, old.unused_for + torch.where(jumped, _JUMP_PATIENCE, _PATIENCE)
    )
    surprise = torch.where(used, (old.surprise + square(scores) / 2) / 2, old.surprise)
    surprise = torch.where(old.due, 4 * _SETTLED, surprise)
    return Refusals(torch.where(used, 0, old.unused_for), ~used, patience, surprise, old.strikes + old.due)
