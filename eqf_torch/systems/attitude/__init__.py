"""Orientation from an IMU: the system, the front end that watches its raw signals, and its score."""

from ...legacy.attitude import AdaptiveAttitude, AdaptiveImuFrontend
from ...moved import moved
from .ahrs import CarrierAttitude, CarrierImuFrontend
from .frontend import ImuFrontend
from .score import attitude_errors, attitude_score
from .system import Attitude
from .system import _HeadingChart as _HeadingChart  # modules that were pickled whole look for it here

moved("eqf_torch", {f"systems.attitude.{name}": f"legacy.attitude.{name}" for name in ("adaptive", "travel")})

__all__ = [
    "AdaptiveAttitude",
    "AdaptiveImuFrontend",
    "Attitude",
    "CarrierAttitude",
    "CarrierImuFrontend",
    "ImuFrontend",
    "attitude_errors",
    "attitude_score",
]
