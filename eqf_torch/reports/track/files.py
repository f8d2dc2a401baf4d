"""A track as a table, as a TUM trajectory, or as GPX."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import datetime, timezone
from pathlib import Path
from typing import TextIO

import numpy as np
import pymap3d

from ...files import atomic_write
from ...recordings.writer import csv_output
from ..reporter import Table

_DEGREE_DIGITS, _DIGITS = 13, 7
_GPX_INTERVAL = 200_000_000  # ns between points; maps have no use for an IMU's rate
_UNIX = (946684800, 4102444800)  # the seconds of the years 2000 to 2099


@contextmanager
def track_output(path: Path, to_utc_ns: int = 0) -> Iterator[Callable[[Table], None]]:
    """Open the file in the format that its name asks for, and give the function that appends to it.

    `to_utc_ns` is the recording's. Only GPX uses it, as the other formats keep the log's own clock.
    """
    kinds: dict[str, type[_Tum] | type[_Gpx]] = {".tum": _Tum, ".gpx": _Gpx}
    kind = kinds.get(path.suffix.lower())
    if kind is None:
        with csv_output(path, digits=_DEGREE_DIGITS) as table:
            yield lambda chunk: table.write(chunk.ticks, _rounded(chunk.columns))
        return
    with atomic_write(path) as temporary, open(temporary, "w", encoding="utf-8") as file:
        track = kind(file)
        shift = to_utc_ns if kind is _Gpx else 0
        yield lambda chunk: track.write(chunk._replace(ticks=chunk.ticks + shift))
        file.write(track.ENDING)


def _rounded(columns: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Only latitude and longitude need all the digits."""
    return {
        name: values if name in ("lat", "lon") else values.round(_DIGITS + 2)
        for name, values in columns.items()
    }


def _started(table: Table, *names: str) -> tuple[np.ndarray, np.ndarray]:
    values = np.stack([table.columns[name] for name in names], 1)
    started = np.isfinite(values).all(1)
    return table.ticks[started], values[started]


class _Tum:
    """`time x y z qx qy qz qw`; on the Earth, in the one east-north-up frame at the first estimate."""

    ENDING = ""

    def __init__(self, file: TextIO) -> None:
        self._file, self._origin = file, np.zeros(0)

    def write(self, table: Table) -> None:
        from scipy.spatial.transform import Rotation

        if "lat" not in table.columns:
            return self._save(*_started(table, "x", "y", "z", "qx", "qy", "qz", "qw"))
        ticks, values = _started(table, "lat", "lon", "alt", "qx", "qy", "qz", "qw")
        if not len(ticks):
            return
        if not len(self._origin):
            self._origin = values[0, :3]
            self._file.write(
                "# time x y z qx qy qz qw; east, north, up from {:.9f} {:.9f} {:.3f}\n".format(*self._origin)
            )
        metres = np.stack(pymap3d.geodetic2enu(*values.T[:3], *self._origin), 1)
        local = Rotation.from_euler(
            "xz", np.r_[[self._origin[:2]], values[:, :2]] * [-1, 1] + 90, degrees=True
        )
        turns = (local[0].inv() * local[1:] * Rotation.from_quat(values[:, 3:])).as_quat()
        self._save(ticks, np.c_[metres, turns])

    def _save(self, ticks: np.ndarray, poses: np.ndarray) -> None:
        np.savetxt(self._file, np.c_[ticks / 1e9, poses], ["%.6f", *["%.4f"] * 3, *["%.8f"] * 4])


class _Gpx:
    """A track of GPX 1.1. Heights are above the ellipsoid, and points have times if the log has a date."""

    ENDING = "</trkseg></trk>\n</gpx>\n"

    def __init__(self, file: TextIO) -> None:
        self._file, self._slot = file, np.iinfo(np.int64).min
        file.write('<?xml version="1.0" encoding="UTF-8"?>\n')
        file.write(
            '<gpx version="1.1" creator="eqf-torch" xmlns="http://www.topografix.com/GPX/1/1">\n<trk><trkseg>\n'
        )

    def write(self, table: Table) -> None:
        ticks, values = _started(table, "lat", "lon", "alt")
        slots = np.r_[self._slot, ticks // _GPX_INTERVAL]
        chosen, self._slot = slots[1:] > slots[:-1], slots[-1]
        for tick, (latitude, longitude, height) in zip(ticks[chosen] / 1e9, values[chosen], strict=True):
            time = ""
            if _UNIX[0] <= tick < _UNIX[1]:
                time = f"<time>{datetime.fromtimestamp(tick, timezone.utc):%Y-%m-%dT%H:%M:%S.%f}Z</time>"
            self._file.write(
                f'<trkpt lat="{latitude:.9f}" lon="{longitude:.9f}"><ele>{height:.3f}</ele>{time}</trkpt>\n'
            )
