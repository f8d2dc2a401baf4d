"""Systems that are ready to filter."""

from .attitude import Attitude
from .attitude_frontend import ImuFrontend
from .attitude_score import attitude_errors, attitude_score
from .bearing2d import Bearing2D
from .bearing3d import Bearing3D
from .direction import Direction
from .flat import Flat
from .joint import Joint
from .linear import Linear
from .odometry import Odometry
from .persistence import excitation

__all__ = [
    "Attitude",
    "Bearing2D",
    "Bearing3D",
    "Direction",
    "Flat",
    "ImuFrontend",
    "Joint",
    "Linear",
    "Odometry",
    "attitude_errors",
    "attitude_score",
    "excitation",
]
