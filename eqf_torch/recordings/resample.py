"""Moving signals from their own clock to a recording's. Ticks are sorted int64 nanoseconds."""

import numpy as np
import torch
from numpy import ndarray
from torch import Tensor

IMU_GAP = 2.5
"""The usual intervals without a sample that make a gap, which no mean of an IMU's samples may hide."""


def seconds(ticks: ndarray) -> ndarray:
    """Seconds since the first tick. Subtracting integers first keeps every nanosecond of a Unix time."""
    return (ticks - ticks[0]) / 1e9


def interval_means(ticks: ndarray, source: ndarray, values: ndarray) -> ndarray:
    """The mean of a held signal, zero before its first sample, over the interval that ends at each tick."""
    source, values = np.r_[min(ticks[0], source[0]), source], np.r_[np.zeros_like(values[:1]), values]
    area = np.r_[values[:1], np.cumsum(values[:-1] * np.diff(source)[:, None], axis=0)]
    last = np.searchsorted(source, ticks, side="right") - 1
    integral = area[last] + values[last] * (ticks - source[last])[:, None]
    means, steps = values[last], np.diff(ticks)[:, None]
    np.divide(np.diff(integral, axis=0), steps, out=means[1:], where=steps > 0)
    return means


def neighbours(ticks: ndarray, source: ndarray, longest_gap: float) -> tuple[ndarray, ndarray, ndarray]:
    """The samples before and after each tick and the later one's weight, NaN outside or in a longer gap."""
    before = (np.searchsorted(source, ticks, side="right") - 1).clip(0)
    after = np.searchsorted(source, ticks, side="left").clip(before, len(source) - 1)
    gap = source[after] - source[before]
    weight = (ticks - source[before]) / gap.clip(1)
    weight[(ticks < source[0]) | (ticks > source[-1]) | (gap > longest_gap * 1e9)] = np.nan
    return before, after, weight[:, None]


def interpolate(ticks: ndarray, source: ndarray, values: ndarray, longest_gap: float) -> ndarray:
    """Linear interpolation of ``(N, dim)`` values, with NaN where they are not known."""
    before, after, weight = neighbours(ticks, source, longest_gap)
    return values[before] + weight * (values[after] - values[before])


def at_ticks(ticks: ndarray, source: ndarray, values: ndarray) -> ndarray:
    """A signal on another clock: interpolated, or averaged if it is much faster, and held beyond its ends."""
    if len(ticks) > 1 and np.median(np.diff(source, append=source[-1])) < 0.5 * np.median(np.diff(ticks)):
        edges = np.searchsorted(
            source, np.concatenate([ticks[:1], ticks[:-1] + np.diff(ticks) // 2, ticks[-1:]])
        )
        sums, counts = np.r_[values[:1] * 0, np.cumsum(values, axis=0)][edges], np.diff(edges)[:, None]
        nearest = values[edges[:-1].clip(max=len(values) - 1)]
        return np.where(counts > 0, np.diff(sums, axis=0) / counts.clip(1), nearest)
    return interpolate(ticks.clip(source[0], source[-1]), source, values, np.inf)


def interpolate_quaternions(ticks: ndarray, source: ndarray, values: ndarray, longest_gap: float) -> ndarray:
    """The same for unit quaternions, whose sign may flip from sample to sample."""
    before, after, weight = neighbours(ticks, source, longest_gap)
    start, end = values[before], values[after]
    end = np.where((start * end).sum(-1, keepdims=True) < 0, -end, end)
    return unit(start + weight * (end - start))


def unit(vectors: ndarray) -> ndarray:
    """Vectors scaled to length one; NaN where there is no direction."""
    length = np.linalg.norm(vectors, axis=-1, keepdims=True)
    return vectors / np.where(length > 0, length, np.nan)


def held(values: ndarray) -> ndarray:
    """``(N, dim)`` values with each NaN replaced by the last value above it."""
    missing = np.isnan(values)
    if not missing.any():
        return values
    last = np.maximum.accumulate(np.where(missing, 0, np.arange(len(values))[:, None]), axis=0)
    return np.take_along_axis(values, last, axis=0)


def mean_imu(times: Tensor, samples: Tensor, ends: Tensor) -> Tensor:
    """For each of the rows `ends`, the one sample that moves the IMU as those since the end before it did."""
    steps, owner = times.diff(prepend=times[:1]), torch.searchsorted(ends, torch.arange(len(times)))

    def summed(values: Tensor) -> Tensor:
        return values.new_zeros(len(ends), values.shape[1]).index_add_(0, owner, values)

    pieces = samples * steps[:, None]
    whole, spans = summed(pieces), summed(steps[:, None])
    turned, pushed = (pieces.cumsum(0) - pieces / 2 - (whole.cumsum(0) - whole)[owner]).split(3, 1)
    (turn, push), cross = pieces.split(3, 1), torch.linalg.cross
    coning_and_sculling = torch.cat([cross(turned, turn), cross(turned, push) + cross(pushed, turn)], 1) / 2
    return torch.where(spans > 0, (whole + summed(coning_and_sculling)) / spans, samples[ends])
