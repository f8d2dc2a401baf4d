"""A tumbling body that measures its angular rate and one fixed direction."""

from torch import Generator
from torch.nn.functional import normalize

from ...systems.sphere import turn_back
from ..recording import Recording
from .signals import clock, normal, uniform, white_noise, with_dropouts, with_outliers
from .spatial import noisy_bearings, tumble, turned_aside


def simulate_directions(
    runs: int = 1,
    *,
    duration: float = 5.0,
    dt: float = 0.01,
    turn_rate: float = 0.5,
    turn_noise: float = 0.0,
    bearing_noise: float = 0.0,
    origin_angle: float = 1.0,
    dropouts: float = 0.0,
    outliers: float = 0.0,
    seed: int = 0,
) -> list[Recording]:
    """Runs of ``Direction`` with exact truth, which starts anywhere on the sphere.

    Each noise level is the square root of a spectral density, as in ``simulate_bearings``.

    Args:
        runs: How many recordings to make.
        duration: Seconds.
        dt: Seconds between samples.
        turn_rate: About the RMS rate on each axis, in rad/s.
        turn_noise: On each component of the rate, in rad/√s.
        bearing_noise: On each of the direction's two angles, in rad·√s.
        origin_angle: The first guess is off by up to this many radians.
        dropouts: The share of directions that are lost.
        outliers: The share of directions that point anywhere.
        seed: Fixes the result. The scenes of a seed are the same at every noise level.
    """
    if runs < 1:
        raise ValueError(f"runs = {runs}; it must be at least 1")
    generator = Generator().manual_seed(seed)
    times = clock(duration, dt)
    first = normalize(normal((runs, 3), generator), dim=-1)
    origin = turned_aside(first, uniform((runs, 1), 0, origin_angle, generator), normal((runs, 3), generator))
    attitude, rate = tumble(runs, turn_rate, times, generator)
    truth = turn_back(attitude, first[:, None])

    inputs = rate + white_noise(rate.shape, turn_noise, dt, generator)
    outputs = noisy_bearings(truth, bearing_noise, dt, generator)
    outputs = with_dropouts(with_outliers(outputs, outliers, generator), dropouts, generator)
    return [
        Recording(
            times, inputs[run], outputs[run], truth[run], origin=origin[run], name=f"direction-{seed}-{run}"
        )
        for run in range(runs)
    ]
