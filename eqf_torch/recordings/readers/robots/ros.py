"""The IMU and its aids in a ROS bag, found by the types and the names of its topics."""

import re
from collections.abc import Collection
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ....errors import Message
from ...frames import rotated
from ...recording import warn
from ...streams import Stream, from_messages, with_fixes
from ...tables.columns import column
from ..options import WORDS, Topics, listed
from .bag import Bag
from .messages import DECODERS, Decoder, deviations, ground_velocity, height, linear, xyz
from .transforms import static_tree, turn_between

_OF_GNSS = re.compile("fix|gps|gnss|navsat|ublox|^/?vel$", re.IGNORECASE)
_NOT_OF_AIR = re.compile("diff|pitot|airspeed|dynamic|water|depth")
_FUSED = re.compile("filter|fused|ekf|global_position/global")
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
        topics.contents.append(_contents(bag))
        picked = _picked(bag, source, wanted, topics)
        decoders = {
            topic: [_FIELDS[sensor][bag.types[topic].rpartition("/")[2]] for sensor in sensors]
            for topic, sensors in picked.items()
        }
        imu = next((topic for topic in picked if "gyro" in picked[topic]), "")
        read = bag.read(decoders, imu)
        streams = []
        for topic, (ticks, tables) in read.items():
            found: dict[str, Any] = {
                name: (x[:, :3], deviations(x[:, 3:])) if x.shape[1] > 3 else x
                for name, x in zip(picked[topic], tables, strict=True)
            }
            own = with_fixes(from_messages(source, topic, ticks, found), source, topic, "position" in found)
            streams += [
                _in_axes_of(bag, imu, x) if imu in read and x.sensor in ("acc", "mag") else x for x in own
            ]
    return streams


def imu_topic(bag: Bag, topics: Topics) -> str | None:
    """The topic from which ``bag_streams`` takes the gyroscope."""
    return next(iter(_picked(bag, bag.source, ["gyro"], topics)), None)


def _contents(bag: Bag) -> str:
    """The topics, and the fields of those that may hold an IMU in a type of their own."""
    own = {
        x: bag.undefined(x) or f"{x} has {bag.listed_numbers(x)}" for x in bag.types if not bag.standard(x)
    }
    likely = [text for text in own.values() if re.search("imu|gyr|angular|acc|sensor", text, re.I)]
    fields = likely or [*own.values()][:3]
    advice = ["A model file can name any fields in its `from`"] * bool(fields)
    return ". ".join([f"Its topics are {listed(bag.types)}", *fields, *advice])


def _in_axes_of(bag: Bag, imu: str, stream: Stream) -> Stream:
    """A message's frame gives its axes. Cameras give the two halves of one IMU a frame each, so those pass."""
    own, target = bag.frame(stream.name), bag.frame(imu)
    if own == target or not own or not target:
        return stream
    if (turn := turn_between(static_tree([bag]), own, target)) is not None:
        return replace(stream, values=rotated(turn, stream.values))
    note = Message(
        f"{stream.name} is in the frame {own} and {imu} in {target}, and no static transform ties them, so the "
        "magnetometer's axes were taken for the IMU's. If they differ, the heading is wrong: give them as in ",
        Message(column("mag", "y,-x,z"), ", or leave it out with ", column("mag")),
    )
    return replace(stream, note=note) if stream.sensor == "mag" else stream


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
        offers = [topic for topic in asked or likely if not bag.undefined(topic)]
        if sensor in wanted and not offers and (lost := asked or likely):
            warn(f"{bag.undefined(lost[0])}. Its {WORDS.get(sensor, sensor)} was not used")
        if sensor in ("gyro", "acc") and len(offers) > 1:  # some cameras publish each on a topic of its own
            offers = [topic for topic in offers if _carries(bag, topic, fields["Imu"])] or offers
        if sensor in wanted:
            found[sensor] = {
                x: (kinds[x] == "GPSFix") + 2 * (sensor == "position" and bool(_FUSED.search(x)))
                for x in offers
            }
    return topics.pick(source, found)


def _is_likely(sensor: str, topic: str, kind: str) -> bool:
    """Twists, vectors and odometry can be of anything, so their topic has to say."""
    if sensor == "velocity":
        return kind == "GPSFix" or bool(
            _OF_GNSS.search(topic) and "vel" in topic.lower() and "ecef" not in topic.lower()
        )
    if sensor in ("speed", "barometer"):
        return not (_NOT_OF_WHEELS if sensor == "speed" else _NOT_OF_AIR).search(topic.lower())
    return kind != "Vector3Stamped" or bool(re.search("(?<!i)mag", topic.lower()))


def _carries(bag: Bag, topic: str, field: Decoder) -> bool:
    return bool(np.nan_to_num([field(message) for message in bag.head(topic, 50)]).any())
