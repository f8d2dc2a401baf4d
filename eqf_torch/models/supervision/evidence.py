"""The grade of a sensor, weighed by the evidence: a factor on its noise, whose logarithm a scalar filter estimates.

For a sensor the evidence is the change from one innovation to the next. Their size would not do: a filter that has gone
astray would blame the sensor that could bring it back. For the motion model it is the sum of the corrections to a
block over some seconds. If the noise is right, the variance of that sum is what they have taken out of Σ. And whatever
the other noises are, over a long time the sum is the noise that the block has met.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor

from ...symmetry import Sample
from ...symmetry.records import choose, zeros
from ...symmetry.signals import Outcome
from ..component import Blocks, Component
from ..fusion import MOTION, Fusion
from .sight import Sight

_LOG_MEAN, _LOG_VARIANCE = -0.5772, 1.645
"""Of the logarithm of the mean square of two standard Gaussians."""
_FORGETS = 1000.0  # s


class Grade(NamedTuple):
    level: Tensor = zeros()
    """The logarithm of the factor on the variance."""
    known: Tensor = zeros()
    """The share of its prior's variance that the evidence has removed."""

    def factor(self, component: Component) -> Tensor:
        return (self.level * (component["adaptive"] > 0)).exp()

    def after(
        self, component: Component, ratio: Tensor, share: Tensor, count: Tensor, seconds: Tensor
    ) -> "Grade":
        """From `count` independent ratios of a square to its variance, of which the noise makes this `share`."""
        kept = 1 / (1 + seconds / _FORGETS)
        level, known = self.level * kept, self.known * kept**2
        variance = (2 * component["adaptive"]) ** 2 * (1 - known)
        surprise = (ratio * component["caution"] ** 2 + 1e-4).log() - _LOG_MEAN
        gain = count * variance * share / (count * variance * share**2 + _LOG_VARIANCE)
        most = (
            4 * component["adaptive"]
        )  # two deviations, since readings that are held at rest would take it anywhere
        return Grade((level + gain * surprise).clamp(-most, most), known + (1 - known) * gain * share)


class Scatter(NamedTuple):
    last: Tensor
    """The latest innovation, in its deviations."""
    grade: Grade = Grade()

    def factor(self, component: Component) -> Tensor:
        """Its mean, which is large while little is known. A noise that is taken too small is slow to show."""
        return self.grade.factor(component) * (2 * component["adaptive"] ** 2 * (1 - self.grade.known)).exp()

    def after(
        self, component: Component, innovation: Tensor, variance: Tensor, noise: Tensor, seconds: Tensor
    ) -> "Scatter":
        score = innovation * variance.rsqrt()
        ratio, share = (score - self.last).square().mean() / 2, (noise.square() / variance).mean()
        return Scatter(score, self._weighed(component, ratio, share, seconds.clamp(max=1), seconds))

    def after_copies(
        self, component: Component, innovation: Tensor, variance: Tensor, noise: Tensor, seconds: Tensor
    ) -> "Scatter":
        """Each copy that has two readings running is evidence. The mean is of logarithms, so outliers count little."""
        here = variance > 0
        variance, both = torch.where(here, variance, 1), (here & (self.last != 0))[::2]
        score, count = innovation * variance.rsqrt(), both.sum().clamp(min=1)
        logs = ((score - self.last).reshape(-1, 2).square().mean(1) / 2 + 1e-4).log()
        share = ((noise.square() / variance)[::2] * both).sum() / count
        return Scatter(
            score,
            self._weighed(
                component, ((logs * both).sum() / count).exp(), share, count * seconds.clamp(max=1), seconds
            ),
        )

    def _weighed(
        self, component: Component, ratio: Tensor, share: Tensor, count: Tensor, seconds: Tensor
    ) -> Grade:
        ratio = (
            ratio * (self.factor(component) / self.grade.factor(component)) ** share
        )  # as it would be at the median
        return self.grade.after(component, ratio, share, count, seconds)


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
        component: Component,
        interval: Tensor,
        density: Tensor,
        shift: Tensor,
        gained: Tensor,
        counts: Tensor,
    ) -> "Sums":
        span, since, corrected = component["evidence_span"], self.since + interval, counts & (gained > 0)
        kept = (-since / span).exp()
        noise = self.noise + density * interval
        total, expected = self.shift * kept + shift, self.gained * kept**2 + gained
        safe = torch.where(corrected, expected, 1)
        count = (1 - kept) * corrected
        grade = self.grade.after(
            component, total.square().mean() / safe, (noise / safe).clamp(max=1), count, since * corrected
        )
        return Sums(
            torch.where(corrected, total, self.shift * counts),
            torch.where(corrected, expected, self.gained * counts),
            torch.where(corrected, noise * kept**2, noise) * counts,
            since * (counts & ~corrected),
            grade,
        )


class Grades(NamedTuple):
    """Of all the `adaptive` components."""

    motion: tuple[Sums, ...]
    densities: Tensor
    """For each of its graded blocks, with the density of its noise at this row."""
    sensors: tuple[Any, ...]
    """For each sensor a `Scatter`, or nothing."""

    @classmethod
    def blank(cls, system: Fusion) -> "Grades":
        sums = (Sums(),) * len(system.motion.graded) * ("adaptive" in system.motion.numbers)
        sizes = {x: next(one.size for one in x.all_channels() if one.size) for x in system.sensors.values()}
        scatters = (Scatter(zeros(size)) if "adaptive" in x.numbers else () for x, size in sizes.items())
        return cls(sums, zeros(len(sums)), tuple(scatters))

    def of_motion(self, system: Fusion, one: Tensor) -> Blocks:
        """The factor on the variance of each graded block's noise."""
        found = (sums.grade.factor(system.motion) for sums in self.motion)
        return dict.fromkeys(system.motion.graded, one) | dict(zip(system.motion.graded, found, strict=False))

    def of_sensors(self, system: Fusion, one: Tensor) -> Blocks:
        sensors = zip(system.sensors.items(), self.sensors, strict=True)
        return {name: scatter.factor(sensor) if scatter else one for (name, sensor), scatter in sensors}

    def factors(self, system: Fusion, one: Tensor) -> Blocks:
        """The same as factors on the components' numbers, by "SENSOR.NAME"."""
        grades, found = self.of_motion(system, one), dict[str, Tensor]()
        for key, names in system.motion.graded.items():
            found |= {f"{MOTION}.{name}": grades[key].sqrt() for name in names}
        for owner, grade in self.of_sensors(system, one).items():
            found |= {f"{owner}.{name}": grade.sqrt() for name in system.sensors[owner].white_noises()}
        return found

    def with_noise(self, noise: Tensor) -> "Grades":
        return self._replace(densities=noise.reshape(-1, 3).mean(1)) if self.motion else self

    def after(
        self,
        system: Fusion,
        sights: Sequence[Sight],
        sample: Sample,
        outcome: Outcome,
        since: Tensor,
        counts: Tensor,
    ) -> "Grades":
        """`since` is from each channel's last reading. The motion's evidence is taken only if it `counts`."""
        dt = sample.interval
        shift, gained = (system.layout.split_chart(x.to(dt.dtype)) for x in (outcome.shift, outcome.gained))
        motion = tuple(
            sums.after(system.motion, dt, density, shift[key][:2], gained[key][:2].mean(), counts)
            for key, sums, density in zip(system.motion.graded, self.motion, self.densities, strict=False)
        )
        scatters = []
        for (name, sensor), own in zip(system.sensors.items(), self.sensors, strict=True):
            if own:
                k, rows = next((k, x.rows) for k, x in enumerate(sights) if x.sensor == name)
                variance = torch.where(sample.measured[k], outcome.variance[rows], 1).to(dt.dtype)
                noise = system.known(sample.context)[name].reading.deviation[: len(variance)]
                later = (own.after_copies if sights[k].copies > 1 else own.after)(
                    sensor, outcome.innovation[rows], variance, noise, since[k] + dt
                )
                own = choose(sample.measured[k], later, own)
            scatters.append(own)
        return Grades(motion, self.densities, tuple(scatters))
