"""Systems that are ready to filter."""

from .attitude import Attitude
from .attitude_frontend import ImuFrontend
from .attitude_score import attitude_errors, attitude_score
from .bearing2d import Bearing2D
from .joint import Joint
from .odometry import Odometry

__all__ = ["Attitude", "Bearing2D", "ImuFrontend", "Joint", "Odometry", "attitude_errors", "attitude_score"]
