"""Finding a recording's camera, and joining it to the IMU."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from ...errors import Argument
from ..readers.datasets.asl import imu_file, true_poses
from ..readers.options import Topics, as_list
from ..recording import Recording, RecordingError, Visual
from ..writer import clock_ns
from .feed import Feed, GivenCalibration
from .folder import camera_folders, folder_feed


def with_camera(
    path: Path, calibration: GivenCalibration, read_imu: Callable[..., Recording], options: dict[str, Any]
) -> Recording:
    """The recording that ``read_imu`` gives for the options, with its ``visual``."""
    asked = as_list(options.pop("topic", ()))
    file = imu_file(path)
    if file is None:
        raise RecordingError(f"{path} has no camera; give a ROS bag, or a folder in the ASL layout")
    sensors = file.resolve().parent.parent
    name, feed = _in_folder(sensors, asked, calibration)
    others = [x for x in asked if not Topics([x]).named([name])]
    imu = read_imu(**options, **({"topic": others} if others else {}))
    if feed.calibration.pose is None:
        raise RecordingError(
            f"{feed.source}: the camera's pose on the IMU is not known; give a sensor.yaml with T_BS, or Kalibr's "
            "camchain-imucam with T_cam_imu, as ",
            Argument("calibration", "FILE"),
        )
    feed.check_overlap(clock_ns(imu))
    imu = replace(imu, sources=tuple(dict.fromkeys([*imu.sources, *feed.files])))
    return replace(imu, visual=Visual(imu, feed.tracks(), feed.calibration, true_poses(sensors)))


def _in_folder(sensors: Path, asked: list[str], calibration: GivenCalibration) -> tuple[str, Feed]:
    if not (folders := camera_folders(sensors)):
        raise RecordingError(f"{sensors} has no camera: there is no folder cam0 beside imu0")
    name = (Topics(asked).named(folders) or list(folders))[0]
    return name, folder_feed(folders[name], calibration)
