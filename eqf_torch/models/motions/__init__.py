"""Motion models: what carries the estimate from one reading to the next."""

from .constant_velocity import ConstantVelocity
from .imu import Imu
from .wheel_odometry import WheelOdometry

MOTIONS = {
    "imu": Imu,
    "wheels": WheelOdometry,
    "wheel_odometry": WheelOdometry,
    "constant_velocity": ConstantVelocity,
}
"""By their types in a model file."""
