"""What a live loop is given, as Python numbers and NumPy rows."""

import math
from collections.abc import Mapping, Sequence
from itertools import accumulate
from typing import Any

import numpy as np
from torch import Tensor

from ..symmetry import Sensor
from .call.clock import NANOSECOND, SHORTEST_TICKS


class Channels:
    """Where each raw sensor lies in a row. A name stands for its sensor and those after it called "name.something"."""

    def __init__(self, sensors: Sequence[Sensor]) -> None:
        self._dims = [sensor.dim for sensor in sensors]
        self._starts = [0, *accumulate(self._dims)][:-1]
        self._spans: dict[str, tuple[int, list[int]]] = {}
        for k, sensor in enumerate(sensors):
            lengths = [sensor.dim]
            for later in sensors[k + 1 :]:
                if not later.name.startswith(f"{sensor.name}."):
                    break
                lengths.append(lengths[-1] + later.dim)
            self._spans.setdefault(sensor.name, (self._starts[k], lengths))

    def fill(self, buffer: np.ndarray, readings: Mapping[str, Any], name: str) -> None:
        buffer.fill(math.nan)
        for sensor, reading in readings.items():
            if sensor not in self._spans:
                raise ValueError(f"{name} names {sensor!r}, but the sensors are {', '.join(self._spans)}")
            if reading is None:
                continue
            (start, lengths), values = self._spans[sensor], _array(reading)
            if values.ndim > 1 or values.size not in lengths:
                raise ValueError(
                    f"{name}[{sensor!r}] has shape {values.shape}, but it must be a vector of length "
                    + " or ".join(map(str, lengths))
                )
            buffer[start : start + values.size] = values

    def measured(self, output: np.ndarray) -> np.ndarray:
        """Which entries belong to a sensor that has no NaN."""
        return np.repeat(~np.logical_or.reduceat(np.isnan(output), self._starts), self._dims)


def put(buffer: np.ndarray | None, values: Any, name: str, channels: Channels | None = None) -> None:
    """Write an array, a tensor or a list; None for NaN; or, given the `channels`, a mapping by sensor name."""
    if buffer is None:
        raise ValueError(
            f"{name} is given, but this filter takes none"
            + "; use Live(..., accuracy=True)" * (name == "accuracy")
        )
    if type(values) is not np.ndarray:
        if values is None:
            buffer.fill(math.nan)
            return
        if channels is not None and type(values) is not list and isinstance(values, Mapping):
            channels.fill(buffer, values, name)
            return
        values = _array(values)
    if values.shape != buffer.shape:
        raise ValueError(f"{name} has shape {values.shape}, but it must be {buffer.shape}")
    buffer[...] = values


def _array(values: Any) -> np.ndarray:
    return values.numpy(force=True) if isinstance(values, Tensor) else np.asarray(values, dtype=float)


def as_time(time: Any, before: float | None) -> float:
    """The time as a Python number, of the same kind as the one before."""
    if type(time) not in (int, float):
        exact = time.numpy(force=True) if isinstance(time, Tensor) else np.asarray(time)
        if exact.ndim or exact.dtype.kind not in "fiu" or exact.itemsize < 8:
            raise TypeError(f"time is {time!r}; give seconds in float64, or nanoseconds as an integer")
        time = exact.item()
    if before is not None and type(time) is not type(before) and before:
        raise TypeError(f"time is {time!r} after {before!r}; keep to float seconds or to integer nanoseconds")
    return time


def timed(time: Any, before: float | None) -> tuple[float, float]:
    """The time as a Python number, and the seconds since the one before."""
    time = as_time(time, before)
    ticks = 0 * time if before is None else time - before
    if not 0 <= ticks < math.inf:
        advice = ". Give a late reading to insert" * (-math.inf < ticks < 0)
        raise ValueError(f"time is {time}, after {before}; samples must have finite times, in order{advice}")
    if type(time) is int and 0 < ticks < SHORTEST_TICKS:
        raise ValueError(
            f"time is an integer, which means nanoseconds, yet it moved by only {ticks}; give floats"
        )
    return time, ticks * unit_of(time)


def unit_of(time: float) -> float:
    """In seconds."""
    return NANOSECOND if type(time) is int else 1.0
