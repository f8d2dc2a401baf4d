"""Tests of one sensor's innovations: are they as large, and as white, as the filter says?

No model of a real sensor is exact, so a healthy one may have innovations of `tolerance` times their deviations,
to which it may add an `allowance`. And its readings share their errors, so those within one `span` count as one.
"""

import math
from statistics import NormalDist
from typing import NamedTuple

import torch
from torch import Tensor

from ...symmetry.records import NO, zeros

_FAULT = 3.0  # times the tolerance, which is what the test of the size is sharpest for
_OUTLIERS = 2.5  # spans, for which any innovation is taken for an outlier and no fault
_RELAPSES = 8
_WINDOW = 10.0  # spans, in a running mean


class Test(NamedTuple):
    false_alarm: float
    tolerance: float
    span: float
    allowance: float


class Compared(NamedTuple):
    """A reading with its prediction."""

    innovation: Tensor
    variance: Tensor
    nis: Tensor


class Innovations(NamedTuple):
    last: Tensor
    mean: Tensor
    """The latest, in its deviations, and their running mean."""
    square: Tensor = zeros()
    lagged: Tensor = zeros()
    nis: Tensor = zeros()
    weight: Tensor = zeros()
    """Running sums of their squares, of the products of neighbours, of the NIS and of 1."""
    evidence: Tensor = zeros()
    """Page's CUSUM of the log-likelihood ratio, whose false alarms are rarer than e to the minus threshold."""
    alarms: Tensor = zeros()
    """A fault that comes back may only have been hiding, so each alarm takes longer to end than the one before."""
    large: Tensor = NO
    correlated: Tensor = NO
    began: Tensor = zeros()
    ended: Tensor = zeros()
    """The seconds since the evidence began to gather, and since the latest reading that added to it."""

    def after(self, test: Test, compared: Compared, seconds: Tensor) -> "Innovations":
        """An alarm lasts until its statistic is back at what a healthy sensor gives."""
        innovation, variance, nis = compared
        allowed = torch.where(variance > 0, variance, 1) + test.allowance**2
        score, share = innovation * allowed.rsqrt(), (variance / allowed).mean() if test.allowance else 1
        dof, count, threshold = len(score), (seconds / test.span).clamp(max=1), -math.log(test.false_alarm)
        ratio = share * nis / test.tolerance**2 * (1 - _FAULT**-2) / 2 - dof * math.log(_FAULT)
        evidence = (self.evidence + count * ratio.clamp(max=threshold / _OUTLIERS)).clamp(min=0)
        rings = (evidence > threshold) & ~self.large
        alarms = (self.alarms + rings).clamp(max=_RELAPSES)
        evidence = torch.where(rings, (1 + alarms) * threshold, evidence).minimum((2 + alarms) * threshold)

        # The mean of white innovations shrinks with their number.
        bound, gain = 2 * test.tolerance, count / _WINDOW
        score = score.clamp(-bound, bound)
        mean = self.mean.lerp(score, gain)
        persistence = mean.square().sum() * (2 * _WINDOW - 1) / test.tolerance**2
        sums = (
            old.lerp(new, gain)
            for old, new in zip(
                self[2:6], (score @ score, score @ self.last, nis / dof, torch.ones_like(nis)), strict=True
            )
        )
        large = rings | (self.large & (evidence > 0))
        correlated = (persistence > chi_square(dof, test.false_alarm)) | (
            self.correlated & (persistence > 2 * dof)
        )
        # While an alarm fades a healthy sensor has its odd large reading, which does not prolong the fault.
        odd = self.large & (self.ended > _WINDOW / 2 * test.span) & (self.last.square().mean() < bound**2 / 2)
        adds = ((ratio > 0) & ~odd) | (correlated & ~large & (score @ mean > test.tolerance**2 / 2))
        began = (self.began + seconds) * ((self.evidence > 0) | self.correlated)
        return Innovations(
            score,
            mean,
            *sums,
            evidence,
            alarms,
            large,
            correlated,
            began,
            (self.ended + seconds.clamp(min=1e-9)) * ~adds,
        )  # type: ignore[call-arg]

    def is_suspect(self, test: Test) -> Tensor:
        """More than one outlier speaks against it, though that may be too little for an alarm."""
        return self.evidence > -math.log(test.false_alarm) / _OUTLIERS * 1.01


def chi_square(dof: int, tail: float) -> float:
    """The value that is passed with this probability, by Wilson and Hilferty's approximation."""
    variance = 2 / (9 * dof)
    return dof * (1 - variance - NormalDist().inv_cdf(tail) * variance**0.5) ** 3
