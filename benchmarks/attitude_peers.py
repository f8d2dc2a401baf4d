"""The orientation filters that ours is compared with. Each gives wxyz quaternions to east-north-up."""

import numpy as np
import torch
from scipy.spatial.transform import Rotation

from eqf_torch.recordings import Recording

MADGWICK_GAIN = 0.12
MAHONY_GAINS = {"k_P": 0.74, "k_I": 0.0012}


def _signals(recording: Recording) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
    parts = recording.inputs[:, :3], recording.inputs[:, 3:], recording.outputs
    return float(recording.times.diff().median()), *(np.ascontiguousarray(part.numpy()) for part in parts)


def vqf(recording: Recording) -> torch.Tensor:
    """Online VQF with its default settings."""
    from vqf import VQF

    dt, gyro, acc, mag = _signals(recording)
    if np.isnan(mag).all():
        return torch.from_numpy(VQF(dt).updateBatch(gyro, acc)["quat6D"])
    return torch.from_numpy(VQF(dt).updateBatch(gyro, acc, mag)["quat9D"])


def _stepped(peer, north: list[float], recording: Recording) -> torch.Tensor:
    """Run a filter of `ahrs`, in whose world north is `north`, from the first sample's orientation."""
    dt, gyro, acc, mag = _signals(recording)
    up, weights = [0, 0, 1], [np.inf, 1]
    quaternion = Rotation.align_vectors([up, north], [acc[0], mag[0]], weights)[0].as_quat(scalar_first=True)
    track = np.empty((len(gyro), 4))
    for k in range(len(gyro)):
        track[k] = quaternion = np.asarray(peer.updateMARG(quaternion, gyro[k], acc[k], mag[k], dt=dt))
    to_enu = Rotation.align_vectors([up, [0, 1, 0]], [up, north])[0]
    return torch.from_numpy(
        (to_enu * Rotation.from_quat(track, scalar_first=True)).as_quat(scalar_first=True)
    )


def madgwick(recording: Recording) -> torch.Tensor:
    from ahrs.filters import Madgwick

    return _stepped(Madgwick(gain=MADGWICK_GAIN), [1, 0, 0], recording)


def mahony(recording: Recording) -> torch.Tensor:
    from ahrs.filters import Mahony

    return _stepped(Mahony(**MAHONY_GAINS), [0, 1, 0], recording)
