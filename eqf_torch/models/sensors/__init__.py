"""Sensor models, a file for each."""

from ..vision.camera import Camera
from .axle import Axle
from .barometer import Barometer
from .body_velocity import BodyVelocity
from .gnss import Gnss
from .heading import Heading
from .magnetometer import Magnetometer
from .odometry import Odometry
from .orientation import Orientation
from .pose import Pose
from .position import Position
from .range import Range
from .standstill import Standstill
from .velocity import Velocity
from .wheels import Wheels

SENSORS = {
    "gnss": Gnss,
    "velocity": Velocity,
    "heading": Heading,
    "wheels": Wheels,
    "axle": Axle,
    "body_velocity": BodyVelocity,
    "position": Position,
    "pose": Pose,
    "orientation": Orientation,
    "odometry": Odometry,
    "camera": Camera,
    "range": Range,
    "barometer": Barometer,
    "magnetometer": Magnetometer,
    "standstill": Standstill,
}
"""By their types in a model file."""
