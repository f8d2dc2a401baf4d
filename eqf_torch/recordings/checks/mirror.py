"""Whether the fixes trace the path that the IMU took, or its mirror image.

Two things tell. Most platforms go where they point, so their course follows the gyroscope's heading; that shows even at
a walk with poor fixes. And any platform's track bends as its accelerometer says, however it points.
Each is fitted to the track and to the mirrored track, with the first heading and the gyroscope's bias left free.
Horizontal vectors are complex numbers, so a mirror is a conjugate.
"""

from itertools import pairwise, product
from typing import NamedTuple

import numpy as np
from numpy import ndarray

from ..frames import rotated
from ..resample import unit
from ..streams import Stream
from .motion import LARGEST_BIAS, calmest, means, orientations
from .track import metres

LIKELY, SURE = 5.0, 10.0  # of `mirroring`
_SPAN = 120.0  # seconds over which the gyroscope's bias is taken as constant
_STEP = 0.04  # seconds: faster samples of the IMU are averaged
_LEVELLING = 10  # seconds over which the accelerometer points up
_BLOCKS = (1.0, 2.0, 4.0, 8.0)  # seconds of fixes to a point: long ones suit poor fixes
_HOLE = 11.0  # seconds without a fix that part the track
_FEWEST = 6  # points that a fit needs
_BIAS = 0.04  # rad/s that are tried, beyond what the gyroscope reads at its calmest
_REVERSAL = 3.0  # minus the log of the odds of a change between forwards and reverse
_SLIP = 0.03  # rad by which any fit may be off: less turning than this says nothing


def mirroring(fixes: Stream, ticks: ndarray, inputs: ndarray) -> float:
    """Roughly the log of the odds that the track is mirrored. It is near zero for a straight one."""
    times, stamps = (ticks - ticks[0]) / 1e9, (fixes.ticks - ticks[0]) / 1e9
    if len(stamps) < _FEWEST:
        return 0.0
    # A swap also stretches east and north, so the track is judged in the shape that each reading gives it.
    tracks = [metres(fixes), *([metres(fixes, swapped=True).conj()] if can_be_swapped(fixes) else [])]
    bias = calmest(times, inputs[:, :3])
    bias = bias * (_BIAS / 2 < np.linalg.norm(bias) < LARGEST_BIAS)
    start, end = max(0, stamps[0]), min(times[-1], stamps[-1])
    total = voices = 0.0
    for span in pairwise(np.linspace(start, end, max(1, round((end - start) / _SPAN)) + 1)):
        rows, fixed = (slice(*np.searchsorted(x, span)) for x in (times, stamps))
        if min(rows.stop - rows.start, fixed.stop - fixed.start) < _FEWEST:
            continue
        when, drift = stamps[fixed], _BIAS + float(np.linalg.norm(bias))
        felt = [np.interp(when, *path) for path in _reckoned(times[rows], inputs[rows], bias)]
        paths = [np.stack([when, _without_jumps(when, track[fixed]), *felt], axis=1) for track in tracks]
        vote = _vote(paths, drift)
        total, voices = total + vote, voices + min(1.0, abs(vote))
        if abs(total) > 10 * SURE:
            break
    return total / max(1.0, voices) ** 0.5  # as chance adds up over a long log


def can_be_swapped(fixes: Stream) -> bool:
    return bool((abs(fixes.values[:, 1]) <= 90).all())


def _reckoned(times: ndarray, inputs: ndarray, bias: ndarray) -> list[tuple[ndarray, ndarray]]:
    """The times and places of two paths: at unit speed along the heading, and by the accelerometer."""
    steps = (times - times[0]) // _STEP
    when = times[np.diff(steps, append=np.inf) > 0]
    since, (rate, force) = when - times[0], np.split(means(steps, inputs), 2, axis=1)
    turns, dt = orientations(since, rate - bias), np.diff(since, prepend=0)
    rate, force = rotated(turns, rate - bias), rotated(turns, force)
    seconds, *pulls = means(since // 1, np.c_[since, force]).T
    bell = np.exp(-(np.linspace(-4, 4, 8 * _LEVELLING + 1) ** 2) / 2)
    up = unit(
        np.stack(
            [np.interp(since, seconds, _windows(x, len(bell)) @ bell / bell.sum()) for x in pulls], axis=1
        )
    )
    across = unit(np.cross(up, np.eye(3)[abs(up).max(axis=0).argmin()]))
    level = np.nan_to_num((force * (across + 1j * np.cross(up, across))).sum(axis=1))
    heading = np.nancumsum((rate * up).sum(axis=1) * dt)
    return [(when, np.cumsum(speed * dt)) for speed in (np.exp(1j * heading), np.cumsum(level * dt))]


def _windows(values: ndarray, size: int) -> ndarray:
    """Those around each value. Importing SciPy's filters would add a tenth to a short run of the command."""
    return np.lib.stride_tricks.sliding_window_view(np.pad(values, size // 2, "symmetric"), size)


def _without_jumps(times: ndarray, places: ndarray) -> ndarray:
    """A step that is metres off those around it is replaced by theirs."""
    steps, dt = np.diff(places), np.diff(times).clip(1e-3)
    usual = dt * (
        np.median(_windows(steps.real / dt, 7), 1) + 1j * np.median(_windows(steps.imag / dt, 7), 1)
    )
    off = abs(steps - usual)
    return np.r_[0, np.cumsum(np.where(off > 3 + 4 * np.median(off), usual, steps))]


def _vote(paths: list[ndarray], drift: float) -> float:
    """What one stretch says. A row of a path is a time, a fix, and the two places that `_reckoned` has for it."""
    by_course, by_force = np.zeros((2, len(paths), len(_BLOCKS)))
    for (k, path), (j, block) in product(enumerate(paths), enumerate(_BLOCKS)):
        points = means(path[:, 0].real // block, path)
        times, velocities = _slopes(points[:, 0].real, points[:, 1:])
        if (whole := np.diff(points[:, 0].real) < max(3 * block, _HOLE)).sum() >= _FEWEST:
            speed = abs(velocities[whole, 0])
            speed = speed.clip(max=np.quantile(speed, 0.9))
            seen, felt = speed * np.exp(1j * np.angle(velocities[whole, :2].T))
            by_course[k, j] = _odds(times[whole], seen, felt, speed, drift, reversing=True)
        if (whole := whole[2:] & whole[1:-1] & whole[:-2]).sum() >= _FEWEST:
            # The change of the acceleration is rid of the tilt's error and the accelerometer's bias.
            times, jerks = (x[whole] for x in _slopes(*_slopes(times, velocities)))
            by_force[k, j] = _odds(times, jerks[:, 0], jerks[:, 2], 0 * times, drift, reversing=False)
    course, force = float(by_course.mean()), float(max(by_force.mean(axis=0), key=abs))
    # A multicopter need not go where it points, so the accelerometer can overrule the course.
    return force + course / (1 + (force / 2) ** 2 * (force * course < 0))


def _slopes(times: ndarray, values: ndarray) -> tuple[ndarray, ndarray]:
    return (times[1:] + times[:-1]) / 2, np.diff(values, axis=0) / np.diff(times).clip(1e-3)[:, None]


class _Fit(NamedTuple):
    miss: float  # the log of the sum of squares
    points: float  # how many of the misses are independent
    reversals: int


def _odds(
    times: ndarray, seen: ndarray, felt: ndarray, idle: ndarray, drift: float, reversing: bool
) -> float:
    """How much better `felt` fits the mirror of `seen` than `seen`, turned by an angle that may `drift` in rad/s.

    The winner counts only as far as it also beats `idle`, which an IMU that felt nothing would give, and no motion.
    """
    if not (floor := _SLIP**2 * (abs(seen) ** 2).sum()):
        return 0.0
    step, moving = 0.05 / np.ptp(times), abs(seen) >= abs(seen).max() / 2
    turns = np.exp(1j * np.outer(np.arange(-drift, drift + step, step), times - times[0]))

    def fit(track: ndarray, model: ndarray, reverses: bool = False) -> _Fit:
        # Twice an angle is the same forwards and in reverse.
        power, apart = 1 + reverses, model * track.conj()
        sums = (turns**power * abs(apart) * np.exp(1j * power * np.angle(apart))).sum(axis=1)
        best = abs(sums).argmax()
        model = model * turns[best] * np.exp(-1j * np.angle(sums[best]) / power)
        back = reverses & ((model * track.conj()).real < 0)
        miss = track - np.where(back, -model, model)
        squares = abs(miss) ** 2
        alike = np.clip(np.vdot(miss[1:], miss[:-1]).real / max(squares.sum(), 1e-9 * floor), 0, 0.9)
        total = squares.clip(max=np.quantile(squares, 0.95)).sum() + floor
        return _Fit(np.log(total), (len(times) - 2) * (1 - alike) / (1 + alike), np.diff(back[moving]).sum())

    # Free signs fit any noise, so reversing can excuse the loser but cannot make a winner.
    given, mirrored = fit(seen, felt), fit(seen.conj(), felt)
    winner, loser, track = (given, mirrored, seen.conj()) if given < mirrored else (mirrored, given, seen)

    def lead(*rivals: _Fit) -> float:
        return max(0.0, min(winner.points * (x.miss - winner.miss) + _REVERSAL * x.reversals for x in rivals))

    excuses = [fit(track, felt, reverses=True)] if reversing else []
    odds = min(lead(loser, *excuses), 2 * lead(fit(seen, idle), fit(seen, 0 * idle)))
    return odds if winner is mirrored else -odds
