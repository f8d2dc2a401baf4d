"""ArduPilot's DataFlash logs, through ``pymavlink``. Axes stay forward-right-down, on the autopilot's clock."""

import re
from array import array
from collections.abc import Collection, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np
from numpy import ndarray

from ...recording import warn
from ...streams import SEA_LEVEL, Stream, along_course, from_messages, with_fixes
from ..options import Topics
from .library import Messages, damage, library, quietly

# Older logs have a message for each instance, as IMU2; newer ones a field, as IMU[1]. The first is the default.
_MESSAGES = re.compile(r"(IMU|MAG|BAR|GPS|GPA)(?:O|(\d))?|UBX3")
_SENSORS = {
    "gyro": "IMU",
    "acc": "IMU",
    "mag": "MAG",
    "barometer": "BAR",
    "position": "GPS",
    "velocity": "GPS",
}
_FIELDS = re.compile(
    r"Time[UM]S|T|(?:Gyr|Acc|Mag)[XYZ]|Health|H|Alt|Status|Lat|Lng|Spd|GCrs|VZ|[HVShvs]Acc|VV|Und|AEl"
)
_INSTANCES = ("I", "Instance", "C")  # C is the core of the autopilot's own filter
_SPARE = 528  # bytes that a log on a flash chip may have after its last message


def dataflash_streams(path: Path, source: str, wanted: Collection[str], topics: Topics) -> list[Stream]:
    data = {name: fields for name, fields in dataflash_messages(path, source).items() if fields}
    offers = {sensor: dataflash_offers(data, sensor) for sensor in _SENSORS if sensor in wanted}
    topics.named(data)
    picked = topics.pick(source, offers)
    return [x for name, sensors in picked.items() for x in message_streams(source, name, data, sensors)]


def dataflash_messages(path: Path, source: str, whole: Collection[str] = ()) -> dict[str, Messages]:
    """Each kind of message, with the fields that give our sensors; or with every number, if it is in ``whole``."""
    module = library("pymavlink.DFReader", source)
    with damage(source, "a DataFlash log"), quietly():
        data, fault = _messages(module, path, whole)
    if fault:
        warn(f"{source} is {fault}; what could be read of it was used")
    return data


def dataflash_offers(data: dict[str, Messages], sensor: str) -> dict[str, int]:
    """The messages that give a sensor, and the doubt about each."""
    ours = (name for name in data if _MESSAGES.fullmatch(name.partition("[")[0]))
    return {name: _instance(name) for name in ours if name[:3] == _SENSORS[sensor]}


def message_streams(
    source: str, name: str, data: dict[str, Messages], sensors: Sequence[str]
) -> list[Stream]:
    """These sensors, from one kind of message."""
    with damage(source, "a DataFlash log"), np.errstate(invalid="ignore"):
        return _streams(source, name, data, sensors)


def _instance(name: str) -> int:
    number = re.search(r"(\[?)(\d+)\]?$", name)
    return int(number[2]) - (not number[1]) if number else 0


def _messages(module: Any, path: Path, whole: Collection[str]) -> tuple[dict[str, Messages], str]:
    """The fields that we use of each kind of message, and what is wrong with the file."""
    with path.open("rb") as file:
        binary = file.read(3) != b"FMT"

    class InOrder(module.DFReader_binary if binary else module.DFReader_text):  # type: ignore[misc]
        """Without the index, which ends at the first damage, and the search for a date."""

        def init_clock(self, *_: Any, **__: Any) -> None: ...

        if binary:
            init_arrays = init_arrays_fast = init_clock

    found: dict[str, dict[str, array]] = {}
    used = 0
    with closing(InOrder(str(path))) as log:
        while (message := log.recv_msg()) is not None:
            used += message.fmt.len
            name = kind = message.get_type()
            if kind not in whole and not _MESSAGES.fullmatch(kind):
                found.setdefault(name, {})
                continue
            number = next((getattr(message, x) for x in _INSTANCES if x in message.fmt.colhash), 0)
            name += f"[{number}]" * (isinstance(number, int) and number != 0)  # a controller's I is a float
            if name not in found:
                numbers = (x for x in message.fmt.columns if isinstance(getattr(message, x), int | float))
                found[name] = {x: array("d") for x in numbers if kind in whole or _FIELDS.fullmatch(x)}
            for field, values in found[name].items():
                values.append(getattr(message, field))
        left, end = path.stat().st_size - used, log.data_map[used : used + 2] if binary else b""
    fault = (
        "damaged" if binary and left >= _SPARE else "cut short" if end and b"\xa3\x95".startswith(end) else ""
    )
    return {name: {x: np.frombuffer(y) for x, y in fields.items()} for name, fields in found.items()}, fault


def dataflash_ticks(data: Messages) -> ndarray:
    # In old GPS messages TimeMS is the time of the week, and T is the autopilot's.
    if "TimeUS" in data:
        return data["TimeUS"] * 1e3
    return data["T" if "T" in data and "Lat" in data else "TimeMS"] * 1e6


def _streams(source: str, name: str, messages: dict[str, Messages], sensors: Sequence[str]) -> list[Stream]:
    data, note = messages[name], ""
    ticks = dataflash_ticks(data)
    found: dict[str, Any] = {}
    if name[:3] == "IMU":
        found = {
            sensor: np.stack([data[sensor[:3].title() + axis] for axis in "XYZ"], axis=1)
            for sensor in sensors
        }
    elif name[:3] == "GPS":
        more = _beside(ticks, name, messages)
        height = more["AEl"] if "AEl" in more else data["Alt"] - more.get("Und", np.nan)
        if not np.nan_to_num(more.get("AEl", more.get("Und", 0))).any():  # zero stands for not known
            height, note = data["Alt"], SEA_LEVEL
        horizontal, vertical, speed = (
            more.get(f"{x}Acc", more.get(f"{x.lower()}Acc", ticks * np.nan)) for x in "HVS"
        )
        up = np.where(more.get("VV", 1) == 0, np.nan, -data.get("VZ", np.nan * ticks))
        place, velocity = np.c_[data["Lat"], data["Lng"], height], along_course(data["Spd"], data["GCrs"], up)
        place[data["Status"] < 3, 2] = np.nan
        place[data["Status"] < 2], velocity[data["Status"] < 3] = np.nan, np.nan
        both = {
            "position": (place, np.c_[horizontal, horizontal, vertical]),
            "velocity": (velocity, np.c_[speed, speed, speed]),
        }
        found = {sensor: both[sensor] for sensor in sensors}
    else:
        values = (
            np.stack([data[f"Mag{x}"] / 10 for x in "XYZ"], axis=1)
            if name[:3] == "MAG"
            else data["Alt"][:, None]
        )
        found = {
            sensors[0]: np.where(np.c_[data.get("Health", data.get("H", ticks + 1))] == 0, np.nan, values)
        }
    return with_fixes(
        from_messages(source, name, ticks, found, signed=True), source, name, "position" in sensors, note
    )


def _beside(ticks: ndarray, name: str, messages: dict[str, Messages]) -> Messages:
    """The accuracies of each fix, from the nearest of the messages that hold them."""
    names = [
        x
        for x in messages
        if x.startswith(("GPA", "UBX3"))
        and messages[x]
        and _instance(x.replace("UBX3", "UBX")) == _instance(name)
    ]
    if not names:
        return {}
    data = messages[min(names)]
    order = np.argsort(own := dataflash_ticks(data), kind="stable")
    nearest = order[np.searchsorted((own[order][1:] + own[order][:-1]) / 2, ticks)]
    return {field: np.where(abs(own[nearest] - ticks) < 1e9, x[nearest], np.nan) for field, x in data.items()}
