"""KITTI's raw drives (Geiger, Lenz, Stiller and Urtasun, 2013): the ``oxts`` folder, or ai-imu-dr's file."""

import io
import pickle
from collections import OrderedDict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pymap3d
import torch
from numpy import ndarray

from ... import limits
from ...journey import Aid, journey, wxyz
from ...recording import Recording, RecordingError, warn
from ...tables.cells import Notation
from ...tables.text import TextFile

ENDING = "_extract.p"
_KARLSRUHE = (49.0, 8.42, 160.0)
_FIX_INTERVAL, _FIX_DEVIATIONS = 1.0, (0.05, 0.05, 0.1)  # s and m
_DRIVING, _MOST_CRAB = 3.0, 10.0  # m/s and degrees
_WIDTHS = {"u": 6, "p_gt": 3, "v_gt": 3, "ang_gt": 3}


class _TensorsOnly(pickle.Unpickler):
    """A pickle can name any function. This one may only rebuild tensors."""

    def find_class(self, module: str, name: str) -> Any:
        allowed = {
            "collections.OrderedDict": OrderedDict,
            "torch.storage._load_from_bytes": lambda data: torch.load(io.BytesIO(data), weights_only=True),
            "torch._utils._rebuild_tensor_v2": lambda storage, first, shape, strides, *_: (
                torch.empty(0, dtype=storage.dtype).set_(storage).as_strided(shape, strides, first)
            ),
        }
        if f"{module}.{name}" not in allowed:
            raise pickle.UnpicklingError(f"it asks for {module}.{name}")
        return allowed[f"{module}.{name}"]


def read_kitti(path: str | Path, aids: Sequence[str] | None = None) -> Recording:
    """One drive. It has no raw fixes, so its position is the truth's, once a second."""
    path = Path(path)
    limits.check_file(path)
    with path.open("rb") as file:
        try:
            drive = _TensorsOnly(file).load()
            # Samples are stored out of order here and there, with their right times.
            times, order = np.unique(drive["t"].double().numpy(), return_index=True)
            imu, track, velocity, angles = (
                drive[name].double().numpy().reshape(len(drive["t"]), width)[order]
                for name, width in _WIDTHS.items()
            )
        except Exception as error:  # what a damaged pickle raises depends on where the damage is
            raise RecordingError(f"{path} is damaged or is not a KITTI drive ({error})") from None
    places = np.stack(pymap3d.enu2geodetic(*track.T, *_KARLSRUHE), 1)
    spread = np.tile(_FIX_DEVIATIONS, (len(times), 1))
    recording = _drive(path, times, np.c_[imu, places, angles, velocity], spread, aids)
    return replace(recording, name=path.name.removesuffix(ENDING))


def oxts_folder(path: Path) -> Path | None:
    """The ``oxts`` that a path means, if it is that folder, its ``timestamps.txt`` or the drive's folder."""
    folders = [path.parent] if path.name == "timestamps.txt" else [path / "oxts", path]
    for folder in (x for x in folders if (x / "timestamps.txt").is_file()):
        first = next((folder / "data").glob("[0-9]*.txt"), None)
        # A lidar's folder has the same layout, with far longer files.
        if first and (folder.resolve().name == "oxts" or first.stat().st_size < 2000):
            return folder
    return None


def read_oxts(path: str | Path, aids: Sequence[str] | None = None) -> Recording:
    """A file of 30 numbers for each line of ``timestamps.txt``. As in ``read_kitti``, the fixes are the truth's."""
    folder = oxts_folder(Path(path)) or Path(path)
    clock, files = folder / "timestamps.txt", sorted((folder / "data").glob("[0-9]*.txt"))
    lines, stamps, rows = [line for line in TextFile(clock).lines() if line.strip()], [], []
    for file in files:
        if (
            not file.stem.isdecimal()
            or int(file.stem) >= len(lines)
            or len(files) != len(lines) != int(files[-1].stem) + 1
        ):
            raise RecordingError(
                f"{clock} has {len(lines)} times, and the files in data end with {files[-1].name}"
            )
        try:
            stamps.append(Notation().date(lines[int(file.stem)]))
        except ValueError:
            raise RecordingError(
                f"{clock}: {lines[int(file.stem)].strip()[:40]!r} is not a date and a time"
            ) from None
        try:
            rows.append(np.array("".join(TextFile(file).lines()).split(), float).reshape(30))
        except ValueError:
            raise RecordingError(f"{file} does not hold the 30 numbers of an OXTS packet") from None
    times, order = np.unique([float(stamp - stamps[0]) for stamp in stamps], return_index=True)
    table = np.array(rows)[order]
    # wx, wy, wz, ax, ay, az; lat, lon, alt, roll, pitch, yaw; ve, vn, vu. The accuracy is for north and east.
    columns = table[:, [17, 18, 19, 11, 12, 13, 0, 1, 2, 3, 4, 5, 7, 6, 10]]
    recording = _drive(folder, times, columns, table[:, 23:24] * [1, 1, np.nan], aids)
    drive = folder.resolve().parent if folder.resolve().name == "oxts" else folder.resolve()
    return replace(recording, name=drive.name, start_ns=int(min(stamps) * 10**9), sources=(clock, *files))


def _drive(
    path: Path, times: ndarray, table: ndarray, spread: ndarray, aids: Sequence[str] | None
) -> Recording:
    from scipy.spatial.transform import Rotation

    if len(times) < 2 or not np.isfinite(np.c_[times, table]).all():
        raise RecordingError(f"{path} is empty, or holds numbers that are not finite")
    limits.check_span(path, times[-1] - times[0])
    imu, places, angles, velocity = (x.copy() for x in np.hsplit(table, [6, 9, 12]))
    attitude = Rotation.from_euler("xyz", angles)
    truth = np.c_[places, wxyz(attitude.as_quat()), velocity]
    speed = np.linalg.norm(velocity, axis=1)
    ahead = np.abs(attitude.inv().apply(velocity)[:, 0])[speed > _DRIVING] / speed[speed > _DRIVING]
    # Without aids there is no track to score, and no heading either.
    if aids and len(ahead) and (crab := np.degrees(np.arccos(min(np.median(ahead), 1)))) > _MOST_CRAB:
        warn(f"{path}: by its ground truth the car points {crab:.0f}° off its track, so that is not used")
        truth[:] = np.nan
    fixes = np.unique((times - times[0]) // _FIX_INTERVAL, return_index=True)[1]
    sensors = {"position": Aid(times[fixes], places[fixes], spread[fixes])}
    return journey(path.name, times, imu, sensors, truth, aids, [path])
