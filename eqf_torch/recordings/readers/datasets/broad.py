"""BROAD: IMU trials with optical ground truth (Laidig, Caruso, Cereatti and Seel, 2021)."""

from pathlib import Path

import numpy as np
import torch

from ... import limits
from ...recording import Recording, RecordingError
from ...resample import unit
from .matlab import MatFile


def read_broad(path: str | Path) -> Recording:
    """One trial's ``.mat`` file: gyroscope and accelerometer as inputs, and the magnetometer as the output.

    The truth is the optical quaternion, with NaN in its gaps, and the samples in movement are scored.
    A file without the magnetometer, the truth or the movement is read as far as it goes.
    """
    path = Path(path)
    file = MatFile(path)
    gyro = file.array("imu_gyr", -1, 3)
    samples, rate = len(gyro), float(file.array("sampling_rate"))
    if rate <= 0:
        raise RecordingError(f"{path}: sampling_rate is {rate}; it must be positive")
    limits.check_span(path, samples / rate)
    mag = file.array("imu_mag", samples, 3, gaps=True) if "imu_mag" in file else np.full((samples, 3), np.nan)
    return Recording(
        torch.arange(samples, dtype=torch.float64) / rate,
        torch.from_numpy(np.c_[gyro, file.array("imu_acc", samples, 3)]),
        torch.from_numpy(mag),
        torch.from_numpy(unit(file.array("opt_quat", samples, 4, gaps=True))) if "opt_quat" in file else None,
        scored=torch.from_numpy(file.array("movement", samples) != 0) if "movement" in file else None,
        name=path.stem,
        true_heading=bool(np.isfinite(mag).any()),
        sources=(path,),
    )
