"""How each channel has fared at the gate, and which others vouch for the estimate when it disagrees."""

import operator
from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from ...symmetry.records import zeros
from .sight import Sight

RECENT = 5.0
"""The seconds after its last reading for which a sensor counts as working."""


class Standing(NamedTuple):
    """Each has a number for each of the system's sensors."""

    since: Tensor
    """The seconds since its last reading."""
    rejected_for: Tensor
    miss: Tensor
    """The length of its last innovation."""
    surprises: Tensor
    """How many of its readings in a row have been far from their predictions."""
    heard: Tensor
    steady_miss: Tensor
    steady_for: Tensor
    """What the `miss` has kept to, but for noise, and for what share of the patience."""

    @classmethod
    def blank(cls, size: int) -> "Standing":
        return cls._make([zeros(size)] * len(cls._fields))._replace(heard=zeros(size).bool())

    @property
    def agrees(self) -> Tensor:
        return self.heard & (self.rejected_for == 0) & (self.since < RECENT)

    def after(
        self,
        interval: Tensor,
        measured: Tensor,
        weight: Tensor,
        miss: Tensor,
        usual: Tensor,
        patience: Tensor,
    ) -> "Standing":
        """Silence is no disagreement, so one reading counts for at most half the patience. `usual` bounds a miss."""
        since = self.since + interval
        rejected_for = torch.where(
            weight > 0, 0, self.rejected_for + since.minimum(patience / 2).clamp(min=1e-3)
        )
        steady = (miss - self.steady_miss).abs() <= usual
        level = torch.where(steady, self.steady_miss, miss)
        steady_for = (self.steady_for + since / patience).clamp(max=1) * steady
        surprises = (self.surprises + 1) * (miss > usual)
        changed = Standing(0 * since, rejected_for, miss, surprises, measured, level, steady_for)
        kept = self._replace(since=since)
        return Standing(
            *(torch.where(measured, new, old).detach() for new, old in zip(changed, kept, strict=True))
        )


def is_backed(sight: Sight, sights: Sequence[Sight], standing: Standing, searched: Tensor) -> Tensor:
    """Whether another sensor agrees with the estimate on what this channel sees. The fault is then this one's.

    The path vouches for the rotation only if the heading was `searched` for in it. A sensor with a reference of its
    own, such as a barometer, vouches only for the motion, and so not against a reading that is steadily off.
    """
    backed, parting = (
        torch.zeros_like(searched) | sight.relative,
        standing.steady_for[sights.index(sight)] < 1,
    )
    vertical = not any(sight.axes[:2]) if sight.places else sight.climbs
    for other, agreed, steady_for in zip(sights, standing.agrees, standing.steady_for, strict=True):
        if other.sensor == sight.sensor or other.constraint:
            continue
        fixes = other.places and other.fixes and other.axes[2 * vertical]
        if sight.turns_only:
            backed = backed | (agreed & (other.turns_only | (searched & other.tracks)))
        elif fixes or (other.velocity and not sight.places and other.climbs == sight.climbs):
            backed = backed | agreed
        elif sight.places and other.relative and all(map(operator.ge, other.axes, sight.axes)):
            backed = backed | (agreed & parting & (steady_for >= 1))
    return backed
