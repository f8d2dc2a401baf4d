"""Whether the times of a log are those at which its samples were taken."""

import numpy as np
from numpy import ndarray

from ...errors import Argument, Message
from ..recording import RecordingError, warn
from ..streams import Stream

_LONGEST_BURST = 0.9e9  # nanoseconds; a longer wait is a hole, or a clock that counts whole seconds
_KNOTS = 2e9  # nanoseconds between the stamps that are trusted


def doubt_rate(times: ndarray) -> Message | None:
    """An IMU is sampled between about once and some tens of thousands of times a second."""
    steps = np.diff(times[:200_000])
    # Rows may arrive in bursts, so the mean step has to be odd as well as the median.
    if not steps.any() or any(2e-5 < step < 0.9 for step in (np.median(steps[steps > 0]), steps.mean())):
        return None
    advice = "check ", Argument("time_unit"), " or ", Argument("rate")
    return Message(f"the clock gives {1 / steps.mean():.3g} samples a second, unlike an IMU; ", *advice)


def check_clock(gyro: Stream, acc: Stream) -> None:
    """Complain of a clock that is too coarse for its samples, and of a sensor that falls silent."""
    for name, stream in (("gyroscope", gyro), ("accelerometer", acc)):
        measured = np.flatnonzero(~np.isnan(stream.values[:, 0]))
        ticks = stream.ticks[measured]
        steps = np.diff(ticks, append=stream.ticks[-1]) / 1e9
        # A logger that writes a row for each event repeats the other sensors, which is no fault of its clock.
        changed = np.diff(stream.values[measured], axis=0).any(axis=1)
        same = steps[:-1] == 0
        repeated = (same & changed if changed.mean() > 0.1 else same).sum() / len(steps) if len(same) else 0
        if repeated > 0.2:
            firsts = np.flatnonzero(~same)
            whole = (
                len(firsts) > 1
                and f"{(firsts[-1] - firsts[0]) * 1e9 / (ticks[firsts[-1] + 1] - ticks[firsts[0] + 1]):.5g}"
            )
            rate = (
                Message(Argument("rate", whole), ", its mean")
                if whole
                else Message(Argument("rate"), " in Hz")
            )
            message = f"{stream.source}: {repeated:.0%} of the {name}'s samples repeat the time before them"
            if repeated > 0.6:
                raise RecordingError(f"{message}, so the clock is too coarse; pass ", rate)
            return warn(f"{message}; if the clock is too coarse, pass ", rate)
        if steps.max() > max(1.0, 10 * np.median(steps)):
            place = stream.place(measured[steps.argmax()])
            return warn(f"{place}: the {name} has no sample for the next {steps.max():.4g} s")


def spread_bursts(ticks: ndarray, values: ndarray) -> ndarray:
    """Steady times for samples that were stamped as they arrived, several at once; or else ``ticks`` itself.

    No sample arrives before it is taken, so the true clock runs along the earliest stamps.
    """
    rows = np.flatnonzero(~np.isnan(values[:, 0]))
    fresh = np.r_[True, np.diff(values[rows], axis=0).any(axis=1)][: len(rows)]
    samples = rows if len(rows) and fresh.mean() > 0.8 else rows[fresh]
    if len(samples) < 30:
        return ticks
    stamps = (ticks[samples] - ticks[0]).astype(np.float64)
    steps = np.diff(stamps)
    hole = steps > _LONGEST_BURST
    blocks = np.arange(len(steps)) // 500
    usual = (np.bincount(blocks, steps * ~hole) / np.bincount(blocks, ~hole).clip(1))[blocks]
    short, long = steps < 0.3 * usual, (steps > 1.05 * usual) & ~hole
    # Samples at random times have a quarter of their steps that short, but none of them at one time.
    if (short.mean() < 0.35 and (steps == 0).mean() < 0.1) or not long.any():
        return ticks
    # Across a true gap the signal jumps; across the wait for a burst it changes as within one.
    changes = (np.diff(values[samples], axis=0) ** 2).sum(axis=1)
    if changes[long].mean() > 4 * changes[short].mean():
        return ticks
    mended = ticks.copy()
    for run in np.split(np.arange(len(samples)), np.flatnonzero(hole) + 1):
        if len(run) > 2 and (span := stamps[run[-1]] - stamps[run[0]]) > 0:
            at = samples[run]
            every = np.arange(at[0], at[-1] + 1)
            mended[every] = ticks[0] + np.rint(np.interp(every, at, _earliest(stamps[run], span))).astype(
                np.int64
            )
    return np.maximum.accumulate(np.minimum(mended, np.minimum.accumulate(mended[::-1])[::-1]))


def _earliest(stamps: ndarray, span: float) -> ndarray:
    """Straight lines through the sample that waited least in each stretch of some seconds."""
    count = np.arange(len(stamps))
    step = span / count[-1]
    for _ in range(2):  # the ends of the first guess at the rate may lie anywhere in their bursts
        waits = stamps - step * count
        stretches = np.array_split(count, min(max(int(span / _KNOTS), 2), len(count)))
        knots = np.array([stretch[waits[stretch].argmin()] for stretch in stretches])
        if knots[-1] - knots[0] > len(count) / 3:
            step = (stamps[knots[-1]] - stamps[knots[0]]) / (knots[-1] - knots[0])
    return step * count + np.interp(count, knots, (stamps - step * count)[knots])
