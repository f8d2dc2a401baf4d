"""A log's liveliest minute, and how still gravity stays in it when seen from a frame that the gyroscope holds."""

from dataclasses import dataclass
from itertools import permutations, product

import numpy as np
from numpy import ndarray

from ..frames import rotated

_STEP = 0.01  # seconds: faster samples are averaged, which bounds the work
_SPAN = 60.0  # seconds that a check looks at
_WINDOW = 2.0  # seconds: long enough for the sensor's own acceleration to average out
_FEWEST = 6  # windows; with fewer, a wrong reading can fit by chance
LARGEST_BIAS = 0.65  # rad/s: 20°/s on each axis, and a little more

# Every order and sign of three axes, the given one first.
AXES = list(product(permutations(range(3)), product((1, -1), repeat=3)))


@dataclass(frozen=True)
class Motion:
    """The sensors in any units, and ``bias``, what the gyroscope reads when the whole log is at its calmest."""

    times: ndarray
    gyro: ndarray
    acc: ndarray
    mag: ndarray
    bias: ndarray

    @classmethod
    def of(cls, times: ndarray, gyro: ndarray, acc: ndarray, mag: ndarray | None) -> "Motion":
        """The span with the most rotation, at no more than a sample a step."""
        bias = calmest(times, gyro)
        turned = np.cumsum(np.linalg.norm(gyro - bias, axis=1))
        starts = np.flatnonzero(np.diff(times // _WINDOW, prepend=-1))
        ends = np.searchsorted(times, times[starts] + _SPAN)
        best = (turned[ends - 1] - turned[starts]).argmax()
        span = slice(starts[best], ends[best])
        times, field = (
            times[span] - times[span][0],
            np.full_like(acc[span], np.nan) if mag is None else mag[span],
        )
        steps = times // _STEP
        last = np.flatnonzero(np.diff(steps, append=np.inf))
        measured = means(steps, np.isfinite(field).astype(float))
        field = means(steps, np.nan_to_num(field)) / np.where(measured > 0, measured, np.nan)
        angles = np.cumsum(gyro[span] * np.diff(times, prepend=0)[:, None], axis=0)[last]
        rates = np.diff(angles, axis=0, prepend=0) / np.diff(times[last], prepend=0).clip(min=1e-9)[:, None]
        return cls(times[last], rates, means(steps, acc[span]), field, bias)

    @property
    def long_enough(self) -> bool:
        return len(np.unique(self.times // _WINDOW)) >= _FEWEST

    def rates(self, size: float) -> list[ndarray]:
        """The gyroscope in rad/s if its unit has this size: as it is, and less its bias if that is large."""
        large = 0.02 < np.linalg.norm(self.bias) * size < LARGEST_BIAS
        return [self.gyro * size, *[(self.gyro - self.bias) * size] * bool(large)]

    def pulls(self, rates: ndarray) -> ndarray:
        """The mean of the accelerometer in each window, in a frame that these rates hold still."""
        return means(self.times // _WINDOW, rotated(orientations(self.times, rates), self.acc))

    def wander(self, size: float, axes: tuple = AXES[0]) -> float:
        """How far that moves from window to window, as a share of its length."""
        found = []
        for rates in self.rates(size):
            pulls = self.pulls(rates[:, axes[0]] * axes[1])
            found.append(np.linalg.norm(np.diff(pulls, axis=0), axis=1).mean())
        return float(min(found) / max(np.quantile(np.linalg.norm(self.acc, axis=1), 0.4), 1e-12))


def means(groups: ndarray, values: ndarray) -> ndarray:
    """The mean of each run of rows with one group."""
    starts = np.flatnonzero(np.diff(groups, prepend=-1))
    return np.add.reduceat(values, starts) / np.diff(starts, append=len(groups))[:, None]


def orientations(times: ndarray, rates: ndarray) -> ndarray:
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


def calmest(times: ndarray, gyro: ndarray) -> ndarray:
    mean = means(times // 1, gyro)
    spread = (means(times // 1, gyro**2) - mean**2).sum(axis=1)
    return np.median(mean[np.argsort(spread, kind="stable")[: len(mean) // 10 + 1]], axis=0)
