"""What a navigation filter takes, what its state holds, and what its front end tells its system."""

from typing import NamedTuple

import torch
from torch import Tensor

from ...groups import SO3
from ...groups.tensors import eye
from ...symmetry import Sample
from ...symmetry.records import NO, zeros
from ...systems.aids import RAW_SENSORS as RAW_SENSORS
from ...systems.aids import SENSORS as SENSORS
from ...systems.aids import raw_columns as raw_columns

ROTATIONS = SO3()
STANDARD_GRAVITY = 9.81


class Reading(NamedTuple):
    """One raw sensor at one sample. Its value is zero if it is not present."""

    value: Tensor
    present: Tensor

    def otherwise(self, default: Tensor | float) -> Tensor:
        return torch.where(self.present, self.value, default)


def readings(sample: Sample) -> dict[str, Reading]:
    values = raw_columns(sample.output).values()
    return {
        name: Reading(value.squeeze(0), present)
        for name, value, present in zip(SENSORS, values, sample.measured, strict=True)
    }


class State(NamedTuple):
    """The parts of a navigation state, with any leading axes."""

    rotation: Tensor
    """The wxyz quaternion from the IMU to east-north-up."""
    velocity: Tensor
    place: Tensor
    gyro_bias: Tensor
    force_bias: Tensor
    gyro_scale: Tensor
    """What is added to 1 in the gyroscope's factor."""
    lever_arm: Tensor
    """From the IMU to the antenna, in the IMU's axes."""
    delay: Tensor
    """The seconds by which a fix is older than its time."""
    wander: Tensor
    """The slow part of the receiver's error, in its standard deviations."""
    own: Tensor
    """What the platform adds."""

    @classmethod
    def of(cls, state: Tensor) -> "State":
        sizes = [4, 3, 5, 3, 3, 1, 3, 1, 3]
        return cls(*state.split([*sizes, state.shape[-1] - sum(sizes)], -1))

    def to_world(self, vector: Tensor) -> Tensor:
        return ROTATIONS.rotate(self.rotation, vector)

    def to_body(self, vector: Tensor) -> Tensor:
        return ROTATIONS.rotate(ROTATIONS.inverse(self.rotation), vector)

    @property
    def up(self) -> Tensor:
        """The vertical in the IMU's axes."""
        return ROTATIONS.matrix(self.rotation)[..., 2, :]


# Where each part starts among the coordinates of Σ.
TURN, VELOCITY, PLACE, GYRO_BIAS, FORCE_BIAS, GYRO_SCALE, LEVER_ARM, DELAY, WANDER, OWN = (
    *(0, 3, 6, 9, 12),
    *(15, 16, 19, 20, 23),
)


class Causes(NamedTuple):
    """What noise may grow with, for a `ContextNoise`. Those that start with `imu` hold the IMU's judged factor."""

    imu: Tensor = zeros()
    imu_turn: Tensor = zeros()
    """The squared turn rate."""
    imu_acceleration: Tensor = zeros()
    imu_gyro_roughness: Tensor = zeros()
    """The density of white noise that would make the gyroscope's signal as rough as it is."""
    imu_yaw_roughness: Tensor = zeros()
    imu_force_roughness: Tensor = zeros()
    lapse: Tensor = zeros()
    """The seconds for which the IMU has been silent."""
    gap: Tensor = zeros()
    """Their square."""
    lapse_turn: Tensor = zeros()
    """Those seconds times the squared change of the turn rate across the silence."""
    lapse_force: Tensor = zeros()
    """Likewise, of the specific force."""
    lapse_roughness: Tensor = zeros()
    """Those seconds times the gyroscope's roughness."""
    turn: Tensor = zeros()
    acceleration: Tensor = zeros()
    speed: Tensor = zeros()
    gyro_roughness: Tensor = zeros()
    position_noise: Tensor = zeros()
    """The variance of the white part of a fix's error."""
    height_noise: Tensor = zeros()
    velocity_noise: Tensor = zeros()
    wandering: Tensor = zeros()
    """The density of the noise that drives the receiver's slow error."""


class Handover(NamedTuple):
    """How the front end sets the filter going, or loosens its belief."""

    replaces: Tensor = NO
    """Whether `pose` takes the place of the filter's attitude, velocity and place."""
    pose: Tensor = zeros(12)
    recalibrates: Tensor = NO
    """Whether `drift`, in east-north-up, is added to the gyroscope's bias, whose errors are then forgotten too."""
    drift: Tensor = zeros(3)
    covariance: Tensor = zeros(12, 12)
    """Added to that of the turn, the velocity, the position in metres, and the drift."""
    force_variance: Tensor = zeros()
    """That of the accelerometer's bias, which starts again from zero with each new pose."""


class Context(NamedTuple):
    causes: Causes = Causes()
    handover: Handover = Handover()
    located: Tensor = NO
    """Whether there has been a fix."""
    resting: Tensor = NO
    fix: Tensor = zeros(5)
    age: Tensor = zeros()
    wander_size: Tensor = zeros(3)
    """The standard deviations of the receiver's slow error."""
    rate: Tensor = zeros(3)
    """The recent turn rate in the IMU's axes."""
    world_acceleration: Tensor = zeros(3)


def square(vector: Tensor) -> Tensor:
    return vector.square().sum(-1)


def unit(vector: Tensor) -> Tensor:
    """The direction, which fades to zero with the vector."""
    return vector * (square(vector) + 1e-12).rsqrt()[..., None]


def skew(vector: Tensor) -> Tensor:
    """The matrix of the cross product with this vector."""
    return torch.linalg.cross(*torch.broadcast_tensors(eye(3, vector), vector[..., None, :]))


def toward(mean: Tensor, value: Tensor, interval: Tensor, span: Tensor | float) -> Tensor:
    """Update a mean that stands for `span` seconds with a value that stands for `interval`."""
    return mean + (interval + 1e-9) / (span + interval + 1e-9) * (value - mean)


def across_and_up(horizontal: Tensor, vertical: Tensor) -> Tensor:
    return torch.stack([horizontal, horizontal, vertical])
