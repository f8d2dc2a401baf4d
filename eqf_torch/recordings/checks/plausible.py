"""Physical checks of an IMU log, which catch wrong units and frames. Each gives a complaint, or None."""

import numpy as np
from numpy import ndarray

from ...errors import Argument, Message
from ..frames import rotated
from ..resample import unit
from ..tables.units import GRAVITY, UNITS

_WINDOW = 0.1  # seconds: long enough to average vibration out, short enough for small angles
_ENOUGH = 200_000  # samples that a check looks at


def doubt_rate(times: ndarray) -> str | None:
    """An IMU is sampled between about once and some tens of thousands of times a second."""
    steps = np.diff(times[:_ENOUGH])
    # Rows may arrive in bursts, so the mean step has to be odd as well as the median.
    if not steps.any() or any(2e-5 < step < 0.9 for step in (np.median(steps[steps > 0]), steps.mean())):
        return None
    advice = "check ", Argument("time_unit"), " or ", Argument("rate")
    return Message(f"the clock gives {1 / steps.mean():.3g} samples a second, unlike an IMU; ", *advice)


def doubt_accelerometer(acc: ndarray, size: float) -> str | None:
    """Gravity should be most of what is measured. ``size`` is the unit that ``acc`` was converted from."""
    calm, typical = np.quantile(np.linalg.norm(acc[:: len(acc) // _ENOUGH + 1], axis=1), [0.1, 0.5])
    if typical > 0.5 * GRAVITY and calm < 2.5 * GRAVITY:
        return None
    complaint = f"the accelerometer reads about {typical:.3g} m/s², where gravity alone is 9.81"
    for name, (other, _) in UNITS["acc"].items():
        if 0.8 < typical / abs(size) * other / GRAVITY < 2:
            advice = Argument("acc_unit", "-" * (size < 0) + name)
            return Message(f"{complaint}; if it is in {name}, pass ", advice)
    counts = "raw counts need ", Argument("acc_unit"), " with the factor to m/s²"
    return Message(f"{complaint}; it must include gravity, and ", *counts)


def doubt_gyroscope(times: ndarray, gyro: ndarray, acc: ndarray, size: float) -> str | None:
    """The gyroscope should turn about as fast as gravity is seen to turn."""
    speed = np.linalg.norm(gyro[:: len(gyro) // _ENOUGH + 1], axis=1)
    degrees, radians = Argument("gyro_unit", "deg/s"), Argument("gyro_unit", "rad/s")
    advice = Message("if it is in degrees per second, pass ", degrees, "; to insist, ", radians)
    if size != 1:
        advice = Message("check its unit, and state it with ", Argument("gyro_unit"))
    # Common gyroscopes saturate at 35 rad/s on each axis.
    if (peak := np.quantile(speed, 0.99)) > 40 or np.median(speed) > 15:
        return Message(
            f"the gyroscope reaches {peak:.3g} rad/s, {peak / 2 / np.pi:.0f} turns a second; ", advice
        )

    predicted, seen = _tilt_rates(times, gyro, acc)
    if len(seen) < 3:
        return None
    claimed, actual = (float(np.sqrt((rates**2).sum(axis=1).mean())) for rates in (predicted, seen))
    rates = f"the gyroscope tilts at {claimed:.2g} rad/s while the accelerometer tilts at {actual:.2g} rad/s"
    if claimed > max(0.2, 6 * actual):
        return Message(f"{rates}; ", advice)
    agreement = (predicted * seen).sum(axis=1).mean()
    if size < 1 and actual > max(0.1, 20 * claimed) and agreement > 0.5 * claimed * actual:
        return Message(f"{rates}; if it is in radians per second, pass ", radians)
    return None


def doubt_truth(truth: ndarray, acc: ndarray) -> str | None:
    """The true orientation should turn the mean specific force upwards."""
    known = np.flatnonzero(np.isfinite(truth[:, 0]))[:: len(truth) // _ENOUGH + 1]
    up = rotated(truth[known], acc[known]).mean(axis=0)[2] / GRAVITY
    if up > 0.8:
        return None
    order = Message(Argument("quaternion_order"), ", and that it turns the sensor to the world")
    advice = Argument("truth_frame") if up < -0.8 else order
    return Message("by the true orientation, gravity does not point down; check ", advice)


def _tilt_rates(times: ndarray, gyro: ndarray, acc: ndarray) -> tuple[ndarray, ndarray]:
    """How fast the direction of gravity turns from window to window: by the gyroscope, and as measured."""
    starts = np.flatnonzero(np.diff(times // _WINDOW, prepend=-1))
    counts = np.diff(starts, append=len(times))[:, None]
    when, rate, force = (np.add.reduceat(x, starts) / counts for x in (times[:, None], gyro, acc))
    up, steps = unit(force), np.diff(when, axis=0)
    turning = np.cross(up, rate)
    predicted, seen = (turning[1:] + turning[:-1]) / 2, np.diff(up, axis=0) / steps
    usable = np.isfinite(seen[:, 0]) & (steps[:, 0] < 3 * _WINDOW)
    return predicted[usable], seen[usable]
