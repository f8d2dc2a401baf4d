"""A simulated IMU with a camera."""

import numpy as np
import torch

from ..recording import Recording, Visual
from ..vision.calibration import Calibration
from .tracks import simulate_tracks

CAMERA = Calibration(
    (460.0, 458.0, 370.0, 245.0),
    (752, 480),
    distortion=(-0.28, 0.07, 0.0, 0.0),
    pose=(0.05, -0.03, 0.02, 0.5, -0.5, 0.5, -0.5),
)
"""It looks along the IMU's x axis."""
_GRAVITY, _IMU_RATE = 9.80665, 200
_PLATFORMS = {  # metres, radians and rad/s of the waves in its path; and the ranges of its landmarks
    "drone": ((2.0, 2.0, 0.6), (1.2, 0.12, 0.12), (0.3, 1.2), (2.0, 8.0)),
    "hand": ((0.5, 0.5, 0.3), (0.9, 0.4, 0.4), (0.8, 3.0), (1.0, 5.0)),
    "car": (None, (1.5, 0.01, 0.01), (0.05, 0.35), (8.0, 80.0)),
}


def simulate_visual(
    platform: str = "drone",
    *,
    duration: float = 30.0,
    rest: float = 2.0,
    imu_noise: float = 1.0,
    calibration: Calibration = CAMERA,
    seed: int = 0,
    **tracks: float,
) -> Visual:
    """An IMU at 200 Hz with biases, the tracks of a camera, and the true poses.

    Args:
        platform: "drone", "hand" or "car".
        rest: the seconds before it moves. With none it starts under way.
        imu_noise: a factor on the noise and the biases' walks of a consumer's IMU.
        tracks: arguments of `simulate_tracks`.
    """
    if platform not in _PLATFORMS:
        raise ValueError(f"platform is {platform!r}; use {', '.join(_PLATFORMS)}")
    draw, (reach, swing, speeds, ranges), step = (
        np.random.default_rng(seed),
        _PLATFORMS[platform],
        1 / _IMU_RATE,
    )
    times = step * np.arange(-2, round(duration * _IMU_RATE) + 3)
    pace = np.clip((times - rest) / (2.0 if reach else 5.0), 0, 1) if rest else np.ones_like(times)
    pace = pace**2 * (3 - 2 * pace)
    clock = np.cumsum(pace) * step

    def waves(sizes: tuple[float, ...]) -> np.ndarray:
        rates, phases = (
            draw.uniform(*speeds, (4, 1, len(sizes))),
            draw.uniform(0, 2 * np.pi, (4, 1, len(sizes))),
        )
        return np.sin(rates * clock[:, None] + phases).sum(0) / 2 * sizes

    from scipy.spatial.transform import Rotation  # slow to import

    attitude = Rotation.from_euler("ZYX", waves(swing))
    if reach:
        path = waves(reach)
    else:
        path = np.cumsum(attitude.apply([1, 0, 0]) * pace[:, None] * (10 + waves((4.0,))), 0) * step
    turns = (attitude[:-1].inv() * attitude[1:]).as_rotvec() / step
    force = attitude[1:-1].inv().apply(np.diff(path, 2, axis=0) / step**2 + [0, 0, _GRAVITY])
    signals = np.c_[(turns[1:] + turns[:-1]) / 2, force][1:-1]

    first, walk, noise = np.repeat([[0.01, 0.05], [2e-5, 2e-3], [2e-4, 3e-3]], 3, 1)
    kicks = draw.normal(size=(2, *signals.shape)) * imu_noise
    signals += (
        first * draw.normal(size=6) + np.cumsum(kicks[0], 0) * walk * step**0.5 + kicks[1] * noise / step**0.5
    )
    poses = np.round(times[2:-2] * 1e9).astype(np.int64), np.c_[path, np.roll(attitude.as_quat(), 1, 1)][2:-2]
    inputs = torch.from_numpy(signals)
    imu = Recording(
        torch.from_numpy(times[2:-2]), inputs, inputs[:, :3] * torch.nan, name=f"{platform}_{seed}"
    )
    made = simulate_tracks(poses, calibration, **{"ranges": ranges, "seed": seed, **tracks})  # type: ignore[arg-type]
    return Visual(imu, made, calibration, poses)
