"""ROS 1 and ROS 2 bags, through ``rosbags``. Units and frames are those of REP 103 and REP 145."""

import re
import shutil
import tempfile
from array import array
from collections.abc import Callable, Collection
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...recording import warn
from ...streams import Stream, along_course, from_messages, pressure_height, with_fixes
from ..options import Topics
from .library import damage, library

_NAN = float("nan")
_OF_GNSS = re.compile("fix|gps|gnss|navsat|ublox|^/?vel$", re.IGNORECASE)
_NOT_OF_WHEELS = re.compile("filter|fused|ekf|gps|gnss|vis|vio|lio|lidar|laser|slam|truth|global|mavros|cam")
_ADVICE = "; rosbag reindex, ros2 bag reindex or mcap recover may mend it"


def _xyz(vector: Any, covariance: Any = (0,)) -> tuple[float, ...]:
    return (_NAN,) * 3 if covariance[0] == -1 else (vector.x, vector.y, vector.z)  # -1 marks "not measured"


def _fix(message: Any) -> tuple[float, ...]:
    place = (
        (message.latitude, message.longitude, message.altitude) if message.status.status >= 0 else (_NAN,) * 3
    )
    return (*place, *(message.position_covariance[::4] if message.position_covariance_type else (_NAN,) * 3))


def _twist(twist: Any) -> tuple[float, ...]:
    if hasattr(twist, "covariance"):
        return (*_xyz(twist.twist.linear), *twist.covariance[:15:7])
    return (*_xyz(twist.linear), _NAN, _NAN, _NAN)


# For each sensor and each type that can carry it: a message's values, and then any variances.
_FIELDS: dict[str, dict[str, Callable[[Any], tuple[float, ...]]]] = {
    "gyro": {"Imu": lambda m: _xyz(m.angular_velocity, m.angular_velocity_covariance)},
    "acc": {"Imu": lambda m: _xyz(m.linear_acceleration, m.linear_acceleration_covariance)},
    "mag": {"MagneticField": lambda m: _xyz(m.magnetic_field), "Vector3Stamped": lambda m: _xyz(m.vector)},
    "position": {"NavSatFix": _fix, "GPSFix": _fix},
    "velocity": {
        "TwistWithCovarianceStamped": lambda m: _twist(m.twist),
        "TwistStamped": lambda m: _twist(m.twist),
        "Vector3Stamped": lambda m: _xyz(m.vector),
        "GPSFix": lambda m: (*along_course(np.array([m.speed]), np.array([m.track]))[0],),
    },
    "barometer": {"FluidPressure": lambda m: (float(pressure_height(np.float64(m.fluid_pressure))),)},  # type: ignore[arg-type]
    "speed": {"Odometry": lambda m: (m.twist.twist.linear.x,)},
}


def bag_streams(path: Path, source: str, wanted: Collection[str], topics: Topics) -> list[Stream]:
    """Only the chosen topics are decoded."""
    reading, types = library("rosbags.highlevel", source), library("rosbags.typesys", source)
    with ExitStack() as stack:
        with damage(source, "a ROS bag", _ADVICE):
            store = types.get_typestore(types.Stores.LATEST)  # ROS 2 bags before Iron hold no definitions
            bag = stack.enter_context(reading.AnyReader(_files(path, stack), default_typestore=store))
            picked = _picked(bag, source, wanted, topics)
        stamps, rows = _decoded(bag, source, picked)
    # SQLite fills a page that is cut short with zeros, and says nothing.
    if any(
        x.suffix == ".db3" and x.stat().st_size % 512 for x in (path.iterdir() if path.is_dir() else [path])
    ):
        warn(f"{source} is cut short; what could be read of it was used")
    streams, lags = [], {}
    for topic, sensors in picked.items():
        own, arrived = np.frombuffer(stamps[topic], np.int64).reshape(-1, 2).T
        if not len(own):
            continue
        if len(own) > 1 and (np.diff(own) == 0).mean() > 0.9:
            warn(f"{source}: {topic} has no stamps of its own, so the times of arrival were used")
            own = arrived
        lags[topic] = int(np.median(arrived - own))
        tables = {name: np.frombuffer(rows[topic, name]).reshape(len(own), -1) for name in sensors}
        found: dict[str, Any] = {
            name: (x[:, :3], np.sqrt(np.where(x[:, 3:] > 0, x[:, 3:], np.nan))) if x.shape[1] > 3 else x
            for name, x in tables.items()
        }
        streams += with_fixes(from_messages(source, topic, own, found), source, topic, "position" in sensors)
    return _on_one_clock(streams, lags)


def _files(path: Path, stack: ExitStack) -> list[Path]:
    """The library goes by a file's ending, and a folder's index is missing if the recorder was killed."""
    if path.is_dir():
        pieces = [file for file in sorted(path.iterdir()) if file.suffix in (".db3", ".mcap")]
        return [path] if (path / "metadata.yaml").is_file() else pieces
    with path.open("rb") as file:
        ending = {b"#": ".bag", b"S": ".db3", b"\x89": ".mcap"}.get(file.read(1), path.suffix)
    if ending == path.suffix:
        return [path]
    return [
        Path(shutil.copyfile(path, Path(stack.enter_context(tempfile.TemporaryDirectory())) / f"bag{ending}"))
    ]


def _picked(bag: Any, source: str, wanted: Collection[str], topics: Topics) -> dict[str, list[str]]:
    """The sensors to take from each topic."""
    kinds = {one.topic: one.msgtype.rpartition("/")[2] for one in bag.connections if one.msgcount}
    found = {}
    for sensor, fields in _FIELDS.items():
        possible = [topic for topic, kind in kinds.items() if kind in fields]
        likely = [topic for topic in possible if _is_likely(sensor, topic, kinds[topic])]
        asked = [
            topic for topic in topics.named(possible) if topic in likely or kinds[topic] != "Vector3Stamped"
        ]
        offers = asked or likely
        if sensor in ("gyro", "acc") and len(offers) > 1:  # some cameras publish each on a topic of its own
            offers = [topic for topic in offers if _carries(bag, topic, fields["Imu"])] or offers
        if sensor in wanted:
            found[sensor] = {topic: kinds[topic] == "GPSFix" for topic in offers}
    return topics.pick(source, found)


def _is_likely(sensor: str, topic: str, kind: str) -> bool:
    """Twists, vectors and odometry can be of anything, so their topic has to say."""
    if sensor == "velocity":
        return kind == "GPSFix" or bool(
            _OF_GNSS.search(topic) and "vel" in topic.lower() and "ecef" not in topic.lower()
        )
    if sensor == "speed":
        return not _NOT_OF_WHEELS.search(topic.lower())
    return kind != "Vector3Stamped" or bool(re.search("(?<!i)mag", topic.lower()))


def _carries(bag: Any, topic: str, field: Callable[[Any], tuple[float, ...]]) -> bool:
    messages = bag.messages([one for one in bag.connections if one.topic == topic])
    first = [
        field(bag.deserialize(data, one.msgtype))
        for (one, _, data), _ in zip(messages, range(50), strict=False)
    ]
    messages.close()
    return bool(np.nan_to_num(first).any())


def _decoded(
    bag: Any, source: str, picked: dict[str, list[str]]
) -> tuple[dict[str, array], dict[tuple, array]]:
    """For each topic, pairs of stamp and time of arrival; and for each of its sensors, the rows."""
    stamps = {topic: array("q") for topic in picked}
    rows = {(topic, sensor): array("d") for topic, sensors in picked.items() for sensor in sensors}
    connections = [one for one in bag.connections if one.topic in picked]
    failure = None
    try:
        for one, arrived, data in bag.messages(connections) if connections else ():
            try:
                message, kind = bag.deserialize(data, one.msgtype), one.msgtype.rpartition("/")[2]
                values = [_FIELDS[sensor][kind](message) for sensor in picked[one.topic]]
                stamp = array("q", (message.header.stamp.sec * 10**9 + message.header.stamp.nanosec, arrived))
            except Exception as error:  # one damaged message need not cost the rest
                failure = failure or error
                continue
            stamps[one.topic].extend(stamp)
            for sensor, row in zip(picked[one.topic], values, strict=True):
                rows[one.topic, sensor].extend(row)
    except Exception as error:  # the library raises whatever its storage does
        failure = error
    read, held = sum(map(len, stamps.values())) // 2, sum(one.msgcount for one in connections)
    if failure and not read:
        with damage(source, "a ROS bag", _ADVICE):
            raise failure
    if failure or read < held:
        warn(f"{source} is cut short or damaged; {read:,} of its {held:,} messages were read")
    return stamps, rows


def _on_one_clock(streams: list[Stream], lags: dict[str, int]) -> list[Stream]:
    """A driver may stamp with its device's clock. The times of arrival then tie the topics together."""
    own = next((lags[stream.name] for stream in streams if stream.sensor == "gyro"), None)
    shifts = {} if own is None else {topic: lag - own for topic, lag in lags.items() if abs(lag - own) > 2e9}
    for topic, shift in shifts.items():
        warn(
            f"{streams[0].source}: {topic} is stamped by another clock than the IMU, "
            f"so it was moved by {shift / 1e9:.3f} s, going by when the messages arrived"
        )
    return [replace(x, ticks=x.ticks + shifts[x.name]) if x.name in shifts else x for x in streams]
