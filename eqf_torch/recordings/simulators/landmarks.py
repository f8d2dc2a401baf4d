"""A camera that moves and turns in space, and takes bearings to fixed landmarks."""

import math

import torch
from torch import Generator

from ...systems.sphere import turn_back
from ..recording import Recording
from .signals import Waves, clock, normal, uniform, white_noise, with_dropouts, with_outliers
from .spatial import noisy_bearings, tumble, turned_aside


def simulate_landmarks(
    runs: int = 1,
    *,
    landmarks: int = 4,
    duration: float = 10.0,
    dt: float = 0.01,
    speed: float = 1.0,
    turn_rate: float = 0.3,
    input_noise: float = 0.0,
    turn_noise: float = 0.0,
    bearing_noise: float = 0.0,
    origin_angle: float = 0.5,
    origin_factor: float = 2.0,
    dropouts: float = 0.0,
    outliers: float = 0.0,
    seed: int = 0,
) -> list[Recording]:
    """Runs of ``Bearing3D`` with exact truth. Landmarks start in [-1, 1] × [-1, 1] × [2, 4].

    Each noise level is the square root of a spectral density, as in ``simulate_bearings``.

    Args:
        runs: How many recordings to make.
        landmarks: Landmarks in each, as independent copies: outputs and truth are ``(landmarks, T, 3)``.
        duration: Seconds.
        dt: Seconds between samples.
        speed: The RMS velocity along x and y, in m/s. Along z, towards the landmarks, it is a quarter of that.
        turn_rate: About the RMS rate on each axis, in rad/s.
        input_noise: On each component of the velocity, in m/√s.
        turn_noise: On each component of the rate, in rad/√s.
        bearing_noise: On each of a bearing's two angles, in rad·√s.
        origin_angle: The first guess's bearing is off by up to this many radians.
        origin_factor: Its depth is too near or too far by up to this factor.
        dropouts: The share of bearings that are lost.
        outliers: The share of bearings that point anywhere.
        seed: Fixes the result. The scenes of a seed are the same at every noise level.
    """
    if runs < 1 or landmarks < 1:
        raise ValueError(f"runs = {runs} and landmarks = {landmarks}; both must be at least 1")
    if not origin_factor >= 1:
        raise ValueError(f"origin_factor = {origin_factor}; it must be at least 1, which is the true depth")
    generator = Generator().manual_seed(seed)
    times = clock(duration, dt)
    first = uniform((runs, landmarks, 3), -1, 1, generator) + torch.tensor([0.0, 0.0, 3.0])
    angle = uniform((runs, landmarks, 1), 0, origin_angle, generator)
    factor = (math.log(origin_factor) * uniform(angle.shape, -1, 1, generator)).exp()
    origin = factor * turned_aside(first, angle, normal(first.shape, generator))

    # The motion is stated in the frame of time zero, where it integrates in closed form.
    waves = Waves.random((runs, 3), speed, generator, band=(1.0, 3.0))
    axes = torch.tensor([1.0, 1.0, 0.25])
    attitude, rate = tumble(runs, turn_rate, times, generator)
    truth = turn_back(attitude[:, None], first[:, :, None] - axes * waves.integral(times)[:, None])

    rate = rate + white_noise(rate.shape, turn_noise, dt, generator)
    velocity = turn_back(attitude, axes * waves(times)) + white_noise(rate.shape, input_noise, dt, generator)
    inputs = torch.cat([rate, velocity], -1)
    outputs = noisy_bearings(truth, bearing_noise, dt, generator)
    outputs = with_dropouts(with_outliers(outputs, outliers, generator), dropouts, generator)
    return [
        Recording(
            times, inputs[run], outputs[run], truth[run], origin=origin[run], name=f"landmarks-{seed}-{run}"
        )
        for run in range(runs)
    ]
