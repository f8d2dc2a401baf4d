"""The UTIAS Multi-Robot Cooperative Localization and Mapping data set, as bearings to landmarks."""

import re
from pathlib import Path

import numpy as np
import torch
from numpy import ndarray

from .recording import Recording
from .resample import interpolate, interval_means, seconds
from .table import read_series


def find_mrclam(root: str | Path) -> list[Path]:
    """Every ``RobotN_Measurement.dat`` under a folder, in order."""
    return sorted(Path(root).rglob("Robot*_Measurement.dat"))


def read_mrclam(path: str | Path, *, rate: float = 10.0) -> Recording:
    """One robot's run."""
    path = Path(path)
    robot = re.sub("_Measurement.dat", "", path.name)
    subjects, barcodes = read_series(path.with_name("Barcodes.dat"), 2, None)
    labels, barcodes = subjects[subjects > 5], barcodes[subjects > 5, 0]
    seen_at, measured = read_series(path, 4, 10**9)
    row, landmark = np.nonzero(measured[:, :1] == barcodes)
    seen_at, bearing = seen_at[row], measured[row, 2]
    commanded_at, commands = read_series(path.with_name(f"{robot}_Odometry.dat"), 3, 10**9)
    ticks, sample = _clock(seen_at, landmark, commanded_at, rate)
    outputs = np.full((len(labels), len(ticks), 2), np.nan)
    outputs[landmark, sample] = np.c_[np.cos(bearing), np.sin(bearing)]
    truth = None
    if path.with_name(f"{robot}_Groundtruth.dat").exists():
        at, poses = read_series(path.with_name(f"{robot}_Groundtruth.dat"), 4, 10**9)
        poses[:, 2] = np.unwrap(poses[:, 2])
        x, y, heading = interpolate(ticks, at, poses, 1.0).T
        _, places = read_series(path.with_name("Landmark_Groundtruth.dat"), 3, None)
        z = ((places[:, :1] - x) + 1j * (places[:, 1:] - y)) * np.exp(-1j * heading)
        truth = torch.from_numpy(np.stack([z.real, z.imag], -1))
    return Recording(
        torch.from_numpy(seconds(ticks)),
        torch.from_numpy(np.insert(interval_means(ticks, commanded_at, commands), 1, 0.0, axis=1)),
        torch.from_numpy(outputs),
        truth,
        scored=torch.from_numpy(np.isfinite(outputs[..., 0])),
        name=f"{path.resolve().parent.name}/{robot}",
        labels=tuple(labels.tolist()),
        start_ns=int(ticks[0]),
    )


def _clock(
    seen_at: ndarray, landmark: ndarray, commanded_at: ndarray, rate: float
) -> tuple[ndarray, ndarray]:
    """A tick for every sighting, regular ticks between them, and the index of each sighting's tick."""
    # A landmark seen twice at one time needs that time twice: number the repeats.
    order = np.lexsort((landmark, seen_at))
    fresh = np.r_[True, (np.diff(seen_at[order]) != 0) | (np.diff(landmark[order]) != 0)]
    count = np.arange(len(order))
    repeat = np.empty_like(count)
    repeat[order] = count - np.maximum.accumulate(np.where(fresh, count, 0))

    period = round(1e9 / rate)
    grid = np.arange(min(seen_at[0], commanded_at[0]), max(seen_at[-1], commanded_at[-1]) + 1, period)
    crowded = np.searchsorted(seen_at, grid - period // 2) < np.searchsorted(seen_at, grid + period // 2)
    grid = grid[~crowded | (grid == grid[0])]
    keys = np.r_[np.c_[seen_at, repeat], np.c_[grid, np.zeros_like(grid)]]
    ticks, index = np.unique(keys, axis=0, return_inverse=True)
    return ticks[:, 0], index[: len(seen_at)]
