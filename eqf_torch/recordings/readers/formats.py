"""Choosing the reader that a path needs."""

import inspect
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ...errors import Argument
from ..recording import Recording, RecordingError
from .csv.reader import read_csv
from .datasets.asl import imu_file, read_asl
from .datasets.broad import read_broad
from .datasets.matlab import MatFile
from .datasets.mrclam import MEASUREMENTS, read_mrclam
from .datasets.starry_night import read_starry_night

_MRCLAM_PART = re.compile(
    r"(Robot\d+_(Odometry|Groundtruth)|Barcodes|Landmark_Groundtruth)\.dat", re.IGNORECASE
)


def read_recording(path: str | Path, **options: Any) -> Recording:
    """Read any recording: MRCLAM, BROAD, Starry Night, the ASL layout, or else a CSV file.

    ``options`` go to the reader that the path needs; those that are None are left out.
    """
    path = Path(path)
    reader = _reader(path)
    options = {name: value for name, value in options.items() if value is not None}
    known = inspect.signature(read_csv if reader is read_asl else reader).parameters
    for name in options:
        if name not in known:
            raise RecordingError(Argument(name), f" does not apply to {path}, which {reader.__name__} reads")
    return reader(path, **options)


def find_recordings(root: str | Path) -> list[Path]:
    """The recordings in and under a folder, in order; or the path itself, if it is one."""
    root = Path(root)
    root.stat()
    if root.is_file() or imu_file(root):
        return [root]
    found = []
    for path in sorted(root.iterdir()):
        if path.name.startswith("."):
            continue
        if path.is_dir():
            if not (path.is_symlink() and root.resolve().is_relative_to(path.resolve())):
                found += find_recordings(path)
        elif path.suffix.lower() in (".csv", ".tsv", ".mat") or MEASUREMENTS.fullmatch(path.name):
            found.append(path)
    return found


def _reader(path: Path) -> Callable[..., Recording]:
    path.stat()
    if imu_file(path):
        return read_asl
    if path.is_dir():
        example = next(iter(find_recordings(path)), None)
        advice = f"give one recording, such as {example}" if example else "there is no recording in it"
        raise RecordingError(f"{path} is a folder; {advice}")
    if MEASUREMENTS.fullmatch(path.name):
        return read_mrclam
    if _MRCLAM_PART.fullmatch(path.name):
        raise RecordingError(
            f"{path} is only a part of an MRCLAM run; give the RobotN_Measurement.dat beside it"
        )
    if path.suffix.lower() == ".mat":
        return read_starry_night if "y_k_j" in MatFile(path) else read_broad
    return read_csv
