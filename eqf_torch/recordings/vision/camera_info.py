"""A camera's calibration from a bag: its ``sensor_msgs/CameraInfo``, and its pose from the static transforms."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
from numpy import ndarray

from ...errors import Argument
from ..readers.robots.bag import Bag
from ..readers.robots.transforms import static_tree
from ..recording import RecordingError
from .calibration import Calibration
from .yaml_files import as_matrix, as_pose, lens


def info_topics(bag: Bag) -> list[str]:
    return [topic for topic in bag.types if bag.standard(topic) == "CameraInfo"]


def from_camera_info(bag: Bag, topic: str, imu_frame: str) -> Calibration:
    """For the images of a topic. The pose is None unless the static transforms tie the camera to the IMU's frame."""
    name = _info_topic(bag, topic)
    info, rectified = bag.head(name, 1)[0], bool(re.search(r"(?<![a-z])rect(?:ified)?(?![a-z])", topic))
    try:
        calibration = _calibration(info, rectified)
    except ValueError as error:
        raise RecordingError(f"{bag.source}, {name}: {error}; see ", Argument("calibration")) from None
    mounting = mounted(bag, info.header.frame_id.lstrip("/") or frame_of(bag, topic), imu_frame)
    if mounting is None:
        return calibration
    return replace(
        calibration, pose=as_pose(mounting @ _rectified_pose(bag, info) if rectified else mounting)
    )


def frame_of(bag: Bag, topic: str) -> str:
    return str(bag.head(topic, 1)[0].header.frame_id).lstrip("/")


def mounted(bag: Bag, frame: str, imu_frame: str) -> ndarray | None:
    """The transform from a frame to the IMU's, if it is known."""
    tree = static_tree([bag]) if imu_frame else {}
    own, imu = tree.get(frame), tree.get(imu_frame)
    if not (own and imu and own.pose and imu.pose and own.parent == imu.parent):
        return None
    return np.linalg.solve(as_matrix(imu.pose), as_matrix(own.pose))


def _info_topic(bag: Bag, topic: str) -> str:
    """The one in the nearest namespace that the images are in. Another camera's must not stand in for it."""
    infos = info_topics(bag)
    around = [x for x in infos if x == topic or topic.startswith(x.rpartition("/")[0] + "/")]
    if around:
        return max(around, key=lambda x: (x == topic, x.count("/"), x.endswith("/camera_info")))
    there = f" (it has {', '.join(infos)})" * bool(infos)
    raise RecordingError(
        f"the camera has no calibration: {bag.source} has no CameraInfo beside {topic}{there}; give ASL's "
        "sensor.yaml or Kalibr's camchain with ",
        Argument("calibration", "FILE"),
    )


def _calibration(info: Any, rectified: bool) -> Calibration:
    matrix = _field(info, "p").reshape(3, 4) if rectified else _field(info, "k").reshape(3, 3)
    if not matrix[0, 0]:
        raise ValueError(f"the camera is not calibrated, as its {'P' if rectified else 'K'} is zero")
    coefficients = np.empty(0) if rectified else _field(info, "d")
    name = "none" if rectified or not (info.distortion_model or coefficients.any()) else info.distortion_model
    if name == "equidistant" and not coefficients[4:].any():  # some drivers always give five
        coefficients = coefficients[:4]
    # The matrices are of the whole sensor, of which an image may be a part, with its pixels binned.
    roi, binning = info.roi, np.maximum([info.binning_x, info.binning_y], 1)
    centre = (matrix[:2, 2] - [roi.x_offset, roi.y_offset] + 0.5) / binning - 0.5
    size = np.array([roi.width or info.width, roi.height or info.height]) // binning
    intrinsics = np.r_[matrix.diagonal()[:2] / binning, centre]
    return Calibration(tuple(intrinsics.tolist()), tuple(size.tolist()), *lens(name, coefficients))


def _rectified_pose(bag: Bag, info: Any) -> ndarray:
    """That of the camera which rectification makes, in the frame of the message."""
    pose, turn, projection = np.eye(4), _field(info, "r").reshape(3, 3), _field(info, "p").reshape(3, 4)
    if turn.any():
        pose[:3, :3] = turn.T
    # The second camera of a stereo pair may name the first one's frame, and then P has its place there.
    firsts = (x for topic in info_topics(bag) for x in bag.head(topic, 1) if not _field(x, "p")[[3, 7]].any())
    if any(x.header.frame_id == info.header.frame_id for x in firsts):
        pose[:3, 3] = pose[:3, :2] @ (-projection[:2, 3] / projection.diagonal()[:2])
    return pose


def _field(info: Any, name: str) -> ndarray:
    """ROS 1 names the matrices in capitals."""
    return np.asarray(getattr(info, name if hasattr(info, name) else name.upper()), np.float64)
