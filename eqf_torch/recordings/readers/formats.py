"""Choosing the reader that a path needs."""

import inspect
import re
from collections.abc import Callable, Sequence
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

from ...errors import Argument
from ..recording import Recording, RecordingError
from ..vision.feed import GivenCalibration
from ..vision.search import with_camera
from .arrays import holds_arrays, read_arrays
from .csv.reader import read_csv
from .datasets.asl import imu_file, read_asl
from .datasets.broad import read_broad
from .datasets.kitti import ENDING, oxts_folder, read_kitti, read_oxts
from .datasets.matlab import MatFile
from .datasets.mrclam import MEASUREMENTS, read_mrclam
from .datasets.starry_night import read_starry_night
from .datasets.trips import trip_reader
from .fields import Source, names_fields, read_fields, read_sources
from .logs import is_one_log, is_whole, read_log
from .members import files_in, is_bag, is_dataflash
from .options import Options

_MRCLAM_PART = re.compile(
    r"(Robot\d+_(Odometry|Groundtruth)|Barcodes|Landmark_Groundtruth)\.dat", re.IGNORECASE
)
_ENDINGS = (".csv", ".tsv", ".gcsv", ".mat", ".bag", ".db3", ".mcap", ".ulg", ".tlog")


def read_recording(
    path: str | Path,
    *,
    sources: tuple[Source | None, Sequence[Source]] | None = None,
    visual: bool = False,
    calibration: GivenCalibration = None,
    **options: Any,
) -> Recording:
    """Read any recording: a table, a robot's log, a folder or archive with a file for each sensor, or a data set.

    ``options`` go to the reader that the path needs; those that are None are left out. A log of your own, in any
    form, takes those of ``read_csv``. With ``sources``, the motion's and the sensors', the log is read as
    ``read_sources`` describes. With ``visual``, an IMU's recording has its camera too, as ``read_visual`` describes.
    ``calibration`` is that camera's, or that of a camera among the ``sources``.
    """
    path = Path(path)
    options = {name: value for name, value in options.items() if value is not None}
    if visual and sources is None:
        path.stat()
        return with_camera(path, calibration, partial(read_recording, path), options)
    if calibration is not None and not (sources and any(x.quantity == "tracks" for x in sources[1])):
        raise RecordingError(Argument("calibration"), " does not apply to a filter with no camera")
    reader = _reader(path) if sources is None else _read_log
    taker = read_csv if reader in (read_asl, _read_log) else reader
    known = inspect.signature(taker).parameters
    if "hard_iron" not in known:  # only a reader that checks the magnetometer needs to know
        options.pop("hard_iron", None)
    for name in options:
        if name == "aids" and name not in known:
            raise RecordingError(f"{path} has no position fixes, nor anything else to aid an IMU with")
        if name not in known:
            raise RecordingError(Argument(name), f" does not apply to {path}, which {taker.__name__} reads")
    if sources is None:
        return reader(path, **options)
    return read_sources(path, *sources, Options(**options, calibration=calibration))


def find_recordings(root: str | Path) -> list[Path]:
    """The recordings in and under a folder, in order; or the path itself, if it is one."""
    root = Path(root)
    root.stat()
    if root.is_file() or any(test(root) for test in (imu_file, trip_reader, oxts_folder, is_bag, is_one_log)):
        return [root]
    found = []
    for path in sorted(root.iterdir()):
        if path.name.startswith("."):
            continue
        if path.is_dir():
            if not (path.is_symlink() and root.resolve().is_relative_to(path.resolve())):
                found += find_recordings(path)
        elif (
            path.suffix.lower() in _ENDINGS
            or is_dataflash(path)
            or holds_arrays(path)
            or MEASUREMENTS.fullmatch(path.name)
            or path.name.endswith(ENDING)
        ):
            found.append(path)
    return found


def _reader(path: Path) -> Callable[..., Recording]:
    path.stat()
    if imu_file(path):
        return read_asl
    if path.name.endswith(ENDING):
        return read_kitti
    if oxts_folder(path):
        return read_oxts
    if trip := trip_reader(path):
        return trip
    if path.is_dir():
        _require_one_log(path)
        return _read_log
    if MEASUREMENTS.fullmatch(path.name):
        return read_mrclam
    if _MRCLAM_PART.fullmatch(path.name):
        raise RecordingError(
            f"{path} is only a part of an MRCLAM run; give the RobotN_Measurement.dat beside it"
        )
    if path.suffix.lower() == ".npz":
        return read_arrays
    if path.suffix.lower() == ".mat":
        return read_starry_night if "y_k_j" in MatFile(path) else read_broad
    return _read_log


def _require_one_log(folder: Path) -> None:
    """Refuse a folder that holds several recordings, or none, or one that is not among its own files."""
    found, own = find_recordings(folder), files_in(folder)
    if found == [folder]:
        return
    each = (path for path in found if path.is_dir() or _reader(path) is not _read_log or is_whole(path))
    whole = list(islice(each, 2))
    if own and len(whole) < 2 and all(path in own and _reader(path) is _read_log for path in whole):
        return
    advice = f"give one recording, such as {(whole or found)[0]}" if found else "there is no recording in it"
    raise RecordingError(f"{folder} is a folder; {advice}")


def _read_log(path: Path, **options: Any) -> Recording:
    given = Options(**options)
    return read_fields(path, given) if names_fields(path, given) else read_log(path, given)
