"""The UTIAS "Starry Night" data set, as 3D bearings to landmarks."""

from pathlib import Path

import numpy as np
import torch

from ... import limits
from ...recording import Recording, RecordingError
from ...resample import unit
from .matlab import MatFile


def read_starry_night(path: str | Path) -> Recording:
    """The run in ``dataset3.mat``, as the left camera saw it. Everything is in that camera's frame.

    Inputs are the camera's angular rate, then its linear velocity. Outputs are ``(20, T, 3)`` unit bearings,
    NaN when a landmark is out of view. The truth is each landmark's position, and the sightings are scored.
    """
    from scipy.spatial.transform import Rotation  # slow to import, and needed only here

    path = Path(path)
    file = MatFile(path)
    times = file.array("t", -1)
    if not (np.diff(times) >= 0).all():
        raise RecordingError(f"{path}: t goes backwards at sample {(np.diff(times) < 0).argmax() + 2}")
    limits.check_span(path, times[-1] - times[0])
    rate, velocity = (file.array(name, 3, len(times)).T for name in ("w_vk_vk_i", "v_vk_vk_i"))
    to_camera, lever = file.array("C_c_v", 3, 3), file.array("rho_v_c_v", 3)
    inputs = np.c_[rate @ to_camera.T, (velocity + np.cross(rate, lever)) @ to_camera.T]

    u, v = file.array("y_k_j", 4, len(times), -1, gaps=True)[:2].transpose(0, 2, 1)
    fu, fv, cu, cv = (file.array(name) for name in ("fu", "fv", "cu", "cv"))
    seen = (u != -1) & (v != -1) & np.isfinite(u + v)
    outputs = unit(np.stack([(u - cu) / fu, (v - cv) / fv, np.where(seen, 1.0, np.nan)], axis=-1))

    truth = None
    if "theta_vk_i" in file:
        to_world = Rotation.from_rotvec(file.array("theta_vk_i", 3, len(times)).T).as_matrix()
        offsets = file.array("rho_i_pj_i", 3, len(u)).T[:, None] - file.array("r_i_vk_i", 3, len(times)).T
        truth = torch.from_numpy((np.einsum("tji,ntj->nti", to_world, offsets) - lever) @ to_camera.T)
    return Recording(
        torch.from_numpy(times - times[0]),
        torch.from_numpy(inputs),
        torch.from_numpy(outputs).contiguous(),
        truth,
        scored=torch.from_numpy(seen),
        name=path.stem,
        labels=tuple(range(1, len(u) + 1)),
        start_ns=round(times[0] * 1e9),
        sources=(path,),
    )
