"""What the standard ROS messages measure. Units and frames are those of REP 103 and REP 145.

A decoder takes a message, and gives its values and then a variance for each. NaN stands for what is absent.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy import ndarray

from ...frames import rotated
from ...resample import unit
from ...streams import along_course, pressure_height

Decoder = Callable[[Any], Sequence[float]]

_NAN = float("nan")
_UNKNOWN = (0.0,) * 36
_ABSENT = -1  # as the first entry of a covariance


def deviations(variances: ndarray) -> ndarray:
    """Drivers write zero for a variance that they do not know."""
    return np.sqrt(np.where(variances > 0, variances, np.nan))


def xyz(vector: Any, covariance: Any = _UNKNOWN) -> tuple[float, ...]:
    return (_NAN,) * 3 if covariance[0] == _ABSENT else (vector.x, vector.y, vector.z)


def wxyz(quaternion: Any, covariance: Any = _UNKNOWN) -> tuple[float, ...]:
    return (_NAN if covariance[0] == _ABSENT else quaternion.w, *xyz(quaternion, covariance))


def fix(message: Any) -> tuple[float, ...]:
    """Here a covariance of -1 is only unknown, since the status says whether there is a fix."""
    place = (
        (message.latitude, message.longitude, message.altitude) if message.status.status >= 0 else (_NAN,) * 3
    )
    return (*place, *(message.position_covariance[::4] if message.position_covariance_type else (_NAN,) * 3))


def linear(message: Any) -> tuple[float, ...]:
    twist, covariance = _inner(message, "twist")
    return (*xyz(twist.linear, covariance), *covariance[:15:7])


def ground_velocity(message: Any) -> tuple[float, ...]:
    """East and north, of a ``GPSFix``."""
    return (*along_course(np.array([message.speed]), np.array([message.track]))[0, :2],)


def height(message: Any) -> tuple[float, ...]:
    own, higher = pressure_height(message.fluid_pressure + np.array([0, max(message.variance, 0) ** 0.5]))
    return own, (own - higher) ** 2


def _inner(message: Any, name: str) -> tuple[Any, Any]:
    """The pose or the twist inside any stamped form of it, and its covariance."""
    covariance = _UNKNOWN
    while hasattr(message, name):
        covariance, message = getattr(message, "covariance", covariance), getattr(message, name)
    return message, covariance


def _planar(message: Any) -> tuple[float, ...]:
    twist, covariance = _inner(message, "twist")
    return xyz(twist.linear, covariance)[0], twist.angular.z, covariance[0], covariance[35]


def _pose(message: Any) -> tuple[float, ...]:
    if hasattr(message, "transform"):
        return (*xyz(message.transform.translation), *wxyz(message.transform.rotation), *_UNKNOWN[:7])
    pose, covariance = _inner(message, "pose")
    values = (*xyz(pose.position, covariance), *wxyz(pose.orientation, covariance[21:]))
    return (*values, *covariance[:15:7], _NAN, *covariance[21::7])


def _world_velocity(message: Any) -> tuple[float, ...]:
    """Odometry has its twist in the axes of its child frame."""
    axes = rotated(unit(np.array([_pose(message)[3:7]])), np.eye(3))
    covariance = message.twist.covariance.reshape(6, 6)[:3, :3]
    return (*np.array(linear(message)[:3]) @ axes, *np.diag(axes.T @ covariance @ axes))


def _gps_velocity(message: Any) -> tuple[float, ...]:
    values = (*ground_velocity(message), message.climb) if message.status.status >= 0 else (_NAN,) * 3
    errors = message.err_speed, message.err_speed, message.err_climb
    return (*values, *((max(error, 0) / 1.96) ** 2 for error in errors))  # they are bounds of 95%


def _range(message: Any) -> tuple[float, ...]:
    unbounded = message.min_range == message.max_range == 0  # as when a driver does not fill them in
    inside = unbounded or message.min_range <= message.range <= message.max_range
    return message.range if inside else _NAN, getattr(message, "variance", 0)


def _imu(message: Any) -> tuple[float, ...]:
    gyro = xyz(message.angular_velocity, message.angular_velocity_covariance)
    return (*gyro, *xyz(message.linear_acceleration, message.linear_acceleration_covariance), *_UNKNOWN[:6])


def _orientation(message: Any) -> tuple[float, ...]:
    covariance = message.orientation_covariance
    return (*wxyz(message.orientation, covariance), _NAN, *covariance[::4])


def _field(message: Any) -> tuple[float, ...]:
    covariance = message.magnetic_field_covariance
    return (*xyz(message.magnetic_field, covariance), *covariance[::4])


def _part(decoder: Decoder, start: int, stop: int) -> Decoder:
    def decode(message: Any) -> tuple[float, ...]:
        row = decoder(message)
        return (*row[start:stop], *row[len(row) // 2 :][start:stop])

    return decode


_TWISTS = ("Twist", "TwistStamped", "TwistWithCovarianceStamped", "Odometry")
_POSES = ("Pose", "PoseStamped", "PoseWithCovarianceStamped", "Odometry", "TransformStamped")
_VECTOR: dict[str, Decoder] = {"Vector3Stamped": lambda m: (*xyz(m.vector), *_UNKNOWN[:3])}

# For each quantity, the types that give it.
DECODERS: dict[str, dict[str, Decoder]] = {
    "imu": {"Imu": _imu},
    "twist": dict.fromkeys(_TWISTS, _planar),
    "speed": dict.fromkeys(_TWISTS, _part(linear, 0, 1)),
    "body_velocity": {**dict.fromkeys(_TWISTS, linear), **_VECTOR},
    "fix": {"NavSatFix": fix, "GPSFix": fix},
    "velocity": {
        **dict.fromkeys(_TWISTS, linear),
        **_VECTOR,
        "Odometry": _world_velocity,
        "GPSFix": _gps_velocity,
    },
    "position": {
        "Point": lambda m: (*xyz(m), *_UNKNOWN[:3]),
        "PointStamped": lambda m: (*xyz(m.point), *_UNKNOWN[:3]),
        **dict.fromkeys(_POSES, _part(_pose, 0, 3)),
        **_VECTOR,
    },
    "pose": dict.fromkeys(_POSES, _pose),
    "orientation": {
        "Imu": _orientation,
        "QuaternionStamped": lambda m: (*wxyz(m.quaternion), *_UNKNOWN[:4]),
        **dict.fromkeys(_POSES, _part(_pose, 3, 7)),
    },
    "range": {"Range": _range},
    "height": {"FluidPressure": height},
    "field": {"MagneticField": _field, **_VECTOR},
}
