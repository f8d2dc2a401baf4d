"""Choosing among the readings of a log."""

import math
import warnings

import numpy as np
import torch
from torch import Tensor

from ...errors import Message
from ...recordings import Recording
from ...recordings.checks.track import Track
from ...recordings.navigation import fix_places
from ...recordings.streams import Stream
from ...symmetry.ties import FALSE_ALARM
from .readings import Readings
from .trial import Result, Trial

_FEWEST = 20  # fixes
_ROUNDS, _STRETCHES = 3, 8
_SHARED = 0.1  # of the log-likelihood of each fix, which errors that they share may gain by chance
_NOISES = (1.0, 3.0, 10.0, 30.0)
_LEAP_SECONDS = 18.0  # between GPS time and UTC


def _lead(found: Result, of: int) -> Tensor:
    """Whether this reading is decisively better than each (1), or worse (-1)."""
    gain = (found.likelihood[of] - found.likelihood).nan_to_num(0)
    return gain.sign() * (gain.abs() > -math.log(FALSE_ALARM) / max(found.fixes, 1) + _SHARED)


def advice(log: Recording) -> Message | None:
    """The flags with which these navigation signals fit far better, and fit well; None if there are none."""
    if int(log.outputs[:, 0].isfinite().sum()) < _FEWEST or not log.inputs.isfinite().all():
        return None
    readings = Readings(log, [_LEAP_SECONDS, -_LEAP_SECONDS, *_alike(log)])
    trial, given = Trial(log, readings), readings.given
    best, stretches, delay = given, trial.stretches(), 0.0
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # most readings are far off
        for _ in range(_ROUNDS):
            found = trial(rivals := [best, *readings.near(best)], stretches[0])
            winner = int(found.likelihood.argmax())
            delay = float(found.delay[0])
            if _lead(found, winner)[0] < 1:
                break
            best, delay = rivals[winner], float(found.delay[winner])
        if best == given:
            return None
        # Each change has to earn its place, and on the whole log, since a fault may have spoilt only a part.
        undone = [best._replace(**{key: x}) for key, x in given._asdict().items() if x != getattr(best, key)]
        # Nor may it win by larger signals alone, whose larger noise would excuse any fault.
        rivals = [*undone, *(given._replace(noise=x) for x in _NOISES)]
        checks = [trial([best, *rivals], rows) for rows in stretches[:_STRETCHES]]
    checks = [x for x in checks if x.fixes >= _FEWEST / 2]
    leads = torch.stack([torch.zeros(1 + len(rivals)), *(_lead(x, 0) for x in checks)])[:, 1:]
    if (
        (leads < 0).any()
        or not (leads > 0).any(0).all()
        or 2 * sum(bool(x.fits[0]) for x in checks) <= len(checks)
    ):
        return None
    return readings.flags(best._replace(offset=best.offset and best.offset - delay))


def _alike(log: Recording) -> list[float]:
    """The offset at which the track turns most as the gyroscope does, and those beside it."""
    rows, ticks = log.outputs[:, 0].isfinite(), (log.times.numpy() * 1e9).astype(np.int64)
    track = Track.of(Stream("position", "", "", ticks[rows], fix_places(log.outputs[rows]).numpy()))
    offsets, likeness = track.likeness(ticks, log.inputs.numpy())
    return [offsets[likeness.argmax()] / 1e9 + shift for shift in (-0.3, 0, 0.3)] if likeness.any() else []
