"""What the position's deviation must own to, where the filter has had to take one of two explanations."""

from typing import Any, NamedTuple

import torch
from torch import Tensor

from ...symmetry import Sample
from ...symmetry.records import zeros
from ...symmetry.signals import Outcome
from ..body import square
from .standing import Standing

_FAR = 10.0  # deviations
_FADES = 300.0  # s, in which a sensor that keeps to its new place earns the benefit of the doubt


class Ambiguity(NamedTuple):
    pending: Tensor
    """For each output of a sensor of the position, the innovation with which a run of rejections suddenly began."""
    leap: Tensor
    """The sum of those that the estimate then followed. Nothing says on which side of a leap the sensor was right."""
    far: Tensor
    """For each channel, whether that is far beyond its noise, so that the estimate is not to be trusted."""
    speed: Tensor = zeros()
    distance: Tensor = zeros()
    """The speed that a standstill has taken away in an outage, which may have been steady motion; and its integral."""

    @classmethod
    def blank(cls, system: Any) -> "Ambiguity":
        outputs = zeros(system.signature.output_dim)
        return cls(outputs, outputs, zeros(len(system.sights)).bool())

    @property
    def variance(self) -> Tensor:
        """Such that the other explanation is two deviations away."""
        return (square(self.leap) + self.distance**2) / 4

    def after(
        self,
        system: Any,
        standing: Standing,
        sample: Sample,
        outcome: Outcome,
        rests: Tensor,
        velocity: Tensor,
    ) -> "Ambiguity":
        """`standing` and `velocity` are from before the row, and `rests` says which channels are standstills."""
        sights, used, pending, leap, far = system.sights, outcome.weight > 0, [], [], list(self.far)
        for k, sight in enumerate(sights):
            first, total = self.pending[sight.rows], self.leap[sight.rows]
            if sight.places:
                miss = outcome.innovation[sight.rows].detach() / sight.slope
                sudden = (square(first) == 0) & (standing.surprises[k] < 2)
                follows = used[k] & (2 * miss @ first > square(first))
                total = (total + follows * first) / (1 + sample.interval / _FADES)
                first = torch.where(sample.measured[k] & sudden, miss, first) * ~used[k]
                allowance = system.sensors[sight.sensor].option("allowance") or 0
                usual = (outcome.variance[sight.rows].detach().mean() + allowance**2) / sight.slope**2
                far[k] = torch.where(used[k], square(total) > _FAR**2 * usual, far[k])
            pending.append(first)
            leap.append(total)
        shows = rests.new_tensor([x.tracks or x.travels for x in sights])
        blind = (shows & standing.heard).any() & ~(shows & (used | standing.agrees)).any()
        speed = self.speed.maximum((used & rests).any() * square(velocity.detach()).sqrt()) * blind
        return Ambiguity(
            torch.cat(pending),
            torch.cat(leap),
            torch.stack(far),
            speed,
            (self.distance + speed * sample.interval) * blind,
        )
