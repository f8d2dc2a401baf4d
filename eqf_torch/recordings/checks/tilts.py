"""How fast an IMU tilts by each of its sensors, which tells whether the gyroscope's unit can be right."""

import numpy as np
from numpy import ndarray

from ..resample import unit
from ..tables.units import GRAVITY
from .motion import LARGEST_BIAS, means

_WINDOW = 0.1  # seconds: long enough to average vibration out, short enough for small angles
_ENOUGH = 200_000  # samples that a check looks at


class Tilts:
    """How fast the direction of gravity turns from window to window: by the gyroscope, and as measured."""

    def __init__(self, times: ndarray, gyro: ndarray, acc: ndarray, bias: ndarray) -> None:
        self._speed = np.linalg.norm(gyro[:: len(gyro) // _ENOUGH + 1], axis=1)
        self._bias = float(np.linalg.norm(bias))
        self._noise, self._shake = (_noise(values[:_ENOUGH]) for values in (gyro, acc))
        self._shake *= GRAVITY / max(float(np.median(np.linalg.norm(acc[:_ENOUGH], axis=1))), 1e-12)
        when, rate, force = (means(times // _WINDOW, x) for x in (times[:, None], gyro, acc))
        up, steps = unit(force), np.diff(when, axis=0)
        seen = np.diff(up, axis=0) / steps
        usable = np.isfinite(seen[:, 0]) & (steps[:, 0] < 3 * _WINDOW)
        self._seen = seen[usable]
        turning = [np.cross(up, rate - offset) for offset in (0, bias)]
        self._predicted = [((x[1:] + x[:-1]) / 2)[usable] for x in turning]
        spin = np.nan_to_num((up * rate).sum(axis=1, keepdims=True))
        self._spin = float(abs(means(when[:, 0] // 3, spin)[:-1]).max(initial=0))

    def fault(self, size: float) -> str | None:
        """What is impossible about the log if the gyroscope's unit has this size."""
        # Common gyroscopes saturate at 35 rad/s on each axis.
        if (peak := size * np.quantile(self._speed, 0.99)) > 40 or size * np.median(self._speed) > 15:
            return f"the gyroscope reaches {peak:.3g} rad/s, {peak / 2 / np.pi:.0f} turns a second"
        if len(self._seen) < 3:
            return None
        claimed, actual, agreement = self._compared(size)
        rates = (
            f"the gyroscope tilts at {claimed:.2g} rad/s while the accelerometer tilts at {actual:.2g} rad/s"
        )
        too_slow = size < 1 and actual > max(0.1, 20 * claimed) and agreement > 0.5
        return rates if claimed > max(0.2, 6 * actual) or too_slow else None

    def signs_of_degrees(self) -> int:
        """How many signs of degrees a log shows whose tilting does not confirm radians."""
        if len(self._seen) < 30:
            return 0
        claimed, actual, agreement = self._compared(1)
        if actual > 1 or (agreement > 0.4 and claimed < 2.5 * actual):
            return 0
        # Noise and vibration come to several m/s² for each rad/s, and a vehicle turns at under 2 rad/s.
        noisy = self._noise > 0.025 and self._shake < 1.5 * self._noise
        return int(noisy) + int(self._spin > 2.5 and self._noise > 0.01)  # a quiet one may really spin

    def _compared(self, size: float) -> tuple[float, float, float]:
        """The RMS of each rate of tilt, and their correlation. A quiet gyroscope may have a large bias."""
        biased = self._bias * size < LARGEST_BIAS and self._noise * size < 0.02
        predicted = size * min(self._predicted[: 1 + biased], key=_rms)
        claimed, actual = _rms(predicted), _rms(self._seen)
        return (
            claimed,
            actual,
            float((predicted * self._seen).sum(axis=1).mean()) / max(claimed * actual, 1e-300),
        )


def _rms(vectors: ndarray) -> float:
    return float(np.sqrt((vectors**2).sum(axis=1).mean()))


def _noise(values: ndarray) -> float:
    """The deviation of white noise on each axis in the calmer parts of a signal. Held samples do not count."""
    values = values[np.r_[True, np.diff(values, axis=0).any(axis=1)]]
    if len(values) < 22:
        return 0.0
    bends = np.diff(values, 2, axis=0) ** 2
    return float(np.sqrt(np.quantile(means(np.arange(len(bends)) // 20, bends).mean(axis=1), 0.25) / 6))
