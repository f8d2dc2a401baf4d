"""The MAVLink telemetry that a ground station records as ``.tlog``, through ``pymavlink``."""

import re
from array import array
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy import ndarray

from ...recording import RecordingError, warn
from ...streams import Fixes, Stream, along_course, any_pressure_height, from_messages
from ...tables.units import GRAVITY
from .autopilot import GNSS, Autopilot, Estimate, Messages
from .dataflash import ELLIPSOID, GPS_OPTIONS
from .library import library, mapped
from .ulog import EXTRAPOLATED

# The microseconds at which a packet arrived, and its header in MAVLink 1 or 2: its length, its flags and its kind.
PACKET = re.compile(rb"(?s)(\0[\0-\x0f].{6})(?:\xfe(.)()...(.)|\xfd(.)([\0\1])....(...))")
_IMUS = ("HIGHRES_IMU", "SCALED_IMU", "RAW_IMU", "SCALED_IMU2", "SCALED_IMU3")
_KINDS = {
    **{sensor: dict.fromkeys(_IMUS, f"x{sensor}") for sensor in ("gyro", "acc", "mag")},
    "barometer": {
        "SCALED_PRESSURE": "press_abs",
        "HIGHRES_IMU": "abs_pressure",
        "SCALED_PRESSURE2": "press_abs",
    },
    **{sensor: {"GPS_RAW_INT": "lat", "GPS2_RAW": "lat"} for sensor in GNSS},
}
_USED = {"HEARTBEAT", "PARAM_VALUE", "ATTITUDE", "GLOBAL_POSITION_INT"}.union(*_KINDS.values())
_UPDATED = {"mag": 0b111 << 6, "barometer": 1 << 9}  # the bits of HIGHRES_IMU.fields_updated
_AUTOPILOT, _PX4, _UNKNOWN = 1, 12, 0xFFFF  # a component, a kind of autopilot, and a speed or a course
_SLOW = 20  # Hz


class Tlog(Autopilot):
    """Each kind also has the field ``arrived``, in microseconds of the ground station's clock."""

    what = "a MAVLink telemetry log"
    attitude = Estimate("ATTITUDE", ("roll", "pitch", "yaw"))
    position = Estimate("GLOBAL_POSITION_INT", ("lat", "lon", "alt"), (1e-7, 1e-7, 1e-3))

    def ticks(self, name: str) -> ndarray:
        """On the clock of the first start. A stretch that is stamped by any other is tied by its arrival."""
        lead = min(imus := self._offers("gyro") or {name: 0}, key=imus.__getitem__)
        own, arrived, runs = _runs(self.data[lead])
        lags = [np.median((arrived - own)[run]) for run in runs]
        shifts = np.array(lags) - lags[0]
        own, arrived, runs = _runs(self.data[name])
        for run in runs:
            shift = np.median((arrived - own)[run]) - lags[0]
            same = shifts[abs(shifts - shift).argmin()]
            own[run] += same if abs(same - shift) < 2e6 else shift
        return own.clip(max=9e15).astype(np.int64) * 1000

    def _read(self, path: Path, whole: Collection[str]) -> dict[str, Messages]:
        senders: dict[tuple[int, int], dict[str, dict[str, array]]] = defaultdict(dict)
        self._others: dict[str, Messages] = {}
        for arrived, message in self._packets(path, {*_USED, *whole}):
            found, name = senders[message.get_srcSystem(), message.get_srcComponent()], message.get_type()
            fields = {"arrived": arrived} | {
                x: y for x, y in message.to_dict().items() if isinstance(y, int | float)
            }
            if name == "PARAM_VALUE" and message.param_id == GPS_OPTIONS:
                name = GPS_OPTIONS
            name += f"[{fields['id']}]" if name in _IMUS and fields.get("id") else ""
            for field, value in fields.items():
                found.setdefault(name, {}).setdefault(field, array("d")).append(value)
        sensing = [x for x, found in senders.items() if any(name.startswith(_IMUS) for name in found)]
        sensing = sensing or [x for x, found in senders.items() if found.keys() - {"HEARTBEAT"}]
        sensing = [x for x in sensing if x[1] == _AUTOPILOT] or sensing
        if len(systems := sorted({system for system, _ in sensing})) > 1:
            raise RecordingError(
                f"{self.source} holds the vehicles {', '.join(map(str, systems))}; take one out with "
                f"mavlogdump.py -q --source-system {systems[0]} -o one.tlog {self.source}"
            )
        data = self._others
        for name, kept in senders[sensing[0]].items() if sensing else ():
            data[name] = {field: np.frombuffer(values) for field, values in kept.items()}
            # A fix is sent again until there is a new one, and two links deliver everything twice.
            fresh = np.diff(_runs(data[name])[0], prepend=-1) != 0
            data[name] = {field: values[fresh] for field, values in data[name].items()}
        return data

    def _packets(self, path: Path, kinds: Collection[str]) -> Iterator[tuple[int, Any]]:
        """The sound packets of these kinds. Only they are decoded, which is the slow part."""
        dialect = library("pymavlink.dialects.v20.ardupilotmega", self.source)
        link, at, sound = dialect.MAVLink(None), 0, 0
        with mapped(path) as data:
            while match := PACKET.search(data, at):
                length, signed, number = (
                    int.from_bytes(match[k] or match[k + 3] or b"", "little") for k in (2, 3, 4)
                )
                at, known = match.end() + length + 2 + 13 * signed, dialect.mavlink_map.get(number)
                if known and known.msgname in kinds:
                    try:
                        yield int.from_bytes(match[1], "big"), link.decode(bytearray(data[match.end(1) : at]))
                    except dialect.MAVError:
                        at = match.start() + 1
                        continue
                elif known:
                    self._others[known.msgname] = {}
                sound += at - match.start()
            if not sound:
                raise ValueError("it has no packets")
            if sound != len(data):
                warn(f"{self.source} is cut short or damaged; what could be read of it was used")

    def _offers(self, sensor: str) -> dict[str, int]:
        return self._ranked(_KINDS[sensor])

    def _fixes(self, name: str) -> Fixes:
        data, kind = self.data[name], self.data[name]["fix_type"]
        if _PX4 in self.data.get("HEARTBEAT", {}).get("autopilot", ()):  # to MAVLink, the same number is PPP
            kind = kind * (kind != EXTRAPOLATED)
        options = int(self.data.get(GPS_OPTIONS, {}).get("param_value", [0])[-1])
        height = "alt" if options & ELLIPSOID and data["alt_ellipsoid"].any() else "alt_ellipsoid"
        place = self.columns(name, "lat", "lon", height) / [1e7, 1e7, 1e3]
        speed, course = (np.where(data[x] == _UNKNOWN, np.nan, data[x] / 100) for x in ("vel", "cog"))
        spread = self.columns(name, "h_acc", "h_acc", "v_acc", *["vel_acc"] * 3) / 1e3
        velocity = along_course(speed, course)
        return Fixes(self.ticks(name), kind, place, data["alt"] / 1e3, spread[:, :3], velocity, spread[:, 3:])

    def _streams(self, name: str, sensors: Sequence[str]) -> list[Stream]:
        data, ticks, found = self.data[name], self.ticks(name), {}
        # To SI and µT, from SI and gauss, or else from mrad/s, mg and milligauss.
        sizes = (1, 1, 100) if name.startswith("HIGHRES") else (1e-3, GRAVITY / 1000, 0.1)
        for sensor in sensors:
            if sensor == "barometer":
                values = any_pressure_height(self.columns(name, _KINDS[sensor][name.partition("[")[0]]))
            else:
                values = (
                    self.columns(name, *(axis + sensor for axis in "xyz")) * sizes[list(_KINDS).index(sensor)]
                )
            if sensor in _UPDATED:
                updated = data.get("fields_updated", 0 * ticks).astype(int)
                values[~values.any(axis=1) | (updated.any() & (updated & _UPDATED[sensor] == 0))] = np.nan
            found[sensor] = values
        streams = from_messages(self.source, name, ticks, found, signed=True)
        if "gyro" in sensors and len(ticks) > 1 and (rate := 1e9 / np.median(np.diff(ticks))) < _SLOW:
            note = (
                f"the IMU was sent at only {rate:.2g} Hz, too seldom for quick motion; prefer the onboard log"
            )
            return [replace(x, note=note) if x.sensor == "gyro" else x for x in streams]
        return streams


def _runs(data: Messages) -> tuple[ndarray, ndarray, list[ndarray]]:
    """The stamps and the arrivals in microseconds, and the stretches between the restarts of the stamps' clock."""
    own = data["time_usec"] if "time_usec" in data else data.get("time_boot_ms", 0 * data["arrived"]) * 1e3
    own = np.where(own > 0, own, data["arrived"]) if (own == 0).sum() > 1 or len(own) == 1 else own.copy()
    steps = np.diff(own)
    return (
        own,
        data["arrived"],
        np.split(np.arange(len(own)), 1 + np.flatnonzero((steps < -2e6) | (steps > 1e11))),
    )
