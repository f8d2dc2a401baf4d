"""Sensors on their own clocks to the rows of the IMU."""

from dataclasses import replace

import numpy as np
from numpy import ndarray

from .streams import Stream

_OLDEST = 1.0  # seconds: a measurement that waits longer for a row, in a hole of the IMU, is dropped


def placed(ticks: ndarray, stream: Stream) -> tuple[ndarray, ndarray, ndarray]:
    """Each sample on the first row at or after it, the latest winning: its values, accuracy and age."""
    row = np.searchsorted(ticks, stream.ticks)
    age = (ticks[row.clip(max=len(ticks) - 1)] - stream.ticks) / 1e9
    step = (ticks[1] - ticks[0]) / 1e9 if len(ticks) > 1 else 0.0
    kept = (age >= 0) & (age <= np.where(row == 0, min(step, _OLDEST), _OLDEST))
    kept &= np.diff(row, append=len(ticks) + 1) > 0
    values, accuracy = np.full((2, len(ticks), stream.values.shape[1]), np.nan)
    ages = np.zeros(len(ticks))
    values[row[kept]], ages[row[kept]] = stream.values[kept], age[kept]
    if stream.accuracy is not None:
        reported = stream.accuracy[kept]
        accuracy[row[kept]] = np.where(
            (reported > 0) & np.isfinite(reported + stream.values[kept]), reported, np.nan
        )
    return values, accuracy, ages


def side_by_side(ticks: ndarray, aids: list[tuple[int, Stream | None]]) -> dict[str, ndarray | None]:
    """The outputs, accuracy and context of a recording, from the width and the stream of each aid."""
    outputs = np.full((len(ticks), sum(width for width, _ in aids)), np.nan)
    accuracy, ages, start = outputs.copy(), np.zeros((len(ticks), len(aids))), 0
    for index, (width, stream) in enumerate(aids):
        if stream is not None and len(stream.ticks):
            found = placed(ticks, replace(stream, values=stream.in_si()))
            outputs[:, start : start + width], accuracy[:, start : start + width], ages[:, index] = found
        start += width
    return {"outputs": outputs, "accuracy": None if np.isnan(accuracy).all() else accuracy, "context": ages}
