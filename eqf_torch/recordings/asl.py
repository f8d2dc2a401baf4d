"""IMU recordings in the ASL layout of EuRoC and TUM-VI."""

from pathlib import Path

import torch

from .recording import Recording
from .resample import interpolate_quaternions, seconds
from .table import read_series


def read_asl(path: str | Path) -> Recording:
    """One sequence."""
    path = Path(path).resolve()
    imu = path if path.is_file() else next(path.glob("**/imu0/data.csv"))
    ticks, inputs = read_series(imu, 7, 1)
    truth = None
    for folder in ("mocap0", "state_groundtruth_estimate0"):
        if (file := imu.parents[1] / folder / "data.csv").exists():
            at, poses = read_series(file, 8, 1)
            truth = torch.from_numpy(interpolate_quaternions(ticks, at, poses[:, 3:], 0.05))
    return Recording(
        torch.from_numpy(seconds(ticks)),
        torch.from_numpy(inputs),
        torch.full((len(ticks), 3), torch.nan, dtype=torch.float64),
        truth,
        name=imu.parents[2].name,
        start_ns=int(ticks[0]),
        true_heading=False,
    )
