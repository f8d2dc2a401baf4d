"""A camera and an IMU from one recording."""

from contextlib import ExitStack
from pathlib import Path
from typing import Any

from ..readers.datasets.asl import imu_file
from ..readers.formats import read_recording
from ..readers.members import kind_of
from ..readers.options import Topics
from ..readers.robots.bag import Bag
from ..readers.robots.ros import imu_topic
from ..recording import RecordingError, Visual
from .bags import chosen_topic, image_topics
from .calibration import Calibration
from .camera_info import frame_of, from_camera_info, info_topics
from .feed import GivenCalibration
from .folder import calibration_file
from .yaml_files import read_yaml

__all__ = ["Visual", "read_calibration", "read_visual"]


def read_visual(path: str | Path, *, calibration: GivenCalibration = None, **options: Any) -> Visual:
    """The IMU, the tracks and the calibration of a ROS bag or of a folder in the ASL layout.

    Images are tracked, unless the camera's folder has a ``tracks.csv``.

    Args:
        path: The bag, or the sequence's folder or its ``mav0``.
        calibration: A ``sensor.yaml``, a camchain or a ``Calibration``, in place of the recording's own.
        options: As for ``read_recording``. ``topic`` also chooses among cameras.
    """
    visual = read_recording(path, visual=True, calibration=calibration, **options).visual
    assert visual is not None
    return visual


def read_calibration(path: str | Path, camera: str | None = None, *, imu: str | None = None) -> Calibration:
    """From ASL's ``sensor.yaml`` or a folder that has one, Kalibr's camchain, or a bag's ``CameraInfo``.

    Args:
        path: The file, the folder or the bag.
        camera: Its name or its topic, where there are several. The first of a camchain or a folder is the default.
        imu: The IMU's topic, if a bag has several. The static transforms give the camera's pose in its frame.
    """
    path = Path(path)
    if (kind := kind_of(path)) == "folder":
        file = imu_file(path)
        folder = file.resolve().parent.parent / (camera or "cam0") if file else path.resolve()
        return read_yaml(calibration_file(folder), folder.name)
    if kind != "ros":
        return read_yaml(path, camera)
    with ExitStack() as stack:
        bag, topics = Bag(path, str(path), stack), Topics([x for x in (camera, imu) if x])
        if not (cameras := image_topics(bag) or info_topics(bag)):
            raise RecordingError(f"{path} has no CameraInfo")
        own = imu_topic(bag, topics)
        topics.named(cameras)
        topics.check(path)
        topic = chosen_topic(path, cameras, topics.asked, None)
        return from_camera_info(bag, topic, frame_of(bag, own) if own else "")
