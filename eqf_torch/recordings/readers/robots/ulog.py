"""PX4's ULog, through ``pyulog``. Axes stay forward-right-down, and the clock is the autopilot's."""

import struct
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy import ndarray

from ...recording import warn
from ...streams import SEA_LEVEL, Stream, from_messages, pressure_height, with_fixes
from ..options import Topics
from .library import Messages, damage, library, quietly

# The topics that can give each sensor, and a field that shows it. The autopilot's own choice comes first.
_GNSS = {"vehicle_gps_position": "fix_type", "sensor_gps": "fix_type"}
_TOPICS = {
    "gyro": {"sensor_combined": "gyro_rad[0]", "sensor_gyro": "x"},
    "acc": {"sensor_combined": "accelerometer_m_s2[0]", "sensor_accel": "x"},
    "mag": {
        "vehicle_magnetometer": "magnetometer_ga[0]",
        "sensor_combined": "magnetometer_ga[0]",
        "sensor_mag": "x",
    },
    "barometer": {
        "vehicle_air_data": "baro_alt_meter",
        "sensor_combined": "baro_alt_meter",
        "sensor_baro": "pressure",
    },
    "position": _GNSS,
    "velocity": _GNSS,
}
_NO_SAMPLE = 0x7FFFFFFF  # as a relative timestamp


def ulog_streams(path: Path, source: str, wanted: Collection[str], topics: Topics) -> list[Stream]:
    data = ulog_topics(path, source, {name for names in _TOPICS.values() for name in names})
    offers = {sensor: ulog_offers(data, sensor) for sensor in _TOPICS if sensor in wanted}
    topics.named(data)
    picked = topics.pick(source, offers)
    return [x for name, sensors in picked.items() for x in topic_streams(source, name, data, sensors)]


def ulog_topics(path: Path, source: str, names: Collection[str] | None = None) -> dict[str, Messages]:
    """The fields of these topics, or of all. A second instance is named as in ``sensor_gps[1]``."""
    pyulog = library("pyulog", source)
    with damage(source, "a ULog"), quietly(), path.open("rb") as file:
        log = pyulog.ULog(file, names and list(names))
    if log.file_corruption or (not log.has_data_appended and _is_cut(path)):
        warn(
            f"{source} is {'damaged' if log.file_corruption else 'cut short'}; what could be read of it was used"
        )
    return {one.name + f"[{one.multi_id}]" * bool(one.multi_id): one.data for one in log.data_list}


def ulog_offers(data: dict[str, Messages], sensor: str) -> dict[str, int]:
    """The topics that give a sensor, and the doubt about each."""
    shown_by, split = _TOPICS[sensor], ((name, *name.rstrip("]").partition("[")) for name in data)
    return {
        name: 10 * list(shown_by).index(stem) + int(instance or 0)
        for name, stem, _, instance in split
        if shown_by.get(stem) in data[name]
    }


def ulog_ticks(data: Messages) -> ndarray:
    sampled = data.get("timestamp_sample", data["timestamp"])
    return np.where(sampled > 0, sampled, data["timestamp"]).clip(max=9 * 10**15).astype(np.int64) * 1000


def topic_streams(source: str, name: str, data: dict[str, Messages], sensors: Sequence[str]) -> list[Stream]:
    """These sensors, from one topic."""
    with damage(source, "a ULog of PX4"), np.errstate(invalid="ignore"):
        return _streams(source, name, data[name], sensors)


def _streams(source: str, name: str, data: Messages, sensors: Sequence[str]) -> list[Stream]:
    def fields(*names: str) -> ndarray:
        return np.stack([data[name] for name in names], axis=1).astype(np.float64)

    def vector(stem: str) -> ndarray:
        return fields(*(f"{stem}[{k}]" for k in range(3))) if f"{stem}[0]" in data else fields(*"xyz")

    ticks = ulog_ticks(data)
    streams, together, note = [], {}, ""
    for sensor in sensors:
        values: Any
        if sensor in ("gyro", "acc"):
            values = vector("gyro_rad" if sensor == "gyro" else "accelerometer_m_s2")
        elif sensor == "mag":
            values = 100 * vector("magnetometer_ga")  # µT
        elif sensor == "barometer":
            values = fields("baro_alt_meter") if "baro_alt_meter" in data else _height(fields("pressure"))
        elif sensor == "position":
            place, note = _position(data)
            values = place, fields("eph", "eph", "epv")
        else:
            velocity = fields("vel_e_m_s", "vel_n_m_s", "vel_d_m_s") * [1, 1, -1]
            velocity[(data["fix_type"] < 3) | (data["vel_ned_valid"] == 0)] = np.nan
            values = velocity, fields(*["s_variance_m_s"] * 3)  # a deviation, despite its name
        # Old logs repeat the slow sensors in every row of the fast one, with the time of their sample.
        relative = data.get(
            {"mag": "magnetometer", "barometer": "baro"}.get(sensor, "") + "_timestamp_relative"
        )
        if relative is None:
            together[sensor] = values
        else:
            own = ticks + 1000 * relative.astype(np.int64)
            fresh = (relative != _NO_SAMPLE) & (np.diff(own, prepend=0) != 0)
            streams += from_messages(source, name, own[fresh], {sensor: values[fresh]})
    streams += from_messages(source, name, ticks, together, signed=True)
    return with_fixes(streams, source, name, "position" in sensors, note)


def _position(data: Messages) -> tuple[ndarray, str]:
    """Since 1.14 in degrees and metres; before, in 1e-7 degrees and millimetres."""
    names, sizes = ("latitude_deg", "longitude_deg", "altitude_ellipsoid_m", "altitude_msl_m"), [1.0] * 4
    if "lat" in data:
        names, sizes = ("lat", "lon", "alt_ellipsoid", "alt"), [1e7, 1e7, 1e3, 1e3]
    lat, lon, height, sea = (
        data.get(name, 0 * data[names[0]]) / size for name, size in zip(names, sizes, strict=True)
    )
    place = np.c_[lat, lon, height if height.any() else sea]
    place[data["fix_type"] < 3, 2] = np.nan
    place[data["fix_type"] < 2] = np.nan
    return place, SEA_LEVEL * (not height.any())


def _height(pressure: ndarray) -> ndarray:
    return pressure_height(pressure * (100 if np.median(pressure) < 2000 else 1))  # it was in hPa before 1.13


def _is_cut(path: Path) -> bool:
    """Whether the last message runs past the end of the file, which the library passes over."""
    size, at = path.stat().st_size, 16
    with path.open("rb") as file:
        while at + 3 <= size:
            file.seek(at)
            at += 3 + struct.unpack("<H", file.read(2))[0]
    return at != size
