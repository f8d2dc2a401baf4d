"""An IMU's samples with the sensors that aid it, for the simulator and the readers of data sets with a true track."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from numpy import ndarray

from .recording import Recording

AIDS = {"position": 3, "velocity": 3, "barometer": 1, "magnetometer": 3, "speed": 1}


class Aid(NamedTuple):
    """One sensor on its own clock, in seconds."""

    times: ndarray
    values: ndarray
    deviations: ndarray | Sequence[float] | float = np.nan


def journey(
    name: str,
    times: ndarray,
    imu: ndarray,
    sensors: Mapping[str, Aid],
    truth: ndarray | None,
    aids: Sequence[str] | None,
    sources: Sequence[Path] = (),
) -> Recording:
    """The recording with these `aids`, each reading on the first sample at or after it; or, with none, for attitude.

    `truth` is latitude, longitude, height, the quaternion and the velocity east, north and up.
    """
    outputs, accuracy, ages = [], [], []
    for aid in aids or ["magnetometer"]:
        values, deviations = np.full((2, len(times), AIDS[aid]), np.nan)
        age = np.zeros(len(times))
        if aid in sensors:
            stamps, readings, reported = sensors[aid]
            rows = np.searchsorted(times, stamps - 1e-9)
            inside = (stamps >= times[0] - 1e-9) & (rows < len(times))
            rows, readings = rows[inside], readings.reshape(len(stamps), -1)
            values[rows], age[rows] = readings[inside], (times[rows] - stamps[inside]).clip(0)
            deviations[rows] = np.broadcast_to(reported, readings.shape)[inside]
        outputs.append(values)
        accuracy.append(deviations)
        ages.append(age)
    tensor = torch.from_numpy
    return Recording(
        tensor(times - times[0]),
        tensor(imu),
        tensor(np.hstack(outputs)),
        None if truth is None else tensor(truth if aids else truth[:, 3:7].copy()),
        context=tensor(np.stack(ages, 1)) if aids else None,
        accuracy=tensor(np.hstack(accuracy)) if aids else None,
        name=name,
        start_ns=round(times[0] * 1e9),
        true_heading=bool(aids) or "magnetometer" in sensors,
        sources=tuple(sources),
    )


def wxyz(quaternions: ndarray) -> ndarray:
    """From SciPy's order."""
    return np.roll(quaternions, 1, -1)
