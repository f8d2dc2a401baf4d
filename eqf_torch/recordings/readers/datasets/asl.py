"""IMU recordings in the ASL layout of EuRoC and TUM-VI."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import torch

from ...recording import Recording, RecordingError, warn
from ...resample import interpolate_quaternions
from ...tables.layout import NoRowsError
from ...tables.published import published_table
from ...tables.table import Table
from ...writer import clock_ns
from ..csv.reader import read_csv

_TRUTH_FOLDERS = ("state_groundtruth_estimate0", "mocap0")
_LONGEST_GAP = 0.05  # seconds of ground truth that are bridged
_POSES = {"time": "time(?:stamp)?"} | {x: f"p.*{x}" for x in "xyz"} | {f"q{x}": f"q.*{x}" for x in "wxyz"}


def imu_file(path: Path) -> Path | None:
    """The ``imu0/data.csv`` that a path means, if it is that file or a folder of one sequence."""
    if path.is_file():
        return path if (path.resolve().parent.name, path.name.lower()) == ("imu0", "data.csv") else None
    options = (path / "mav0/imu0/data.csv", path / "imu0/data.csv", path / "data.csv")
    return next((file for file in options if file.is_file() and imu_file(file)), None)


def read_asl(path: str | Path, **options: Any) -> Recording:
    """One sequence: gyroscope and accelerometer as inputs, and outputs that are all NaN, for no magnetometer.

    Ground truth, if there is any, is interpolated to the IMU's times and is NaN in its gaps. Its heading is
    arbitrary, so ``true_heading`` is False.

    Args:
        path: The sequence's folder, its ``mav0``, or its ``mav0/imu0/data.csv``.
        options: As for ``read_csv``, for an IMU file that differs from the published ones.
    """
    path = Path(path)
    path.stat()
    imu = path if path.is_file() else imu_file(path)
    if imu is None:
        raise RecordingError(f"{path} has no mav0/imu0/data.csv, so it is not a sequence in the ASL layout")
    if not options and not Table(imu).layout.headers:
        options = {"columns": "time_ns,gx,gy,gz,ax,ay,az"}
    recording = read_csv(imu, **options)
    sensors = imu.resolve().parent.parent
    name = (sensors.parent if sensors.name == "mav0" else sensors).name
    recording = replace(recording, name=name, true_heading=False)
    for file in (sensors / folder / "data.csv" for folder in _TRUTH_FOLDERS):
        if file.is_file():
            recording = replace(recording, sources=(*recording.sources, file))
            with suppress(NoRowsError):
                if file.stat().st_size:
                    return replace(recording, truth=torch.from_numpy(_truth(file, clock_ns(recording))))
    return recording


def true_poses(sensors: Path) -> tuple[np.ndarray, np.ndarray] | None:
    """The ground truth in a ``mav0``, if there is any: its ticks, and rows of position and wxyz without gaps."""
    for file in (sensors / folder / "data.csv" for folder in _TRUTH_FOLDERS):
        if file.is_file() and file.stat().st_size:
            with suppress(NoRowsError):
                table, (time, *columns) = published_table(file, _POSES, more=True)
                rows = table.read(columns, time)
                poses = np.c_[rows.take(columns[:3]), rows.quaternions(columns[3:])]
                known = np.isfinite(poses).all(axis=1)
                ticks, first = np.unique(rows.ticks(1.0, ordered=False)[known], return_index=True)
                return (ticks, poses[known][first]) if len(ticks) else None
    return None


def _truth(path: Path, ticks: np.ndarray) -> np.ndarray:
    table, (time, *columns) = published_table(path, _POSES, more=True)
    quaternion = columns[3:]
    rows = table.read(quaternion, time)
    at = rows.ticks(1.0, ordered=False)
    order = np.argsort(at, kind="stable")
    truth = interpolate_quaternions(ticks, at[order], rows.quaternions(quaternion)[order], _LONGEST_GAP)
    if np.isnan(truth).all():
        warn(f"{path} covers none of the IMU's times; both clocks must be in nanoseconds")
    return truth
