"""A simulated IMU that is turned and carried about by hand."""

import math

import torch
from torch import Generator, Tensor

from ...groups import SO3
from ...systems.attitude.signals import GRAVITY
from ..recording import Recording
from .signals import Waves, clock, normal, white_noise

_ROTATIONS = SO3()
_WAKING = 1.0  # s in which the motion builds up


def simulate_imu(
    runs: int = 1,
    *,
    duration: float = 60.0,
    dt: float = 0.01,
    rest: float = 0.0,
    turn_rate: float = 1.0,
    speed: float = 0.2,
    gyro_bias: float = 0.01,
    gyro_noise: float = 2e-4,
    acc_noise: float = 3e-3,
    mag_noise: float = 0.03,
    field: tuple[float, float] | None = (20.0, -44.0),
    seed: int = 0,
) -> list[Recording]:
    """Runs from random orientations: gyroscope and accelerometer as inputs, the magnetometer as the output.

    The inputs are means over the interval that each sample ends. The truth is the wxyz quaternion from the
    sensor to east-north-up. Noises are square roots of spectral densities.

    Args:
        runs: How many recordings.
        duration: Seconds in each.
        dt: Seconds between samples.
        rest: Seconds for which the sensor first lies still; with 0 it starts in motion.
        turn_rate: About the RMS turn rate on each axis, in rad/s.
        speed: The RMS velocity on each axis, in m/s.
        gyro_bias: The standard deviation of each run's constant bias, in rad/s.
        gyro_noise: In rad/√s.
        acc_noise: In m/s/√s.
        mag_noise: In the field's unit times √s.
        field: Its north and up parts, in any unit; None for no magnetometer.
        seed: Fixes every draw.
    """
    if runs < 1:
        raise ValueError(f"runs = {runs}; it must be at least 1")
    for name, value in {"rest": rest, "turn_rate": turn_rate, "speed": speed, "gyro_bias": gyro_bias}.items():
        if not 0 <= value < math.inf:
            raise ValueError(f"{name} = {value}; it must be zero or more")
    times, generator = clock(duration, dt), Generator().manual_seed(seed)
    shape = (runs, len(times), 3)
    start = torch.nn.functional.normalize(normal((runs, 1, 4), generator), dim=-1)
    turning = Waves.random((runs, 3), turn_rate, generator)
    moving = Waves.random((runs, 3), speed, generator, band=(1.0, 6.0))

    def progress(at: Tensor) -> Tensor:
        awake = (at - rest).clamp(min=0)
        return awake - _WAKING * torch.tanh(awake / _WAKING) if rest else at

    def orientation(at: Tensor) -> Tensor:
        return _ROTATIONS.compose(start, _ROTATIONS.exp(turning.integral(progress(at))))

    def velocity(at: Tensor) -> Tensor:
        return moving(progress(at)) * (torch.tanh(progress(at))[:, None] if rest else 1)

    def sensed(at: Tensor, vector: Tensor) -> Tensor:
        return _ROTATIONS.rotate(_ROTATIONS.inverse(orientation(at)), vector)

    truth = orientation(times)
    gyro = _ROTATIONS.log(_ROTATIONS.compose(_ROTATIONS.inverse(orientation(times - dt)), truth)) / dt
    gyro = gyro + gyro_bias * normal((runs, 1, 3), generator) + white_noise(shape, gyro_noise, dt, generator)
    force = (velocity(times) - velocity(times - dt)) / dt + times.new_tensor([0, 0, GRAVITY])
    acc = sensed(times - dt / 2, force) + white_noise(shape, acc_noise, dt, generator)
    mag = sensed(times, times.new_tensor([math.nan] * 3 if field is None else [0, *field]))
    mag = mag + white_noise(shape, mag_noise, dt, generator)
    inputs = torch.cat([gyro, acc], -1)
    return [Recording(times, inputs[run], mag[run], truth[run], name=f"imu {run}") for run in range(runs)]
