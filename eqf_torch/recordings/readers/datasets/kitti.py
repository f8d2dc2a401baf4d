"""KITTI's raw drives at 100 Hz (Geiger, Lenz, Stiller and Urtasun, 2013), as ai-imu-dr prepares them."""

import io
import pickle
from collections import OrderedDict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pymap3d
import torch

from ... import limits
from ...journey import Aid, journey, wxyz
from ...recording import Recording, RecordingError, warn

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
    from scipy.spatial.transform import Rotation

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
    if len(times) < 2 or not all(np.isfinite(part).all() for part in (times, imu, track, velocity, angles)):
        raise RecordingError(f"{path} is empty, or holds numbers that are not finite")
    limits.check_span(path, times[-1] - times[0])
    places = np.stack(pymap3d.enu2geodetic(*track.T, *_KARLSRUHE), 1)
    attitude = Rotation.from_euler("xyz", angles)
    truth = np.c_[places, wxyz(attitude.as_quat()), velocity]
    speed = np.linalg.norm(velocity, axis=1)
    ahead = np.abs(attitude.inv().apply(velocity)[:, 0])[speed > _DRIVING] / speed[speed > _DRIVING]
    # Without aids there is no track to score, and no heading either.
    if aids and len(ahead) and (crab := np.degrees(np.arccos(min(np.median(ahead), 1)))) > _MOST_CRAB:
        warn(f"{path}: by its ground truth the car points {crab:.0f}° off its track, so that is not used")
        truth[:] = np.nan
    fixes = np.unique((times - times[0]) // _FIX_INTERVAL, return_index=True)[1]
    sensors = {"position": Aid(times[fixes], places[fixes], _FIX_DEVIATIONS)}
    return journey(path.name.removesuffix(ENDING), times, imu, sensors, truth, aids, [path])
