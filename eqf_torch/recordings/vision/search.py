"""Finding a recording's camera, and joining it to the IMU."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

from ...errors import Argument
from ..readers.datasets.asl import imu_file, true_poses
from ..readers.members import files_in, kind_of
from ..readers.options import Topics, as_list, listed
from ..readers.robots.bag import Bag
from ..readers.robots.ros import imu_topic
from ..recording import Recording, RecordingError, Visual
from ..writer import clock_ns
from .bags import bag_calibration, bag_feed, checksum, chosen_topic, image_topics
from .calibration import Calibration
from .camera_info import frame_of
from .feed import Feed, GivenCalibration
from .folder import camera_folders, folder_feed


def with_camera(
    path: Path, given: GivenCalibration, read_imu: Callable[..., Recording], options: dict[str, Any]
) -> Recording:
    """The recording that ``read_imu`` gives for the options, with its ``visual``."""
    asked, file = as_list(options.get("topic", ())), imu_file(path)
    sensors = file and file.resolve().parent.parent
    with ExitStack() as stack:
        if sensors:
            name, feed = _in_folder(sensors, asked, given)
        else:
            name, feed = _in_bags([path, *map(Path, as_list(options.get("also", ())))], asked, given, stack)
        imu = read_imu(**options | {"topic": [x for x in asked if not Topics([x]).named([name])] or None})
        if imu.inputs.shape[1] != 6:
            raise RecordingError(f"{path} has no IMU")
        feed.check_overlap(clock_ns(imu))
        imu = replace(imu, sources=tuple(dict.fromkeys([*imu.sources, *feed.files])))
        poses = true_poses(sensors) if sensors else None
        return replace(imu, visual=Visual(imu, feed.tracks(), feed.calibration, poses))


def _in_folder(sensors: Path, asked: list[str], given: GivenCalibration) -> tuple[str, Feed]:
    if not (folders := camera_folders(sensors)):
        raise RecordingError(f"{sensors} has no camera: there is no folder cam0 beside imu0")
    name = (Topics(asked).named(folders) or list(folders))[0]
    if strange := [x for x in asked if x.startswith("cam") and x not in folders]:
        raise RecordingError(
            Argument("topic", strange[0]), f" is not in {sensors}, which has {', '.join(folders)}"
        )
    feed = folder_feed(folders[name], given)
    _require_pose(feed.calibration, str(folders[name]), "its calibration has none")
    return name, feed


def _in_bags(
    paths: Sequence[Path], asked: list[str], given: GivenCalibration, stack: ExitStack
) -> tuple[str, Feed]:
    files = [file for path in paths for file in (files_in(path) if kind_of(path) == "folder" else [path])]
    bags = [Bag(x, str(x), stack) for x in files if (x.is_dir() or x.stat().st_size) and kind_of(x) == "ros"]
    if not (owners := {topic: bag for bag in bags for topic in image_topics(bag)}):
        advice = "give a ROS bag, or a folder with mav0/imu0/data.csv and mav0/cam0"
        raise RecordingError(
            f"{paths[0]} has no camera; {f'its topics are {listed(bags[0].types)}' if bags else advice}"
        )
    Topics(asked if len(files) == 1 else [], {x for bag in bags for x in bag.types}).check(paths[0])
    topic = chosen_topic(paths[0], list(owners), asked, given)
    bag = owners[topic]
    imu = imu_topic(bag, Topics(asked))
    calibration = bag_calibration(bag, topic, imu, given)
    frames = [repr(frame_of(bag, x)) for x in (topic, imu) if x]
    _require_pose(calibration, f"{bag.source}, {topic}", f"no static transform ties {' to '.join(frames)}")
    # The IMU is read too, since its stamps set the clock.
    read = bag.read({topic: [checksum]} | ({imu: []} if imu else {}), imu)
    if topic not in read:
        raise RecordingError(f"no message of {topic} in {bag.source} could be read")
    ticks, (checksums,) = read[topic]
    return topic, bag_feed(bag, topic, calibration, ticks, checksums, given)


def _require_pose(calibration: Calibration, source: str, reason: str) -> None:
    if calibration.pose is None:
        raise RecordingError(
            f"{source}: the camera's pose on the IMU is not known, as {reason}; give a sensor.yaml with T_BS, or "
            "Kalibr's camchain-imucam with T_cam_imu, as ",
            Argument("calibration", "FILE"),
        )
