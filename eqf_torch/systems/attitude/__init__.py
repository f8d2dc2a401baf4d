"""Orientation from an IMU: the system, the front end that watches its raw signals, and its score."""

from .adaptive import AdaptiveAttitude, AdaptiveImuFrontend
from .frontend import ImuFrontend
from .score import attitude_errors, attitude_score
from .system import Attitude
from .system import _HeadingChart as _HeadingChart  # modules that were pickled whole look for it here

__all__ = [
    "AdaptiveAttitude",
    "AdaptiveImuFrontend",
    "Attitude",
    "ImuFrontend",
    "attitude_errors",
    "attitude_score",
]
