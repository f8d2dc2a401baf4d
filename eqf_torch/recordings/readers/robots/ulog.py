"""PX4's ULog, through ``pyulog``, and the folder of tables that its ``ulog2csv`` makes of one."""

import re
import struct
from collections.abc import Collection, Sequence
from pathlib import Path

import numpy as np
from numpy import ndarray

from ...recording import warn
from ...streams import Fixes, Stream, any_pressure_height, from_messages
from ...tables.table import Table
from .autopilot import Autopilot, Estimate, Messages
from .library import library, quietly

EXTRAPOLATED = 8  # as the type of a fix
# The topics that can give each sensor, and a field that shows it. The autopilot's own choice comes first.
_GNSS = {"vehicle_gnss": "receiver.fix_type"} | dict.fromkeys(
    ("vehicle_gps_position", "sensor_gnss", "sensor_gps"), "fix_type"
)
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
_USED = [
    "vehicle_attitude",
    "vehicle_global_position",
    *{name for names in _TOPICS.values() for name in names},
]
# A fix's latitude, longitude and two heights, and their units: before 1.14, since then, and in SensorGnss.
_PLACES = {
    ("lat", "lon", "alt_ellipsoid", "alt"): (1e7, 1e7, 1e3, 1e3),
    ("latitude_deg", "longitude_deg", "altitude_ellipsoid_m", "altitude_msl_m"): (1, 1, 1, 1),
    ("latitude", "longitude", "altitude_ellipsoid", "altitude_msl"): (1, 1, 1, 1),
}
_VELOCITIES = (
    ("vel_e_m_s", "vel_n_m_s", "vel_d_m_s", "s_variance_m_s"),  # a deviation, despite its name
    ("vel_east", "vel_north", "vel_down", "speed_accuracy"),
)
_NO_SAMPLE = 0x7FFFFFFF  # as a relative timestamp


class Ulog(Autopilot):
    what = "a ULog of PX4"
    attitude = Estimate("vehicle_attitude", ("q[0]", "q[1]", "q[2]", "q[3]"))
    position = Estimate("vehicle_global_position", ("lat", "lon", "alt"))

    def ticks(self, name: str) -> ndarray:
        data = self.data[name]
        sampled = data.get("timestamp_sample", data["timestamp"])
        return np.where(sampled > 0, sampled, data["timestamp"]).clip(max=9 * 10**15).astype(np.int64) * 1000

    def _read(self, path: Path, whole: Collection[str]) -> dict[str, Messages]:
        if path.is_dir():
            return {name: _table(file) for name, file in ulog2csv_files(path).items()}
        pyulog = library("pyulog", self.source)
        with quietly(), path.open("rb") as file:
            log = pyulog.ULog(file, None if whole else _USED)
        if log.file_corruption or (not log.has_data_appended and _is_cut(path)):
            fault = "damaged" if log.file_corruption else "cut short"
            warn(f"{self.source} is {fault}; what could be read of it was used")
        return {one.name + f"[{one.multi_id}]" * bool(one.multi_id): one.data for one in log.data_list}

    def _offers(self, sensor: str) -> dict[str, int]:
        return self._ranked(_TOPICS[sensor])

    def _fixes(self, name: str) -> Fixes:
        data = {field.removeprefix("receiver."): values for field, values in self.data[name].items()}
        kind, form = data["fix_type"], next(names for names in _PLACES if names[0] in data)
        place = np.stack([data.get(field, 0 * kind) for field in form], axis=1) / _PLACES[form]
        east, north, down, speed = (data[x] for x in _VELOCITIES["vel_east" in data])
        velocity = np.where(np.c_[data["vel_ned_valid"]] == 0, np.nan, np.c_[east, north, -down])
        spread, dimensions = np.c_[data["eph"], data["eph"], data["epv"]], kind * (kind != EXTRAPOLATED)
        return Fixes(
            self.ticks(name),
            dimensions,
            place[:, :3],
            place[:, 3],
            spread,
            velocity,
            np.c_[speed, speed, speed],
        )

    def _streams(self, name: str, sensors: Sequence[str]) -> list[Stream]:
        data, ticks, streams, together = self.data[name], self.ticks(name), [], {}
        for sensor in sensors:
            field = _TOPICS[sensor][name.partition("[")[0]]
            if sensor == "barometer":  # the pressure was in hPa before 1.13
                values = any_pressure_height(data[field]) if field == "pressure" else data[field]
            else:
                axes = "xyz" if field == "x" else [field.replace("[0]", f"[{k}]") for k in range(3)]
                values = self.columns(name, *axes) * (100 if sensor == "mag" else 1)  # µT
            # Old logs repeat the slow sensors in every row of the fast one, with the time of their sample.
            stem = {"mag": "magnetometer", "barometer": "baro"}.get(sensor, "")
            if (relative := data.get(f"{stem}_timestamp_relative")) is None:
                together[sensor] = values
            else:
                own = ticks + 1000 * relative.astype(np.int64)
                fresh = (relative != _NO_SAMPLE) & (np.diff(own, prepend=0) != 0)
                streams += from_messages(self.source, name, own[fresh], {sensor: values[fresh]})
        return streams + from_messages(self.source, name, ticks, together, signed=True)


def ulog2csv_files(folder: Path) -> dict[str, Path]:
    """The table of each topic that we use, if a folder holds those of one log. They are named LOG_TOPIC_0.csv."""
    form = re.compile(rf"(.+)_({'|'.join(_USED)})_(\d+)\.csv")
    found = [match for file in sorted(folder.glob("*.csv")) if (match := form.fullmatch(file.name))]
    if len({x[1] for x in found} | {file.stem for file in folder.glob("*.ulg")}) != 1:
        return {}
    files = {x[2] + f"[{x[3]}]" * (x[3] != "0"): folder / x[0] for x in found}
    return files if files.keys() & _TOPICS["gyro"].keys() else {}


def _table(path: Path) -> Messages:
    table = Table(path)
    headers = ([name.lower() for name in row] for row in table.layout.headers)
    table.names = names = next((row for row in headers if "timestamp" in row), [])
    if len(names) < table.layout.filled:
        raise ValueError(f"{path.name} lacks the header that ulog2csv writes")
    places = [k for k in range(table.layout.filled) if np.isfinite(table.sample(k)).any()]
    numbers = dict(zip(places, table.read(places).values.T, strict=True))
    return {name: numbers.get(k, np.nan * numbers[places[0]]) for k, name in enumerate(names)}


def _is_cut(path: Path) -> bool:
    """Whether the last message runs past the end of the file, which the library passes over."""
    size, at = path.stat().st_size, 16
    with path.open("rb") as file:
        while at + 3 <= size:
            file.seek(at)
            at += 3 + struct.unpack("<H", file.read(2))[0]
    return at != size
