"""The IMU and its aids in a ROS bag, found by the types and the names of its topics."""

import re
from collections.abc import Collection
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from ...streams import Stream, from_messages, with_fixes
from ..options import Topics
from .bag import Bag
from .messages import DECODERS, Decoder, deviations, ground_velocity, height, linear, xyz

_OF_GNSS = re.compile("fix|gps|gnss|navsat|ublox|^/?vel$", re.IGNORECASE)
_NOT_OF_WHEELS = re.compile("filter|fused|ekf|gps|gnss|vis|vio|lio|lidar|laser|slam|truth|global|mavros|cam")

# For each sensor and each type that can carry it: a message's values, and then any variances.
_FIELDS: dict[str, dict[str, Decoder]] = {
    "gyro": {"Imu": lambda m: xyz(m.angular_velocity, m.angular_velocity_covariance)},
    "acc": {"Imu": lambda m: xyz(m.linear_acceleration, m.linear_acceleration_covariance)},
    "mag": {"MagneticField": lambda m: xyz(m.magnetic_field), "Vector3Stamped": lambda m: xyz(m.vector)},
    "position": DECODERS["fix"],
    "velocity": {
        "TwistWithCovarianceStamped": linear,
        "TwistStamped": linear,
        "Vector3Stamped": lambda m: xyz(m.vector),
        "GPSFix": lambda m: (*ground_velocity(m), np.nan),
    },
    "barometer": {"FluidPressure": lambda m: height(m)[:1]},
    "speed": {"Odometry": lambda m: (m.twist.twist.linear.x,)},
}


def bag_streams(path: Path, source: str, wanted: Collection[str], topics: Topics) -> list[Stream]:
    """Only the chosen topics are decoded."""
    with ExitStack() as stack:
        bag = Bag(path, source, stack)
        topics.types |= bag.types
        picked = _picked(bag, source, wanted, topics)
        decoders = {
            topic: [_FIELDS[sensor][bag.types[topic].rpartition("/")[2]] for sensor in sensors]
            for topic, sensors in picked.items()
        }
        read = bag.read(decoders, next((topic for topic in picked if "gyro" in picked[topic]), None))
    streams = []
    for topic, (ticks, tables) in read.items():
        found: dict[str, Any] = {
            name: (x[:, :3], deviations(x[:, 3:])) if x.shape[1] > 3 else x
            for name, x in zip(picked[topic], tables, strict=True)
        }
        streams += with_fixes(from_messages(source, topic, ticks, found), source, topic, "position" in found)
    return streams


def _picked(bag: Bag, source: str, wanted: Collection[str], topics: Topics) -> dict[str, list[str]]:
    """The sensors to take from each topic."""
    kinds = {topic: kind.rpartition("/")[2] for topic, kind in bag.types.items()}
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


def _carries(bag: Bag, topic: str, field: Decoder) -> bool:
    return bool(np.nan_to_num([field(message) for message in bag.head(topic, 50)]).any())
