"""Whether an IMU's sensors agree on how it turns, which catches wrong axes, signs, ranges and rates.

Seen from a frame that the gyroscope holds still, gravity and the magnetic field should stay where they are.
"""

from itertools import permutations, product

import numpy as np
from numpy import ndarray

from ...errors import Argument, Message
from ..frames import rotated
from ..resample import unit
from ..tables.units import GRAVITY

_STEP = 0.01  # seconds: faster samples are averaged, which bounds the work
_SPAN = 60.0  # seconds that a check looks at
_WINDOW = 2.0  # seconds: long enough for the sensor's own acceleration to average out
_FEWEST = 6  # windows; with fewer, a wrong reading can fit by chance
_FACTORS = (1 / 8, 1 / 4, 1 / 2, 2, 4, 8)  # the ranges of a gyroscope double, and so do its usual rates


def doubt_agreement(times: ndarray, gyro: ndarray, acc: ndarray, mag: ndarray) -> str | None:
    """A complaint about the gyroscope or else the magnetometer, or None."""
    times, gyro, acc, mag = _liveliest(times, gyro, acc, mag)
    if len(np.unique(times // _WINDOW)) < _FEWEST:
        return None
    return _doubt_gyroscope(times, gyro, acc) or _doubt_magnetometer(times, gyro, mag)


def _doubt_gyroscope(times: ndarray, gyro: ndarray, acc: ndarray) -> str | None:
    """Hard acceleration moves gravity too, so only a reading that does far better counts as evidence."""

    def wander(rates: ndarray) -> float:
        means = _means(times // _WINDOW, rotated(_orientations(times, rates), acc))
        return float(np.linalg.norm(np.diff(means, axis=0), axis=1).mean()) / GRAVITY

    if (found := wander(gyro)) < 0.12:
        return None
    readings = {
        f"its axes read as {', '.join('-' * (s < 0) + 'xyz'[k] for k, s in zip(order, signs, strict=True))}; "
        "the sensors must share right-handed axes": gyro[:, order] * signs
        for order, signs in product(permutations(range(3)), product((1, -1), repeat=3))
    }
    for factor in _FACTORS:
        advice = "check ", Argument("gyro_unit"), ", and ", Argument("rate"), " or ", Argument("time_unit")
        readings[Message(f"it multiplied by {factor:g}; ", *advice)] = factor * gyro
    least, reading = min((wander(rates), name) for name, rates in readings.items())
    # A sensor that stays upright fits any reading that hardly turns, so no turning at all is a rival too.
    if found < 2.5 * least or wander(0 * gyro) < max(1.5 * least, 0.05):
        return None
    return Message("the gyroscope does not turn as gravity does, and fits far better with ", reading)


def _doubt_magnetometer(times: ndarray, gyro: ndarray, mag: ndarray) -> str | None:
    """Compared over half a second, in which neither a bias nor a change of place does much."""
    measured = np.isfinite(mag[:, 0])
    if not measured.any():
        return None
    turns, times, field = _orientations(times, gyro)[measured], times[measured], unit(mag[measured])
    later = np.searchsorted(times, times + 0.5).clip(max=len(times) - 1)
    expected = rotated(turns[later] * [1, -1, -1, -1], rotated(turns, field))
    turned, missed = (np.linalg.norm(expected - other, axis=1) for other in (field, field[later]))
    telling = (turned > 0.2) & (times[later] - times < 1)
    if len(np.unique(times[telling] // 0.5)) < 10 or np.median(missed[telling] / turned[telling]) < 0.6:
        return None
    return Message(
        "the magnetometer does not turn as the gyroscope does, so the heading may be far off; check their "
        "axes and calibration and the clock, or leave it out with ",
        Argument("columns", key="mag"),
    )


def _liveliest(times: ndarray, gyro: ndarray, acc: ndarray, mag: ndarray) -> tuple[ndarray, ...]:
    """The span with the most rotation, at no more than a sample a step."""
    turned = np.cumsum(np.sqrt(np.einsum("ij,ij->i", gyro, gyro)))
    starts = np.searchsorted(times, np.arange(0, times[-1] + _STEP, _WINDOW)).clip(max=len(times) - 1)
    ends = np.searchsorted(times, times[starts] + _SPAN)
    best = (turned[ends - 1] - turned[starts]).argmax()
    span = slice(starts[best], ends[best])
    times = times[span] - times[span][0]
    steps = times // _STEP
    last = np.flatnonzero(np.diff(steps, append=np.inf))
    measured = _means(steps, np.isfinite(mag[span]).astype(float))
    field = _means(steps, np.nan_to_num(mag[span])) / np.where(measured > 0, measured, np.nan)
    angles = np.cumsum(gyro[span] * np.diff(times, prepend=0)[:, None], axis=0)[last]
    rates = np.diff(angles, axis=0, prepend=0) / np.diff(times[last], prepend=0).clip(min=1e-9)[:, None]
    return times[last], rates, _means(steps, acc[span]), field


def _means(groups: ndarray, values: ndarray) -> ndarray:
    starts = np.flatnonzero(np.diff(groups, prepend=-1))
    return np.add.reduceat(values, starts) / np.diff(starts, append=len(groups))[:, None]


def _orientations(times: ndarray, rates: ndarray) -> ndarray:
    """The gyroscope's integral as quaternions, by a running product that doubles its reach each pass."""
    half = (rates * np.diff(times, prepend=0)[:, None] / 2).T
    angle = np.linalg.norm(half, axis=0)
    turns, reach = np.vstack([np.cos(angle), np.sinc(angle / np.pi) * half]), 1
    while reach < len(times):
        (a, b, c, d), (w, x, y, z) = turns[:, :-reach], turns[:, reach:]
        turns[:, reach:] = (
            a * w - b * x - c * y - d * z,
            a * x + b * w + c * z - d * y,
            a * y - b * z + c * w + d * x,
            a * z + b * y - c * x + d * w,
        )
        reach *= 2
    return turns.T
