"""The paper's experiment: a camera that moves in the plane and takes bearings to fixed landmarks."""

import math

import torch
from torch import Generator, Tensor

from ..recording import Recording
from .signals import Waves, clock, uniform, white_noise, with_dropouts, with_outliers


def simulate_bearings(
    runs: int = 1,
    *,
    landmarks: int = 4,
    duration: float = 10.0,
    dt: float = 0.01,
    motion: str = "paper",
    turn_rate: float | None = None,
    input_noise: float = 0.0,
    turn_noise: float = 0.0,
    bearing_noise: float = 0.0,
    origin_offset: float = 1.0,
    dropouts: float = 0.0,
    outliers: float = 0.0,
    seed: int = 0,
) -> list[Recording]:
    """Runs of ``Bearing2D`` with exact truth. The defaults are the paper's scene, which has no noise.

    Landmarks start in [-0.5, 0.5] × [1, 2]. Each noise level is the square root of a spectral density,
    so its square compares with a filter's gain, and one sample has the standard deviation level / √dt.

    Args:
        runs: How many recordings to make.
        landmarks: Landmarks in each, as independent copies: outputs and truth are ``(landmarks, T, 2)``.
        duration: Seconds.
        dt: Seconds between samples.
        motion: ``"paper"`` for v = (2 cos 2t, 0), ``"circle"``, ``"eight"``, or smooth and ``"random"``.
        turn_rate: If given, the camera turns at random with this RMS rate in rad/s, and the inputs are
            (vx, vy, ω), for ``Bearing2D(turning=True)``.
        input_noise: On each component of the velocity, in m/√s.
        turn_noise: On the turn rate, in rad/√s.
        bearing_noise: On the angle of each bearing, in rad·√s.
        origin_offset: The first guess is off by up to this many metres on each axis.
        dropouts: The share of bearings that are lost.
        outliers: The share of bearings that point anywhere.
        seed: Fixes the result. The scenes of a seed are the same at every noise level.
    """
    if runs < 1 or landmarks < 1:
        raise ValueError(f"runs = {runs} and landmarks = {landmarks}; both must be at least 1")
    if turn_noise and turn_rate is None:
        raise ValueError(f"turn_noise = {turn_noise}, but the camera does not turn; give turn_rate as well")
    generator = Generator().manual_seed(seed)
    times = clock(duration, dt)
    first = uniform((runs, landmarks, 2), -0.5, 0.5, generator) + torch.tensor([0.0, 1.5])
    origin = first + uniform(first.shape, -origin_offset, origin_offset, generator)

    # The motion is stated in the frame of time zero, where it integrates in closed form.
    velocity = _velocity(motion, runs, generator)
    turning = Waves.random((runs, 1), turn_rate or 0.0, generator)
    heading = turning.integral(times)[..., 0]
    truth = _rotate(first[:, :, None] - velocity.integral(times)[:, None], -heading[:, None])

    inputs = _rotate(velocity(times), -heading)
    inputs = inputs + white_noise(inputs.shape, input_noise, dt, generator)
    if turn_rate is not None:
        rate = turning(times) + white_noise((runs, len(times), 1), turn_noise, dt, generator)
        inputs = torch.cat([inputs, rate], dim=-1)
    error = white_noise(truth.shape[:-1], bearing_noise, dt, generator)
    outputs = _rotate(torch.nn.functional.normalize(truth, dim=-1), error)
    outputs = with_dropouts(with_outliers(outputs, outliers, generator), dropouts, generator)
    return [
        Recording(
            times, inputs[run], outputs[run], truth[run], origin=origin[run], name=f"{motion}-{seed}-{run}"
        )
        for run in range(runs)
    ]


def _velocity(motion: str, runs: int, generator: Generator) -> Waves:
    if motion == "random":
        # Mostly sideways, so that the camera seldom runs into a landmark.
        waves = Waves.random((runs, 2), 1.0, generator, band=(1.0, 3.0))
        return Waves(waves.amplitude * torch.tensor([[1.0], [0.25]]), waves.frequency, waves.phase)
    shapes = {  # amplitude, frequency and phase of (vx, vy)
        "paper": [(2.0, 0.0), (2.0, 2.0), (0.0, 0.0)],
        "circle": [(1.5, 1.5), (1.5, 1.5), (0.0, math.pi / 2)],
        "eight": [(1.5, 1.0), (1.0, 2.0), (0.0, 0.0)],
    }
    if motion not in shapes:
        raise ValueError(f"motion = {motion!r}; choose from {', '.join([*shapes, 'random'])}")
    return Waves(*torch.tensor(shapes[motion], dtype=torch.float64)[:, None, :, None].expand(3, runs, 2, 1))


def _rotate(vectors: Tensor, angle: Tensor) -> Tensor:
    x, y = vectors.unbind(-1)
    cos, sin = angle.cos(), angle.sin()
    return torch.stack([cos * x - sin * y, sin * x + cos * y], dim=-1)
