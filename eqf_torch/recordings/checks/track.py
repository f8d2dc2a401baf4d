"""The path that the fixes trace, compared with what the other sensors felt."""

from dataclasses import dataclass

import numpy as np
from numpy import ndarray

from ..resample import interpolate, unit
from ..streams import Stream
from .motion import means

STEP = 250_000_000  # nanoseconds between the points that are compared
_REACH = 4  # steps to each side over which a difference is taken
METRES_PER_DEGREE = 111_200.0  # to half a percent, which is plenty for a check
_FEWEST = 60  # points that a comparison needs


@dataclass(frozen=True)
class Track:
    """Velocity as east + i north, and the rate at which it turns, at steady ticks. Each is NaN if unsure."""

    ticks: ndarray
    velocity: ndarray
    turning: ndarray

    @classmethod
    def of(cls, fixes: Stream, swapped: bool = False) -> "Track":
        ticks = np.arange(fixes.ticks[0], min(fixes.ticks[-1], fixes.ticks[0] + 100_000 * STEP) + 1, STEP)
        place = interpolate(ticks, fixes.ticks, metres(fixes, swapped)[:, None], 2.5)[:, 0]
        velocity = _across(place) * (1e9 / (2 * _REACH * STEP))
        jitter = abs(_across(velocity))
        # A course is only as good as the speed is large beside the noise of the fixes.
        least = max(0.5, 2 * np.nanmedian(jitter)) if np.isfinite(jitter).any() else np.inf
        velocity = np.where(abs(velocity) > least, velocity, np.nan)
        before, after = _shifted(velocity, _REACH), _shifted(velocity, -_REACH)
        turned = np.angle(after * before.conj())
        return cls(ticks, velocity, np.where(abs(turned) < 2, turned, np.nan) / (2e-9 * _REACH * STEP))

    def against(self, stream: Stream) -> tuple[ndarray, ndarray] | None:
        """Its own velocity and a stream's values, wherever both are known; None if that is too seldom."""
        values = interpolate(self.ticks, stream.ticks, stream.values, 2.5)
        both = np.isfinite(self.velocity) & np.isfinite(values[:, 0])
        return (self.velocity[both], values[both]) if both.sum() >= _FEWEST else None

    def likeness(self, ticks: ndarray, inputs: ndarray) -> tuple[ndarray, ndarray]:
        """For each offset of the fixes' clock in ns, how the track's turning correlates with the gyroscope's.

        It is zero where they overlap too little, hardly turn, or turn by very different amounts.
        """
        grid, felt = _felt(ticks, inputs)
        (a, in_a), (b, in_b) = ((np.nan_to_num(x), np.isfinite(x) * 1.0) for x in (felt, self.turning))

        def summed(one: ndarray, other: ndarray) -> ndarray:
            size = len(one) + len(other) - 1
            padded = 1 << size.bit_length()
            return np.fft.irfft(np.fft.rfft(one, padded) * np.fft.rfft(other[::-1], padded), padded)[:size]

        count = summed(in_a, in_b).round()
        n = count.clip(1)
        mean_a, mean_b = summed(a, in_b) / n, summed(in_a, b) / n
        var_a, var_b = summed(a * a, in_b) / n - mean_a**2, summed(in_a, b * b) / n - mean_b**2
        informative = (
            (count >= max(_FEWEST, 0.5 * count.max()))
            & (var_a > 0.01**2)
            & (var_a < 4 * var_b)
            & (var_b < 4 * var_a)
        )
        likeness = (summed(a, b) / n - mean_a * mean_b) / np.sqrt(np.where(informative, var_a * var_b, 1))
        offsets = grid[0] - self.ticks[0] + STEP * (np.arange(len(count)) - len(b) + 1)
        return offsets, np.where(informative, likeness, 0.0)


def metres(fixes: Stream, swapped: bool = False) -> ndarray:
    """Each fix as east + i north of the first; if `swapped`, with its longitude read as its latitude."""
    lat, lon = fixes.values[:, 1::-1].T if swapped else fixes.values[:, :2].T
    east = np.cumsum(((np.diff(lon, prepend=lon[0]) + 180) % 360 - 180) * np.cos(np.radians(lat)))
    return METRES_PER_DEGREE * (east + 1j * (lat - lat[0]))


def _felt(ticks: ndarray, inputs: ndarray) -> tuple[ndarray, ndarray]:
    """The gyroscope's rate about the vertical at steady ticks, smoothed as the track's turning is."""
    steps = (ticks - ticks[0]) // STEP
    when, values = np.unique(steps) * STEP + ticks[0] + STEP // 2, means(steps, inputs)
    up = unit(np.stack([_smoothed(force) for force in values[:, 3:].T], axis=1))
    grid = np.arange(when[0], min(when[-1], when[0] + 100_000 * STEP) + 1, STEP)
    rate = interpolate(grid, when, (values[:, :3] * up).sum(axis=1, keepdims=True), 1.0)[:, 0]
    return grid, _smoothed(rate)


def _smoothed(values: ndarray) -> ndarray:
    weights = np.bartlett(4 * _REACH + 1)
    return np.convolve(values, weights / weights.sum())[2 * _REACH :][: len(values)]


def _shifted(values: ndarray, steps: int) -> ndarray:
    index = np.arange(len(values)) - steps
    return np.where((index >= 0) & (index < len(values)), values[index.clip(0, len(values) - 1)], np.nan)


def _across(values: ndarray) -> ndarray:
    return _shifted(values, -_REACH) - _shifted(values, _REACH)
