"""Recordings and results to CSV."""

import csv
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

import numpy as np
from numpy import ndarray

from ..files import atomic_write
from .recording import Recording

_BLOCK_ROWS = 4096
_IMU_NAMES = {
    "input": [
        f"{sensor}_{axis} ({unit})" for sensor, unit in (("gyr", "rad/s"), ("acc", "m/s2")) for axis in "xyz"
    ],
    "output": ["mag_x", "mag_y", "mag_z"],
    "truth": ["qw", "qx", "qy", "qz"],
}


def write_csv(recording: Recording, path: str | Path, *, imu: bool = False, digits: int = 17) -> None:
    """Write a recording so that ``read_csv`` reads it back. The file appears whole or not at all.

    Args:
        recording: Any run.
        path: The file to write.
        imu: Name the columns as those of an IMU log, rather than ``input_0``, ``output_0`` and so on.
        digits: Significant digits; 17 lose nothing.
    """
    if recording.signals:
        raise ValueError(f"a CSV cannot hold the signal {min(recording.signals)!r}; use numpy.savez")
    samples = len(recording)
    columns: dict[str, ndarray] = {}
    labels = recording.labels or range(sum(recording.copies))
    fields = {"input": recording.inputs, "context": recording.context, "output": recording.outputs}
    fields |= {"accuracy": recording.accuracy}
    fields |= {"truth": recording.truth, "scored": recording.scored, "origin": recording.origin}
    for role, tensor in fields.items():
        if tensor is None or not tensor.numel() or (imu and role in ("context", "origin", "accuracy")):
            continue
        values = tensor.detach().cpu().double().numpy()
        each = bool(recording.copies) and role not in ("input", "context")
        for stem, part in (
            zip([f"{role}_{label}" for label in labels], values, strict=True) if each else [(role, values)]
        ):
            if role == "origin":
                part = np.r_[part.reshape(1, -1), np.full((samples - 1, part.size), np.nan)]
            part = part.reshape(samples, -1)
            names = (
                [stem]
                if role == "scored" and part.shape[1] == 1
                else [f"{stem}_{k}" for k in range(part.shape[1])]
            )
            if imu and role in _IMU_NAMES:
                names = _IMU_NAMES[role]
                if each or len(names) != part.shape[1]:
                    raise ValueError(
                        f"imu=True, but the {role} has shape {tuple(tensor.shape)}, not (T, {len(names)})"
                    )
            columns |= dict(zip(names, part.T, strict=True))
    with csv_output(path, time="time (s)", digits=digits) as output:
        output.write(clock_ns(recording), columns)


def clock_ns(recording: Recording) -> ndarray:
    """The times of a recording on its file's clock, in int64 nanoseconds."""
    return recording.start_ns + np.rint(recording.times.detach().cpu().double().numpy() * 1e9).astype(
        np.int64
    )


class CsvOutput:
    """A table that is written a part at a time: exact times in seconds, then numbers, with NaN left empty."""

    def __init__(self, file: TextIO, time: str, digits: int) -> None:
        self._file, self._time, self._digits = file, time, digits
        self._started = False

    def write(self, ticks: ndarray, columns: Mapping[str, ndarray]) -> None:
        """Append a row for each time, given in int64 nanoseconds."""
        if not self._started:
            csv.writer(self._file, lineterminator="\n").writerow(map(as_text, [self._time, *columns]))
            self._started = True
        formats = ["%d" if values.dtype.kind == "i" else f"%.{self._digits}g" for values in columns.values()]
        row = ",".join(["%s", *formats]) + "\n"
        for start in range(0, len(ticks), _BLOCK_ROWS):
            block = slice(start, start + _BLOCK_ROWS)
            cells = [map(_seconds, ticks[block].tolist()), *(x[block].tolist() for x in columns.values())]
            self._file.write("".join(map(row.__mod__, zip(*cells, strict=True))).replace("nan", ""))


@contextmanager
def csv_output(path: str | Path, *, time: str = "time", digits: int = 10) -> Iterator[CsvOutput]:
    """Open a table for writing. It takes the place of ``path`` only once it is complete."""
    with atomic_write(path) as temporary, open(temporary, "w", encoding="utf-8", newline="") as file:
        yield CsvOutput(file, time, digits)


def as_text(text: str) -> str:
    """Text that a spreadsheet will not run as a formula."""
    return f"'{text}" if re.match(r"[\t\r]|\s*[-=+@]", text) else text


def _seconds(ticks: int) -> str:
    whole, part = divmod(abs(ticks), 10**9)
    return f"{'-' * (ticks < 0)}{whole}.{f'{part:09}'.rstrip('0') or '0'}"
