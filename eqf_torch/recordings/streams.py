"""One sensor's samples on its own clock: what every reader of a sensor log gives, before they are merged."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy import ndarray

from . import limits
from .recording import warn

# The sensors that can aid an IMU, and how many numbers each measures.
AIDS = {"position": 3, "velocity": 3, "barometer": 1, "mag": 3, "speed": 1}
ONBOARD = ("onboard_attitude", "onboard_position")  # an autopilot's own estimate
SEA_LEVEL = "its heights are above sea level, and are used as if they were above the ellipsoid"


class Column(NamedTuple):
    """A table's column: its role, how the user can name it, and the size of the unit that it was read in."""

    role: str
    label: str
    size: float


@dataclass(frozen=True, eq=False)
class Stream:
    """Samples of one sensor. Streams from the same rows of a table share one ``ticks`` array.

    Attributes:
        sensor: ``gyro``, ``acc``, ``gravity``, ``quaternion``, ``scored``, or one of ``AIDS`` or ``ONBOARD``.
        source: The file, for messages.
        name: The topic or file by which the user can choose it.
        ticks: ``(N,)`` sorted nanoseconds.
        values: ``(N, dim)`` as they were written, with NaN where there is no sample.
        unit: What takes ``values`` to SI, if the log says.
        accuracy: ``(N, dim)`` reported standard deviations, in SI.
        doubt: Of two streams of one sensor, that with less is taken.
        axes: How the user can name each axis, with its minus if it was reversed.
        lines: Where each sample stands in a text file.
        named: The user named its columns.
        signed: The format fixes its sign, so that is not doubted.
        unknown: A unit that the log states and we do not know.
        note: What the user should hear if it is used.
        clock: ``gps`` if it was stamped in GPS time, now made UTC; ``day`` if it has no date.
        shift: The nanoseconds that were added to its own clock.
        columns: Those of a table that hold an aid's readings.
    """

    sensor: str
    source: str
    name: str
    ticks: ndarray
    values: ndarray
    unit: Sequence[float] | None = None
    accuracy: ndarray | None = None
    doubt: float = 0
    axes: Sequence[str] = ("x", "y", "z")
    lines: ndarray | None = None
    named: bool = False
    signed: bool = False
    unknown: str = ""
    note: str = ""
    clock: str = ""
    shift: int = 0
    columns: Sequence[Column] = ()

    @property
    def size(self) -> float:
        """The unit of the first axis."""
        return self.unit[0] if self.unit else 1.0

    def in_si(self) -> ndarray:
        return self.values * self.unit if self.unit else self.values

    def place(self, index: int) -> str:
        """Where a sample is, as a message starts."""
        if self.lines is not None:
            return f"{self.source}, line {self.lines[index]}"
        return f"{self.source}, {self.name} at {(self.ticks[index] - self.ticks[0]) / 1e9:.3f} s"

    def only(self, kept: ndarray | slice) -> "Stream":
        """Some of the samples."""
        accuracy, lines = (None if x is None else x[kept] for x in (self.accuracy, self.lines))
        return replace(self, ticks=self.ticks[kept], values=self.values[kept], accuracy=accuracy, lines=lines)

    def moved(self, shift: int) -> "Stream":
        return replace(self, ticks=self.ticks + shift, shift=self.shift + shift)

    def measured(self) -> "Stream":
        """Without the rows that hold no sample."""
        kept = ~np.isnan(self.values[:, 0])
        return self if kept.all() else self.only(kept)

    def turned(self, order: Sequence[str]) -> "Stream":
        """With its axes taken in another order and sign, such as ``y,x,-z``."""
        index, signs = ["xyz".index(name[-1]) for name in order], [1 - 2 * (name[0] == "-") for name in order]
        unit = self.unit and [self.unit[k % len(self.unit)] for k in index]
        return replace(self, values=self.values[:, index] * signs, unit=unit, axes=self.labels(index, signs))

    def labels(self, index: Sequence[int], signs: Sequence[int]) -> list[str]:
        """The names of some of its axes, each reversed where its sign is negative."""
        names = (("-" * (sign < 0) + self.axes[k]) for k, sign in zip(index, signs, strict=True))
        return [name.removeprefix("--") for name in names]


def from_messages(
    source: str,
    name: str,
    ticks: ndarray,
    sensors: Mapping[str, ndarray | tuple[ndarray, ndarray]],
    **rest: object,
) -> list[Stream]:
    """Streams from one kind of message in a binary log, which may be out of order or damaged.

    ``sensors`` has each one's values in SI, or its values and their standard deviations.
    """
    limits.check_size(f"{source}, {name},", len(ticks), 6)
    pairs = {sensor: x if isinstance(x, tuple) else (x, None) for sensor, x in sensors.items()}
    order = in_order(np.asarray(ticks, np.float64), f"{source}, {name}")
    ticks = np.asarray(ticks)[order].astype(np.int64)
    streams = []
    for sensor, (values, accuracy) in pairs.items():
        values = np.asarray(values, np.float64).reshape(len(values), -1 if len(values) else 1)[order]
        wild = abs(values) > 1e6
        if count := int(wild.any(axis=1).sum()):
            warn(f"{source}, {name}: {count} damaged sample(s) were left out")
        # A position or a velocity may lack its third part, and nothing else may lack any.
        values[
            wild.any(axis=1)
            | np.isnan(values[:, : 2 if sensor in ("position", "velocity") else None]).any(axis=1)
        ] = np.nan
        if accuracy is not None:
            accuracy = np.asarray(accuracy, np.float64)[order]
        unit = [1.0] * values.shape[1]
        streams.append(Stream(sensor, source, name, ticks, values, unit, accuracy, **rest))  # type: ignore[arg-type]
    return [stream for stream in streams if not np.isnan(stream.values).all()]


class Fixes(NamedTuple):
    """What a GNSS receiver said at each epoch, in degrees, metres and m/s, along east, north and up.

    ``dimensions`` is 2 for a fix with no height, and less for none. ``sea`` is the height above sea level, which
    stands in if that above the ellipsoid is always zero or NaN.
    """

    ticks: ndarray
    dimensions: ndarray
    place: ndarray
    sea: ndarray
    spread: ndarray
    velocity: ndarray
    velocity_spread: ndarray

    @property
    def ellipsoidal(self) -> bool:
        return bool(np.nan_to_num(self.place[:, 2]).any())

    def streams(self, source: str, name: str, wanted: Collection[str], clock: str = "") -> list[Stream]:
        solid, fixed = np.c_[self.dimensions >= 3], np.c_[self.dimensions >= 2]
        height = np.where(solid, np.c_[self.place[:, 2] if self.ellipsoidal else self.sea], np.nan)
        both = {
            "position": (np.where(fixed, np.c_[self.place[:, :2], height], np.nan), self.spread),
            "velocity": (np.where(solid, self.velocity, np.nan), self.velocity_spread),
        }
        streams = from_messages(
            source, name, self.ticks, {x: both[x] for x in both if x in wanted}, clock=clock
        )
        note = SEA_LEVEL * (not self.ellipsoidal and bool(np.nan_to_num(height).any()))
        return with_fixes(streams, source, name, "position" in wanted, note)


def with_fixes(streams: list[Stream], source: str, name: str, expected: bool, note: str = "") -> list[Stream]:
    """The streams with a note on their fixes. A receiver that never had one gives an empty stream, to say so."""
    streams = [without_unset_climb(x) if x.sensor == "velocity" else x for x in streams]
    if expected and not any(stream.sensor == "position" for stream in streams):
        return [*streams, Stream("position", source, name, np.empty(0, np.int64), np.empty((0, 3)))]
    return [replace(stream, note=note) if stream.sensor == "position" else stream for stream in streams]


def without_unset_climb(velocity: Stream) -> Stream:
    """A driver that has only a speed and a course leaves the third number at zero, which is no measurement."""
    unset = not np.nan_to_num(velocity.values[:, 2]).any()
    return replace(velocity, values=velocity.values * [1, 1, np.nan]) if unset else velocity


def in_order(ticks: ndarray, place: str) -> ndarray:
    """The samples by time, without those whose stamp is far from those of their neighbours."""
    sound = abs(ticks) < 9e18
    if len(ticks) >= 5:
        usual = abs(float(np.median(np.diff(ticks))))
        around = np.lib.stride_tricks.sliding_window_view(np.pad(ticks, 2, mode="reflect"), 5)
        sound &= abs(ticks - np.median(around, axis=1)) <= max(30e9, 20 * usual)
    if not sound.all():
        warn(f"{place}: {(~sound).sum()} sample(s) with a damaged time were left out")
    kept = np.flatnonzero(sound)
    if len(kept):
        limits.check_span(place, np.ptp(ticks[kept]) / 1e9)
    if (back := -np.diff(ticks[kept]).min(initial=0) / 1e9) > 0.1:
        warn(f"{place}: the time steps back by {back:.4g} s; the samples were sorted")
    return kept[np.argsort(ticks[kept], kind="stable")]


def pressure_height(pascals: ndarray) -> ndarray:
    """The height in metres at which the standard atmosphere has this pressure."""
    return 44_330.8 * (1 - (np.where(pascals > 0, pascals, np.nan) / 101_325) ** 0.190263)


def any_pressure_height(pressure: ndarray) -> ndarray:
    """The same with no unit. Near the ground, the size of a pressure tells Pa, hPa and kPa apart."""
    usual = np.median(pressure[pressure > 0]) if (pressure > 0).any() else 0
    return pressure_height(pressure * next((x for x in (1, 100, 1000) if 1.2e4 < usual * x < 1.1e5), np.nan))


def along_course(speed: ndarray, degrees: ndarray, up: ndarray | float = np.nan) -> ndarray:
    """East, north and up from a speed and a course. At a standstill the course need not be known."""
    course = np.radians(np.where(speed == 0, 0.0, degrees))
    return np.c_[speed * np.sin(course), speed * np.cos(course), np.broadcast_to(up, speed.shape)]
