"""An IMU's samples with the sensors that aid it, for the simulator and the readers of data sets with a true track."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from numpy import ndarray

from .placing import side_by_side
from .recording import Recording
from .streams import Stream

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

    def ticks(seconds: ndarray) -> ndarray:
        return ((seconds - times[0]) * 1e9).round().astype(np.int64)

    def stream(aid: str) -> Stream:
        stamps, readings, reported = sensors[aid]
        readings = readings.reshape(len(stamps), AIDS[aid])
        whole = Stream(
            aid, name, aid, ticks(stamps), readings, None, np.broadcast_to(reported, readings.shape)
        )
        return whole.only(np.argsort(stamps, kind="stable"))

    streams = [(AIDS[aid], stream(aid) if aid in sensors else None) for aid in aids or ["magnetometer"]]
    tensor = torch.from_numpy
    rows = {key: tensor(x) for key, x in side_by_side(ticks(times), streams).items() if x is not None}
    return Recording(
        tensor(times - times[0]),
        tensor(imu),
        rows["outputs"],
        None if truth is None else tensor(truth if aids else truth[:, 3:7].copy()),
        context=rows["context"] if aids else None,
        accuracy=rows.get("accuracy") if aids else None,
        name=name,
        start_ns=round(times[0] * 1e9),
        true_heading=bool(aids) or "magnetometer" in sensors,
        sources=tuple(sources),
    )


def wxyz(quaternions: ndarray) -> ndarray:
    """From SciPy's order."""
    return np.roll(quaternions, 1, -1)
