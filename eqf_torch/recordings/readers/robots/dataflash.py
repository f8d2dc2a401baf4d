"""ArduPilot's DataFlash logs, through ``pymavlink``."""

import re
from array import array
from collections.abc import Collection, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np
from numpy import ndarray

from ...recording import warn
from ...streams import Fixes, Stream, along_course, from_messages
from .autopilot import GNSS, Autopilot, Estimate, Messages
from .library import library, quietly

# With this bit of this parameter, the receiver's height is above the ellipsoid and not above sea level.
GPS_OPTIONS, ELLIPSOID = "GPS_DRV_OPTIONS", 1 << 4
# Older logs have a message for each instance, as IMU2; newer ones a field, as IMU[1]. The first is the default.
_MESSAGES = re.compile(r"(IMU|MAG|BAR|GPS|GPA)(?:O|(\d))?|UBX3|ATT|POS")
_SENSORS = {"gyro": "IMU", "acc": "IMU", "mag": "MAG", "barometer": "BAR"} | dict.fromkeys(GNSS, "GPS")
_FIELDS = re.compile(
    r"Time[UM]S|T|(?:Gyr|Acc|Mag)[XYZ]|Health|H|Alt|Status|Lat|Lng|Spd|GCrs|VZ|U|[HVShvs]Acc|VV|Und|AEl"
    r"|Roll|Pitch|Yaw"
)
_INSTANCES = ("I", "Instance", "C")  # C is the core of the autopilot's own filter
_IN_USE = "GPS.U"  # stands for whichever receiver the field U marks, which can change in flight
_SPARE = 528  # bytes that a log on a flash chip may have after its last message


class DataFlash(Autopilot):
    what = "a DataFlash log"
    attitude = Estimate("ATT", ("Roll", "Pitch", "Yaw"), np.pi / 180)
    position = Estimate("POS", ("Lat", "Lng", "Alt"))

    def ticks(self, name: str) -> ndarray:
        data = self.data[name]
        # In old GPS messages TimeMS is the time of the week, and T is the autopilot's.
        if "TimeUS" in data:
            return data["TimeUS"] * 1e3
        return data["T" if "T" in data and "Lat" in data else "TimeMS"] * 1e6

    def _read(self, path: Path, whole: Collection[str]) -> dict[str, Messages]:
        module = library("pymavlink.DFReader", self.source)
        with path.open("rb") as file:
            binary = file.read(3) != b"FMT"

        class InOrder(module.DFReader_binary if binary else module.DFReader_text):  # type: ignore[misc]
            """Without the index, which ends at the first damage, and the search for a date."""

            def init_clock(self, *_: Any, **__: Any) -> None: ...

            if binary:
                init_arrays = init_arrays_fast = init_clock

        found: dict[str, dict[str, array]] = {}
        used, self._options = 0, []
        with quietly(), closing(InOrder(str(path))) as log:
            while (message := log.recv_msg()) is not None:
                used += message.fmt.len
                name = kind = message.get_type()
                if kind == "PARM" and message.Name == GPS_OPTIONS:
                    self._options.append((getattr(message, "TimeUS", 0) * 1e3, int(message.Value)))
                if kind not in whole and not _MESSAGES.fullmatch(kind):
                    found.setdefault(name, {})
                    continue
                number = next((getattr(message, x) for x in _INSTANCES if x in message.fmt.colhash), 0)
                name += f"[{number}]" * (
                    isinstance(number, int) and number != 0
                )  # a controller's I is a float
                if name not in found:
                    numbers = (x for x in message.fmt.columns if isinstance(getattr(message, x), int | float))
                    found[name] = {x: array("d") for x in numbers if kind in whole or _FIELDS.fullmatch(x)}
                for field, values in found[name].items():
                    values.append(getattr(message, field))
            left, end = path.stat().st_size - used, log.data_map[used : used + 2] if binary else b""
        if (binary and left >= _SPARE) or (end and b"\xa3\x95".startswith(end)):
            fault = "damaged" if left >= _SPARE else "cut short"
            warn(f"{self.source} is {fault}; what could be read of it was used")
        return {name: {x: np.frombuffer(y) for x, y in fields.items()} for name, fields in found.items()}

    def _offers(self, sensor: str) -> dict[str, int]:
        ours = (name for name in self.data if _MESSAGES.fullmatch(name.partition("[")[0]))
        offers = {name: _instance(name) for name in ours if name[:3] == _SENSORS[sensor]}
        return offers | ({_IN_USE: -1} if sensor in GNSS and set(self._in_use()) - {"GPS"} else {})

    def _in_use(self) -> dict[str, ndarray]:
        marks = {
            name: data["U"] != 0 for name, data in self.data.items() if name[:3] == "GPS" and "U" in data
        }
        return {name: used for name, used in marks.items() if used.any()}

    def _fixes(self, name: str) -> Fixes:
        if name == _IN_USE:
            each = [[x[used] for x in self._fixes(one)] for one, used in self._in_use().items()]
            joined = [np.concatenate(parts) for parts in zip(*each, strict=True)]
            return Fixes(*(x[np.argsort(joined[0], kind="stable")] for x in joined))
        data, ticks = self.data[name], self.ticks(name)
        more, unknown = self._beside(name), ticks * np.nan
        height = more["AEl"] if "AEl" in more else data["Alt"] - more.get("Und", np.nan)
        if not np.nan_to_num(more.get("AEl", more.get("Und", 0))).any():  # zero stands for not known
            height = unknown
        if self._options and (height is not unknown or not more.keys() & {"AEl", "Und"}):
            since, bits = np.array(self._options).T
            option = bits.astype(int)[(np.searchsorted(since, ticks, "right") - 1).clip(0)] & ELLIPSOID
            height = np.where(option, data["Alt"], height)
        across, vertical, speed = (more.get(f"{x}Acc", more.get(f"{x.lower()}Acc", unknown)) for x in "HVS")
        up = np.where(more.get("VV", 1) == 0, np.nan, -data.get("VZ", unknown))
        place, velocity = np.c_[data["Lat"], data["Lng"], height], along_course(data["Spd"], data["GCrs"], up)
        spread = np.c_[across, across, vertical]
        return Fixes(ticks, data["Status"], place, data["Alt"], spread, velocity, np.c_[speed, speed, speed])

    def _streams(self, name: str, sensors: Sequence[str]) -> list[Stream]:
        data, found = self.data[name], {}
        for sensor in sensors:
            fields = ["Alt"] if sensor == "barometer" else [sensor[:3].title() + axis for axis in "XYZ"]
            found[sensor] = self.columns(name, *fields) / (10 if sensor == "mag" else 1)  # µT
            if (health := data.get("Health", data.get("H"))) is not None:
                found[sensor][health == 0] = np.nan
        return from_messages(self.source, name, self.ticks(name), found, signed=True)

    def _beside(self, name: str) -> Messages:
        """The accuracies of each fix, from the nearest of the messages that hold them."""
        holders = (x for x, fields in self.data.items() if x.startswith(("GPA", "UBX3")) and fields)
        if not (names := [x for x in holders if _instance(x.replace("UBX3", "UBX")) == _instance(name)]):
            return {}
        ticks, own = self.ticks(name), self.ticks(min(names))
        order = np.argsort(own, kind="stable")
        nearest = order[np.searchsorted((own[order][1:] + own[order][:-1]) / 2, ticks)]
        near = abs(own[nearest] - ticks) < 1e9
        return {field: np.where(near, x[nearest], np.nan) for field, x in self.data[min(names)].items()}


def _instance(name: str) -> int:
    number = re.search(r"(\[?)(\d+)\]?$", name)
    return int(number[2]) - (not number[1]) if number else 0
