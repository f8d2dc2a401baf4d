"""A camera's calibration from ASL's ``sensor.yaml`` or Kalibr's camchain."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy import ndarray

from ...files import atomic_write
from ..recording import RecordingError
from ..tables.text import TextFile
from .calibration import COEFFICIENTS, Calibration

_LARGEST = 2**20  # bytes
_MODELS = {
    "radial-tangential": ("radial-tangential", "radialtangential", "radtan", "plumb-bob", "none"),
    "equidistant": ("equidistant", "equi"),
}


def read_yaml(path: Path, camera: str | None = None) -> Calibration:
    """``camera`` is a name or a topic in a camchain, whose first camera is the default."""
    content = _parsed(path)
    cameras = _cameras(content)
    name = _chosen(path, cameras, camera) if cameras else ""
    # ASL gives each sensor's pose in a body frame, which need not be the IMU's.
    beside, imu = path.resolve().parent.parent / "imu0/sensor.yaml", np.eye(4)
    if "T_BS" in content and beside.is_file() and "T_BS" in (own := _parsed(beside)):
        try:
            imu = _transform(own, "T_BS")
        except ValueError as error:
            raise RecordingError(f"{beside}: {error}") from None
    try:
        return _calibration(cameras.get(name, content), imu)
    except ValueError as error:
        raise RecordingError(f"{path}{f', {name}' * bool(name)}: {error}") from None


def write_yaml(path: Path, calibration: Calibration) -> None:
    """A ``sensor.yaml`` whose body is the IMU. ASL has no key for a delay, so that has Kalibr's."""
    import yaml

    content: dict[str, Any] = {"sensor_type": "camera"}
    if calibration.pose is not None:
        content["T_BS"] = {"cols": 4, "rows": 4, "data": as_matrix(calibration.pose).ravel().tolist()}
    content |= {
        "resolution": [int(x) for x in calibration.resolution],
        "camera_model": "pinhole",
        "intrinsics": [float(x) for x in calibration.intrinsics],
        "distortion_model": calibration.model,
        "distortion_coefficients": [float(x) for x in calibration.distortion],
    }
    if calibration.delay:
        content["timeshift_cam_imu"] = -float(calibration.delay)
    with atomic_write(path) as temporary:
        temporary.write_text(yaml.safe_dump(content, sort_keys=False, default_flow_style=None), "utf-8")


def topics_in(path: Path) -> list[str]:
    """The topics of a camchain's cameras, in its order."""
    return [str(x["rostopic"]) for x in _cameras(_parsed(path)).values() if "rostopic" in x]


def lens(name: str, coefficients: ndarray) -> tuple[str, tuple[float, ...]]:
    """Our name for a model of distortion, and its coefficients."""
    word = re.sub("[ _]", "-", name.strip().lower())
    if word == "rational-polynomial":
        if coefficients[5:].any():
            raise ValueError(
                "the distortion model rational_polynomial is read only if its coefficients after the fifth are "
                "zero; use the rectified images, or calibrate as plumb_bob or equidistant"
            )
        word, coefficients = "radtan", coefficients[:5]
    model = next((model for model, words in _MODELS.items() if word in words), None)
    if model is None:
        raise ValueError(
            f"the distortion model {name!r} is not supported; calibrate as {' or '.join(COEFFICIENTS)}"
        )
    return model, (0.0,) * 4 if word == "none" or not len(coefficients) else tuple(coefficients.tolist())


def as_pose(matrix: ndarray) -> tuple[float, ...]:
    """x, y, z, qw, qx, qy, qz from a 4 × 4 transform."""
    from scipy.spatial.transform import Rotation  # slow to import

    turn = Rotation.from_matrix(matrix[:3, :3]).as_quat(canonical=True, scalar_first=True)
    return (*matrix[:3, 3].tolist(), *turn.tolist())


def as_matrix(pose: tuple[float, ...]) -> ndarray:
    from scipy.spatial.transform import Rotation

    matrix = np.eye(4)
    matrix[:3, :3], matrix[:3, 3] = Rotation.from_quat(pose[3:], scalar_first=True).as_matrix(), pose[:3]
    return matrix


def _parsed(path: Path) -> dict[Any, Any]:
    import yaml

    class Loader(yaml.BaseLoader):
        """It leaves each value as text, and ignores OpenCV's tags."""

        def construct_mapping(self, node: Any, deep: bool = False) -> Any:
            for index, (key, _) in enumerate(node.value):
                if any(key.value == other.value for other, _ in node.value[:index]):
                    raise yaml.MarkedYAMLError(
                        problem=f"{key.value} is given twice", problem_mark=key.start_mark
                    )
            return super().construct_mapping(node, deep)

    file = TextFile(path)
    if file.size > _LARGEST:
        raise RecordingError(f"{path} has over {_LARGEST:,} bytes, so it is no calibration")
    # OpenCV's first line is not YAML, nor are tabs, or the hard spaces of text from a web page.
    text = re.sub(r"(?m)^%YAML.*", "", "".join(file.lines())).expandtabs(2).replace("\xa0", " ")
    try:
        content = yaml.load(text, Loader)
    except yaml.YAMLError as error:
        mark, problem = getattr(error, "problem_mark", None), getattr(error, "problem", error)
        raise RecordingError(
            f"{path}{f', line {mark.line + 1}' if mark else ''}: it is not YAML: {problem}"
        ) from None
    if not isinstance(content, dict):
        raise RecordingError(f"{path} is neither ASL's sensor.yaml nor Kalibr's camchain")
    return content


def _cameras(content: Mapping[str, Any]) -> dict[str, Any]:
    return {
        name: x
        for name, x in content.items()
        if isinstance(x, dict) and x.keys() & {"intrinsics", "camera_model"}
    }


def _chosen(path: Path, cameras: Mapping[str, Any], wanted: str | None) -> str:
    if wanted is None or len(cameras) == 1:
        return next(iter(cameras))
    bare = wanted.removesuffix("/compressed").strip("/")
    found = [
        name for name, x in cameras.items() if str(x.get("rostopic")).strip("/") in (bare, wanted.strip("/"))
    ]
    if found := found or [name for name in cameras if name in bare.split("/")]:
        return found[0]
    there = ", ".join(f"{name} ({x.get('rostopic', 'no rostopic')})" for name, x in cameras.items())
    raise RecordingError(f"{path} has no camera {wanted}; it has {there}. Make that the rostopic of one")


def _calibration(entry: Mapping[str, Any], imu: ndarray) -> Calibration:
    if (kind := str(entry.get("camera_model", "pinhole"))).lower() != "pinhole":
        raise ValueError(
            f"the camera model {kind!r} is not supported; calibrate it as pinhole-radtan or pinhole-equi"
        )
    intrinsics, resolution = _numbers(entry, "intrinsics"), _numbers(entry, "resolution")
    if (resolution % 1 != 0).any():
        raise ValueError(
            f"resolution is {resolution.tolist()}; give the width and the height in whole pixels"
        )
    if "distortion_model" not in entry:
        raise ValueError("it has no distortion_model; give radial-tangential, equidistant or none")
    name, key = str(entry["distortion_model"]), "distortion_coeffs"
    key = key if key in entry else "distortion_coefficients"
    model, distortion = lens(name, np.empty(0) if name.lower() == "none" else _numbers(entry, key))
    pose = None
    if "T_BS" in entry:
        pose = as_pose(np.linalg.solve(imu, _transform(entry, "T_BS")))
    elif "T_cam_imu" in entry:
        pose = as_pose(np.linalg.inv(_transform(entry, "T_cam_imu")))
    elif "T_imu_cam" in entry:
        pose = as_pose(_transform(entry, "T_imu_cam"))
    # Kalibr has t_imu = t_cam + shift, so images that are older than their stamps have a negative shift.
    shift = _numbers(entry, "timeshift_cam_imu") if "timeshift_cam_imu" in entry else np.zeros(1)
    if len(shift) != 1 or not abs(shift[0]) < 4e9:
        raise ValueError(f"timeshift_cam_imu is {shift.tolist()}; give one number of seconds")
    size = tuple(int(x) for x in resolution)
    return Calibration(tuple(intrinsics.tolist()), size, model, distortion, pose, 0.0 - float(shift[0]))


def _numbers(entry: Mapping[str, Any], key: str) -> ndarray:
    if key not in entry:
        raise ValueError(f"it has no {key}, which ASL's sensor.yaml and Kalibr's camchain both have")
    value = entry[key].get("data") if isinstance(entry[key], dict) else entry[key]
    try:
        numbers = np.array(value, dtype=float).ravel()
    except (TypeError, ValueError):
        numbers = np.full(1, np.nan)
    if not np.isfinite(numbers).all():
        raise ValueError(f"{key} is {str(value)[:200]}; give numbers, as in [1.5, 2]")
    return numbers


def _transform(entry: Mapping[str, Any], key: str) -> ndarray:
    numbers = _numbers(entry, key)
    if len(numbers) not in (12, 16):
        raise ValueError(f"{key} has {len(numbers)} numbers; give the 16 of a 4 × 4 matrix, row by row")
    matrix = np.r_[numbers, 0, 0, 0, 1][:16].reshape(4, 4)
    turn = matrix[:3, :3]
    if abs(matrix[3] - [0, 0, 0, 1]).max() > 1e-6:
        raise ValueError(f"the last row of {key} is {matrix[3].tolist()}, not 0, 0, 0, 1; give it row by row")
    if abs(turn @ turn.T - np.eye(3)).max() > 0.02 or np.linalg.det(turn) < 0:
        raise ValueError(f"the upper left 3 × 3 of {key} is not a rotation")
    return matrix
