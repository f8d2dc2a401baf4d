"""Systems that are ready to filter."""

from .bearing2d import Bearing2D
from .joint import Joint
from .odometry import Odometry

__all__ = ["Bearing2D", "Joint", "Odometry"]
