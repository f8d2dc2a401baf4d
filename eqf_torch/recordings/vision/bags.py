"""A camera's images in a ROS bag."""

import re
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy import ndarray

from ...errors import Argument
from ..readers.options import Topics
from ..readers.robots.bag import Bag
from ..recording import RecordingError, warn
from ..streams import in_order
from .calibration import Calibration
from .camera_info import frame_of, from_camera_info, mounted
from .feed import Feed, GivenCalibration
from .tracking import Images, tracked
from .yaml_files import as_pose, read_yaml, topics_in

IMAGES = ("Image", "CompressedImage")


def image_topics(bag: Bag) -> list[str]:
    return [topic for topic in bag.types if bag.standard(topic) in IMAGES]


def chosen_topic(source: object, topics: Sequence[str], asked: list[str], given: GivenCalibration) -> str:
    """The one that was asked for; or else the first that a camchain has; or else the only camera's."""
    found = Topics(asked).named(topics)
    if not found and isinstance(given, str | Path):
        names = (x + ending for x in topics_in(Path(given)) for ending in ("", "/compressed"))
        found = next(filter(None, (Topics([x]).named(topics) for x in names)), [])
    if not found:
        found = [x for x in topics if not re.search("(?i)depth|disparity", x)] or list(topics)
        found = [
            x for x in found if not (x.endswith("/compressed") and x.removesuffix("/compressed") in found)
        ]
    if len(found) > 1:
        raise RecordingError(
            f"{source} has more than one camera ({', '.join(found)}); choose, as in ",
            Argument("topic", found[0]),
        )
    return found[0]


def bag_calibration(bag: Bag, topic: str, imu: str | None, given: GivenCalibration) -> Calibration:
    """What was given, or else the bag's own. The static transforms stand in for a pose that it lacks."""
    imu_frame = frame_of(bag, imu) if imu else ""
    if given is None:
        return from_camera_info(bag, topic, imu_frame)
    calibration = given if isinstance(given, Calibration) else read_yaml(Path(given), topic)
    if calibration.pose is None and (mounting := mounted(bag, frame_of(bag, topic), imu_frame)) is not None:
        return replace(calibration, pose=as_pose(mounting))
    return calibration


def checksum(message: Any) -> tuple[int, ...]:
    """The decoder of a first pass over the images, which finds their stamps and whether their tracks are cached."""
    form = [getattr(message, x, None) for x in ("encoding", "width", "height", "step", "is_bigendian")]
    return (zlib.crc32(message.data, zlib.crc32(repr(form).encode())),)


def bag_feed(
    bag: Bag,
    topic: str,
    calibration: Calibration,
    ticks: ndarray,
    checksums: ndarray,
    given: GivenCalibration,
) -> Feed:
    """From that pass. The bag must stay open until the tracks are made."""
    source = f"{bag.source}, {topic}"
    sound = np.sort(in_order(ticks.astype(np.float64), source))
    # The images are tracked as they come, and so cannot be sorted.
    rises = np.diff(np.maximum.accumulate(ticks[sound]), prepend=ticks[sound[:1]] - 1) > 0
    if not rises.all():
        warn(
            f"{source}: {(~rises).sum():,} image(s) were left out, as their stamps are not after those before"
        )
    if not len(kept := sound[rises]):
        raise RecordingError(f"{source}: no image has a stamp that can be used")

    def each() -> Iterator[tuple[str, Any]]:
        wanted = set(kept.tolist())
        return ((f"{source}, image {k + 1}", x) for k, x in enumerate(bag.each(topic)) if k in wanted)

    images = Images(source, ticks[kept], checksums[kept].tobytes(), each)
    files = (Path(given),) if isinstance(given, str | Path) else ()
    return Feed(source, calibration, images.stamps, files, lambda: tracked(images, calibration))
