"""The UTIAS Multi-Robot Cooperative Localization and Mapping data set, as bearings to landmarks."""

import math
import re
from pathlib import Path

import numpy as np
import torch
from numpy import ndarray

from ... import limits
from ...recording import Recording, RecordingError, warn
from ...resample import interpolate, interval_means, seconds
from ...tables.layout import NoRowsError
from ...tables.published import published_table
from ...tables.rows import Rows

MEASUREMENTS = re.compile(r"(Robot\d+)_Measurement(\.\w+)", re.IGNORECASE)
_ROBOTS = 5  # subjects 1 to 5; the rest are landmarks
_LONGEST_GAP = 1.0  # seconds of ground truth that are bridged

_TIME = {"time": "time|t"}
_BARCODES = {"subject": "subject", "barcode": "barcode"}
_SIGHTINGS = _TIME | {"barcode": "subject|barcode", "range": "range", "bearing": "bearing"}
_COMMANDS = _TIME | {"forward velocity": "forward.*|v", "angular velocity": "angular.*|w|omega"}
_POSES = _TIME | {"x": "x", "y": "y", "orientation": "orientation|heading"}
_PLACES = {"subject": "subject", "x": "x", "y": "y"}


def find_mrclam(root: str | Path) -> list[Path]:
    """Every ``RobotN_Measurement.dat`` under a folder, in order."""
    return sorted(path for path in Path(root).rglob("*.[dD][aA][tT]") if MEASUREMENTS.fullmatch(path.name))


def read_mrclam(path: str | Path, *, rate: float = 10.0) -> Recording:
    """One robot's run, for ``Bearing2D(turning=True)`` with ``interpolation="backward"``.

    There is a sample at the time of every sighting, and about ``rate`` a second between them. Its input is
    (v, 0, ω), the mean of the commanded odometry over the interval that ends there. Outputs are ``(n, T, 2)``
    unit bearings to the landmarks in ``Barcodes.dat``; robots and unknown barcodes are left out, and ranges
    are never read. If the ground truth files are there, the truth is each landmark in the robot's frame.

    Args:
        path: A ``RobotN_Measurement.dat``, with the other files of its data set beside it.
        rate: Samples a second when nothing is in sight.
    """
    path = Path(path)
    limits.check_file(path)
    name = MEASUREMENTS.fullmatch(path.name)
    if not name:
        raise RecordingError(f"{path} is not named RobotN_Measurement.dat, so its odometry cannot be found")
    limits.check_rate(rate)
    robot = name[1]
    stems = ("Barcodes", f"{robot}_Odometry", f"{robot}_Groundtruth", "Landmark_Groundtruth")
    barcodes, odometry, poses, places = files = [_beside(path, stem) for stem in stems]
    for file in (barcodes, odometry):
        if not file.exists():
            raise RecordingError(f"{file} is missing; it must be beside {path.name}, as in the published set")

    labels, seen_at, landmark, bearing = _sightings(path, barcodes)
    commanded_at, commands = _odometry(odometry, seen_at)
    span = (max(seen_at[-1], commanded_at[-1]) - min(seen_at[0], commanded_at[0])) / 1e9
    limits.check_span(path, span)
    limits.check_size(path, int(span * rate) + len(seen_at), 4 * len(labels))
    ticks, sample = _clock(seen_at, landmark, commanded_at, rate)
    outputs = np.full((len(labels), len(ticks), 2), np.nan)
    outputs[landmark, sample] = np.c_[np.cos(bearing), np.sin(bearing)]
    return Recording(
        torch.from_numpy(seconds(ticks)),
        torch.from_numpy(np.insert(interval_means(ticks, commanded_at, commands), 1, 0.0, axis=1)),
        torch.from_numpy(outputs),
        _truth(poses, places, ticks, labels),
        scored=torch.from_numpy(np.isfinite(outputs[..., 0])),
        name=f"{path.absolute().parent.name}/{robot}",
        labels=tuple(labels.tolist()),
        start_ns=int(ticks[0]),
        sources=(path, *(file for file in files if file.exists())),
    )


def _beside(path: Path, stem: str) -> Path:
    """A file of the same data set, in any letter case."""
    names = {file.name.lower(): file for file in sorted(path.parent.iterdir())}
    found = names.get(f"{stem}{path.suffix}".lower()) or names.get(f"{stem}.dat".lower())
    return found or path.with_name(f"{stem}.dat")


def _series(rows: Rows) -> tuple[ndarray, ndarray]:
    ticks = rows.ticks(1e9, ordered=False)
    order = np.argsort(ticks, kind="stable")
    return ticks[order], rows.values[order]


def _require_identifiers(rows: Rows, columns: list[int]) -> None:
    values = rows.take(columns)
    rows.refuse((values != values.round()) | (abs(values) > 1e9), columns, "a whole number is needed here")


def _sightings(path: Path, barcodes: Path) -> tuple[ndarray, ndarray, ndarray, ndarray]:
    """The landmarks' subject numbers, and the time, landmark index and bearing of each sighting."""
    table, columns = published_table(barcodes, _BARCODES)
    rows = table.read(columns)
    _require_identifiers(rows, columns)
    if set(rows.values[:, 1]) == set(range(1, len(rows.values) + 1)) != set(rows.values[:, 0]):
        raise RecordingError(f"{barcodes}: the columns look swapped; the subject comes before its barcode")
    owners: dict[int, set[int]] = {}
    for subject, barcode in rows.values.astype(int).tolist():
        owners.setdefault(barcode, set()).add(subject)
    labels = sorted(subject for subject in set().union(*owners.values()) if subject > _ROBOTS)
    index = {subject: k for k, subject in enumerate(labels)}
    known = {code: index.get(min(subjects), -1) for code, subjects in owners.items() if len(subjects) == 1}

    table, (time, code, _, bearing) = published_table(path, _SIGHTINGS)
    rows = table.read([code, bearing], time)
    _require_identifiers(rows, [code])
    rows.refuse(~(abs(rows.take([bearing])) <= 2 * math.pi), [bearing], "a bearing in radians is needed here")
    ticks, values = _series(rows)
    codes = values[:, 0].astype(int).tolist()
    if shared := sorted(owners.keys() & codes - known.keys()):
        warn(f"{barcodes}: barcode {shared[0]} belongs to several subjects, so its sightings were left out")
    if sum(code not in owners for code in codes) > len(codes) / 2:
        warn(f"{path}: most of its barcodes are not in {barcodes.name}; are the files from one data set?")
    landmark = np.array([known.get(code, -1) for code in codes])
    seen = landmark >= 0
    if not seen.any():
        raise RecordingError(f"{path} has no sighting of a landmark that {barcodes.name} lists")
    return np.array(labels), ticks[seen], landmark[seen], values[seen, 1]


def _odometry(path: Path, seen_at: ndarray) -> tuple[ndarray, ndarray]:
    table, (time, *columns) = published_table(path, _COMMANDS)
    rows = table.read(columns, time)
    rows.refuse(np.isnan(rows.values), columns, "a number is needed here")
    ticks, commands = _series(rows)
    early, late = (ticks[0] - seen_at[0]) / 1e9, (seen_at[-1] - ticks[-1]) / 1e9
    if ticks[0] > seen_at[-1] + 5e9 or ticks[-1] < seen_at[0] - 5e9:
        raise RecordingError(f"{path} covers other times than the sightings do; are the files from one run?")
    if early > 5:
        warn(f"{path} starts {early:.0f} s after the first sighting; the robot is taken to stand until then")
    if late > 5:
        warn(f"{path} ends {late:.0f} s before the last sighting; its last command is held")
    return ticks, commands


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

    period = max(round(min(1e9 / rate, 1e17)), 1)
    grid = np.arange(min(seen_at[0], commanded_at[0]), max(seen_at[-1], commanded_at[-1]) + 1, period)
    crowded = np.searchsorted(seen_at, grid - period // 2) < np.searchsorted(seen_at, grid + period // 2)
    grid = grid[~crowded | (grid == grid[0])]
    keys = np.r_[np.c_[seen_at, repeat], np.c_[grid, np.zeros_like(grid)]]
    ticks, index = np.unique(keys, axis=0, return_inverse=True)
    return ticks[:, 0], index[: len(seen_at)]


def _truth(poses: Path, places: Path, ticks: ndarray, labels: ndarray) -> torch.Tensor | None:
    """Each landmark in the robot's frame, ``(n, T, 2)``."""
    if not all(file.exists() and file.stat().st_size for file in (poses, places)):
        return None
    try:
        table, (time, *columns) = published_table(poses, _POSES)
        at, pose = _series(table.read(columns, time))
        table, columns = published_table(places, _PLACES, more=True)
        rows = table.read(columns)
    except NoRowsError:
        return None
    _require_identifiers(rows, columns[:1])
    surveyed = {int(subject): complex(x, y) for subject, x, y in rows.values}
    landmarks = np.array([surveyed.get(label, complex(math.nan, math.nan)) for label in labels])
    x, y, cos, sin = interpolate(
        ticks, at, np.c_[pose[:, :2], np.cos(pose[:, 2]), np.sin(pose[:, 2])], _LONGEST_GAP
    ).T
    relative = (landmarks[:, None] - (x + 1j * y)) * np.exp(-1j * np.arctan2(sin, cos))
    return torch.from_numpy(np.stack([relative.real, relative.imag], axis=-1))
