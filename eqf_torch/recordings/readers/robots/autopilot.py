"""What the logs of autopilots have in common. Axes stay forward-right-down, and the clock is the autopilot's."""

from collections.abc import Collection, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy import ndarray

from ...frames import swap_enu_ned
from ...streams import ONBOARD, Fixes, Stream, from_messages
from ..options import Topics, some
from .library import damage

GNSS = ("position", "velocity")
SENSORS = ("gyro", "acc", "mag", "barometer", *GNSS)
Messages = dict[str, ndarray]  # the messages of one kind, by field


class Estimate(NamedTuple):
    """Where a part of the autopilot's own estimate is logged, and in what unit."""

    kind: str
    fields: tuple[str, ...]
    unit: float | tuple[float, ...] = 1


class Autopilot:
    """A log, which is read when it is opened. A second instance of a kind is named as in ``IMU[1]``.

    Only the fields that give our sensors need be kept, but every number is of the kinds in ``whole``.
    """

    what: str
    attitude: Estimate  # a quaternion, or roll, pitch and yaw, in north-east-down
    position: Estimate  # latitude, longitude and height above sea level
    data: dict[str, Messages]

    def __init__(self, path: Path, source: str, whole: Collection[str] = ()) -> None:
        self.source = source
        with damage(source, self.what):
            self.data = self._read(path, whole)

    @classmethod
    def read(cls, path: Path, source: str, wanted: Collection[str], topics: Topics) -> list[Stream]:
        """The wanted sensors, each from the best kind of message, and the autopilot's own estimate."""
        log = cls(path, source)
        topics.named([name for name, fields in log.data.items() if fields])
        topics.contents.append(f"Its topics are {some(sorted(log.data))}")
        picked = topics.pick(source, {sensor: log.offers(sensor) for sensor in SENSORS if sensor in wanted})
        return [x for name, sensors in picked.items() for x in log.streams(name, sensors)] + log.onboard()

    def offers(self, sensor: str) -> dict[str, int]:
        """The kinds of message that give a sensor, and the doubt about each. A receiver with no fix comes last."""
        with damage(self.source, self.what):
            return {
                name: doubt + 100 * (sensor in GNSS and not (self._fixes(name).dimensions >= 2).any())
                for name, doubt in self._offers(sensor).items()
            }

    def streams(self, name: str, sensors: Sequence[str]) -> list[Stream]:
        """These sensors, from one kind of message."""
        with damage(self.source, self.what):
            if sensors[0] in GNSS:
                return self._fixes(name).streams(self.source, name, sensors)
            return self._streams(name, sensors)

    def onboard(self) -> list[Stream]:
        """Its estimate in the world east-north-up, with heights from the same datum as those of the fixes."""
        offers, found, geoid = self.offers("position"), [], 0.0
        with damage(self.source, self.what):
            if offers and (fixes := self._fixes(min(offers, key=offers.__getitem__))).ellipsoidal:
                gaps = (fixes.place[:, 2] - fixes.sea)[fixes.dimensions >= 3]
                geoid = float(np.median(gaps)) if len(gaps) else 0.0
            for sensor, (kind, fields, unit) in zip(ONBOARD, (self.attitude, self.position), strict=True):
                if self.data.get(kind, {}).keys() >= set(fields):
                    values = self.columns(kind, *fields) * unit
                    if sensor == "onboard_attitude":
                        values = swap_enu_ned(values if len(fields) == 4 else _from_angles(values))
                    else:
                        values = np.where(
                            np.c_[values[:, :2].any(axis=1)], values + np.r_[0, 0, geoid], np.nan
                        )
                    found += from_messages(self.source, kind, self.ticks(kind), {sensor: values})
        return found

    def columns(self, name: str, *fields: str) -> ndarray:
        return np.stack([self.data[name][field] for field in fields], axis=1).astype(np.float64)

    def ticks(self, name: str) -> ndarray:
        raise NotImplementedError

    def _read(self, path: Path, whole: Collection[str]) -> dict[str, Messages]:
        raise NotImplementedError

    def _offers(self, sensor: str) -> dict[str, int]:
        raise NotImplementedError

    def _fixes(self, name: str) -> Fixes:
        raise NotImplementedError

    def _streams(self, name: str, sensors: Sequence[str]) -> list[Stream]:
        raise NotImplementedError

    def _ranked(self, shown_by: dict[str, str]) -> dict[str, int]:
        """The doubt about each instance of these kinds that has the field which shows a sensor. The best is first."""
        split = ((name, *name.rstrip("]").partition("[")) for name in self.data)
        return {
            name: 10 * list(shown_by).index(kind) + int(instance or 0)
            for name, kind, _, instance in split
            if shown_by.get(kind) in self.data[name]
        }


def _from_angles(angles: ndarray) -> ndarray:
    """The wxyz quaternions of roll, pitch and yaw in radians."""
    (cr, cp, cy), (sr, sp, sy) = np.cos(angles.T / 2), np.sin(angles.T / 2)
    w, x = cr * cp * cy + sr * sp * sy, sr * cp * cy - cr * sp * sy
    return np.c_[w, x, cr * sp * cy + sr * cp * sy, cr * cp * sy - sr * sp * cy]
