"""Filters from small models: a motion model and any sensors, each with its own numbers and blocks of state."""

from .blocks import Block, Constant, GaussMarkov, RandomWalk
from .composed import Composed, compose
from .motions.constant_velocity import ConstantVelocity
from .motions.imu import Imu
from .motions.wheel_odometry import WheelOdometry
from .navigator import Navigator
from .numbers import Number
from .sensor import SensorModel
from .sensors.axle import Axle
from .sensors.barometer import Barometer
from .sensors.body_velocity import BodyVelocity
from .sensors.gnss import Gnss
from .sensors.heading import Heading
from .sensors.magnetometer import Magnetometer
from .sensors.odometry import Odometry
from .sensors.orientation import Orientation
from .sensors.pose import Pose
from .sensors.position import Position
from .sensors.range import Range
from .sensors.standstill import Standstill
from .sensors.velocity import Velocity
from .sensors.wheels import Wheels
from .vision.camera import Camera
from .vision.odometry import VisualInertial

__all__ = [
    "Axle",
    "Barometer",
    "Block",
    "BodyVelocity",
    "Camera",
    "Composed",
    "Constant",
    "ConstantVelocity",
    "GaussMarkov",
    "Gnss",
    "Heading",
    "Imu",
    "Magnetometer",
    "Navigator",
    "Number",
    "Odometry",
    "Orientation",
    "Pose",
    "Position",
    "RandomWalk",
    "Range",
    "SensorModel",
    "Standstill",
    "Velocity",
    "VisualInertial",
    "WheelOdometry",
    "Wheels",
    "compose",
]
