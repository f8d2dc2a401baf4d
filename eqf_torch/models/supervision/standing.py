"""How each channel has fared at the gate, and which others vouch for the estimate when it disagrees."""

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

    @classmethod
    def blank(cls, size: int) -> "Standing":
        return cls(zeros(size), zeros(size), zeros(size), zeros(size), zeros(size).bool())

    @property
    def agrees(self) -> Tensor:
        return self.heard & (self.rejected_for == 0) & (self.since < RECENT)

    def after(
        self, interval: Tensor, measured: Tensor, weight: Tensor, miss: Tensor, far: Tensor, patience: Tensor
    ) -> "Standing":
        """Silence is no disagreement, so one reading counts for at most half the patience."""
        since = self.since + interval
        rejected_for = torch.where(
            weight > 0, 0, self.rejected_for + since.minimum(patience / 2).clamp(min=1e-3)
        )
        changed = Standing(0 * since, rejected_for, miss, (self.surprises + 1) * far, measured)
        kept = self._replace(since=since)
        return Standing(
            *(torch.where(measured, new, old).detach() for new, old in zip(changed, kept, strict=True))
        )


def is_backed(sight: Sight, sights: Sequence[Sight], agrees: Tensor, searched: Tensor) -> Tensor:
    """Whether another sensor agrees with the estimate on what this channel sees. The fault is then this one's.

    The path vouches for the rotation only if the heading was `searched` for in it.
    """
    backed = torch.zeros_like(searched) | sight.relative
    for other, agreed in zip(sights, agrees, strict=True):
        if other.sensor == sight.sensor or other.constraint:
            continue
        fixes = (
            other.places and other.fixes and other.axes[0 if any(sight.axes[:2]) or not sight.places else 2]
        )
        if sight.turns_only:
            backed = backed | (agreed & (other.turns_only | (searched & other.tracks)))
        elif fixes or (other.velocity and not sight.places):
            backed = backed | agreed
    return backed
