"""Dividing a receiver's reported error into white noise and a slow wander, by the look of its fixes.

Most receivers smooth their fixes, so that metres of error change by centimetres from one to the next. Taken for
white noise, such an error would hide the velocity, and averaging would seem to remove it.
"""

from collections.abc import Mapping
from typing import NamedTuple

import torch
from torch import Tensor

from ...symmetry.records import choose, zeros
from ...systems import earth
from .signals import Reading, square

_UNREPORTED, _NO_HEIGHT = (
    2.5,
    100.0,
)  # m; the deviation of a fix that gives none, and of a height that is absent
_LEAST = 1e-3  # m
_COUNTED = 60  # fixes that the share is the mean of
_JERK = 3.0  # m/s³ that may be the motion's own
_LONGEST = 2.5  # s between two fixes that are compared
_FASTEST_WANDER = 1 / 60  # 1/s


class Receiver(NamedTuple):
    """The last fix, and what the fixes so far have shown."""

    place: Tensor = zeros(5)
    variances: Tensor = zeros(2)
    """As reported: of each horizontal axis, and of the height."""
    fixes: Tensor = zeros()
    """How many have come without a break, up to 4; zero only before the first."""
    steps: Tensor = zeros(2)
    """The last two intervals between fixes."""
    slope: Tensor = zeros(2)
    bend: Tensor = zeros(2)
    """The last divided differences of the horizontal position."""
    compared: Tensor = zeros()
    scatter: Tensor = zeros()
    """The variance of white noise that would explain the third differences, over the reported one."""
    leeway: Tensor = zeros()
    """How much of that the motion could explain."""
    silent_for: Tensor = zeros()
    """The seconds since the fix was taken."""


class Accuracy(NamedTuple):
    white: Tensor
    """Variances, horizontal and vertical."""
    slow: Tensor
    fading: Tensor
    """The rate in 1/s at which the slow error forgets itself."""


def follow_receiver(old: Receiver, raw: Mapping[str, Reading], interval: Tensor) -> Receiver:
    old = old._replace(silent_for=old.silent_for + interval)
    altitude, age = raw["altitude"], raw["fix_age"].value
    place = torch.cat([raw["fix"].value, altitude.otherwise(old.place[2])[None], raw["fix_fine"].value])
    place = earth.PLACES.project(place)
    across = _reported(raw["fix_sd"], _UNREPORTED)
    upward = torch.where(altitude.present, _reported(raw["altitude_sd"], 2 * across), _NO_HEIGHT)

    step = (old.silent_for - age).clamp(min=1e-3)
    fixes = torch.where(step < _LONGEST, old.fixes + 1, 1).clamp(max=4)
    before, earlier = old.steps.clamp(min=1e-3)
    slope = torch.where(fixes > 1, earth.offset(place, old.place)[:2], 0) / step
    bend = (slope - old.slope) / (step + before)
    third = (bend - old.bend) / (step + before + earlier)
    # The third divided difference weighs each of four fixes by one over the product of its times from the others.
    whole = step + before + earlier
    products = torch.stack(
        [
            step * (step + before) * whole,
            step * before * (before + earlier),
            (step + before) * before * earlier,
            whole * (before + earlier) * earlier,
        ]
    )
    expected = square(1 / products) * across.square()
    sample = square(third) / 2 / expected
    sample = torch.where(old.compared > 0, sample.minimum(10 * old.scatter + 0.01), sample.clamp(max=3))
    count = (old.compared + (fixes > 3)).clamp(max=_COUNTED)
    gain = (fixes > 3) / count.clamp(min=1)
    new = Receiver(
        place,
        torch.stack([across, upward]).square(),
        fixes,
        torch.stack([step, before]),
        slope,
        bend,
        count,
        old.scatter + gain * (sample - old.scatter),
        old.leeway + gain * ((_JERK / 6) ** 2 / expected - old.leeway),
        age,
    )
    return choose(raw["fix"].present, new, old)


def _reported(deviation: Reading, default: Tensor | float) -> Tensor:
    """Receivers write zero for a deviation that they do not know."""
    return torch.where(deviation.value > 0, deviation.value.clamp(min=_LEAST), default)


def accuracy(receiver: Receiver, least_white: Tensor, wander: Tensor) -> Accuracy:
    """`least_white` is the least share of white noise, and `wander` the slow error's density over that noise."""
    doubt = (3 / (receiver.compared + 3)) ** 3
    likely = torch.where(receiver.compared > 0, receiver.scatter * (1 + 20 * doubt.square()), 1)
    share = likely.clamp(max=1).maximum(receiver.scatter - receiver.leeway) + least_white
    slow = (1 - receiver.scatter * (1 - doubt)).clamp(min=0.1)
    fading = (wander * share / 2).clamp(max=_FASTEST_WANDER)
    return Accuracy(share * receiver.variances, slow * receiver.variances + _LEAST**2, fading)
