"""The grade of a sensor, weighed by the evidence: a factor on its noise, whose logarithm a scalar filter estimates.

For a sensor the evidence is the change from one innovation to the next. Their size would not do: a filter that has gone
astray would blame the sensor that could bring it back. For the motion model it is the sum of the corrections to a
block over some seconds. If the noise is right, the variance of that sum is what they have taken out of Σ. And whatever
the other noises are, over a long time the sum is the noise that the block has met.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from ...symmetry.records import zeros
from ..component import Component

_LOG_MEAN, _LOG_VARIANCE = -0.5772, 1.645
"""Of the logarithm of the mean square of two standard Gaussians."""
_FORGETS = 1000.0  # s


class Grade(NamedTuple):
    level: Tensor = zeros()
    """The logarithm of the factor on the variance."""
    known: Tensor = zeros()
    """The share of its prior's variance that the evidence has removed."""

    def factor(self, part: Component) -> Tensor:
        return (self.level * (part["adaptive"] > 0)).exp()

    def after(self, part: Component, ratio: Tensor, share: Tensor, count: Tensor, seconds: Tensor) -> "Grade":
        """From `count` independent ratios of a square to its variance, of which the noise makes this `share`."""
        kept = 1 / (1 + seconds / _FORGETS)
        level, known = self.level * kept, self.known * kept**2
        variance = (2 * part["adaptive"]) ** 2 * (1 - known)
        surprise = (ratio * part["caution"] ** 2 + 1e-4).log() - _LOG_MEAN
        gain = count * variance * share / (count * variance * share**2 + _LOG_VARIANCE)
        most = (
            4 * part["adaptive"]
        )  # two deviations, since readings that are held at rest would take it anywhere
        return Grade((level + gain * surprise).clamp(-most, most), known + (1 - known) * gain * share)


class Scatter(NamedTuple):
    last: Tensor
    """The latest innovation, in its deviations."""
    grade: Grade = Grade()

    def factor(self, part: Component) -> Tensor:
        """Its mean, which is large while little is known. A noise that is taken too small is slow to show."""
        return self.grade.factor(part) * (2 * part["adaptive"] ** 2 * (1 - self.grade.known)).exp()

    def after(
        self, part: Component, innovation: Tensor, variance: Tensor, noise: Tensor, seconds: Tensor
    ) -> "Scatter":
        score = innovation * variance.rsqrt()
        ratio, share = (score - self.last).square().mean() / 2, (noise.square() / variance).mean()
        ratio = ratio * (self.factor(part) / self.grade.factor(part)) ** share  # as it would be at the median
        return Scatter(score, self.grade.after(part, ratio, share, seconds.clamp(max=1), seconds))


class Sums(NamedTuple):
    """They fade over the span."""

    shift: Tensor = zeros(2)
    gained: Tensor = zeros()
    noise: Tensor = zeros()
    """What the corrections have taken out of the variance, and what the noise has put in."""
    since: Tensor = zeros()
    """The seconds since the last correction."""
    grade: Grade = Grade()

    def after(
        self,
        part: Component,
        interval: Tensor,
        density: Tensor,
        shift: Tensor,
        gained: Tensor,
        counts: Tensor,
    ) -> "Sums":
        span, since, corrected = part["evidence_span"], self.since + interval, counts & (gained > 0)
        kept = (-since / span).exp()
        noise = self.noise + density * interval
        total, expected = self.shift * kept + shift, self.gained * kept**2 + gained
        safe = torch.where(corrected, expected, 1)
        count = (1 - kept) * corrected
        grade = self.grade.after(
            part, total.square().mean() / safe, (noise / safe).clamp(max=1), count, since * corrected
        )
        return Sums(
            torch.where(corrected, total, self.shift * counts),
            torch.where(corrected, expected, self.gained * counts),
            torch.where(corrected, noise * kept**2, noise) * counts,
            since * (counts & ~corrected),
            grade,
        )
