"""The recordings and the loss on which the numbers of the preset `vio` are learned."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ...filter import Estimate
from ...models.vision.odometry import aligned
from ...recordings import Recording
from ...recordings.readers.datasets.asl import read_asl, true_poses
from ...recordings.simulators.tracks import simulate_tracks
from ...recordings.simulators.visual import CAMERA, simulate_visual
from ...recordings.vision.reader import read_visual
from ...recordings.vision.rows import visual_signals
from ...storage import load
from ..batch import Batch
from ..losses import Loss


def visual_runs(
    root: str | Path | None,
    real: Mapping[str, int],
    made: Mapping[str, int],
    runs: int,
    seconds: float = 15.0,
    model: str = "vio",
    seed: int = 0,
) -> list[Recording]:
    """Pieces of recordings in the rows of a `model`. Made tracks have drawn grades of noise, drift and false tracks.

    Args:
        real: folders under `root` with a camera, and how many pieces to take of each.
        made: likewise for folders with an IMU and true poses, which are given made tracks.
        runs: how many to simulate wholly.
    """
    system, draw, pieces = load(model).system, np.random.default_rng(seed), list[Recording]()

    def faults() -> dict[str, Any]:
        noise, drift, loss = np.exp(draw.uniform(*np.log([[0.2, 0.01, 0.005], [1.5, 0.15, 0.1]])))
        levels = {"noise": noise, "drift": drift, "loss": loss, "false": draw.choice([0, 0.05, 0.15])}
        return levels | {"count": int(draw.choice([25, 50])), "seed": int(draw.integers(2**31))}

    def piece(rows: Recording, share: float) -> Recording:
        assert rows.truth is not None
        starts = rows.truth.isfinite().all(1) & rows.inputs.isfinite().all(1) & rows.outputs[:, 0].isfinite()
        starts = (starts & (rows.times <= max(float(rows.times[-1]) - seconds, 0.5))).nonzero()[:, 0]
        first = int(starts[int(share * len(starts))])
        piece = rows[first : int((rows.times <= rows.times[first] + seconds).sum())]
        return replace(piece, times=piece.times - piece.times[0], name=f"{rows.name}_{len(pieces)}")

    for folder, count in real.items() if root else ():
        rows = visual_signals(system, *read_visual(Path(root or "").expanduser() / folder))
        pieces += [piece(rows, k / count) for k in range(count)]
    for folder, count in made.items() if root else ():
        path = Path(root or "").expanduser() / folder
        imu, poses = read_asl(path), true_poses(path / "mav0")
        if poses is None:
            raise ValueError(f"{path} has no true poses to make tracks along")
        for k in range(count):
            within = np.flatnonzero(
                np.abs(poses[0] - np.quantile(poses[0], (k + 0.5) / count)) < 0.6e9 * seconds
            )
            tracks = simulate_tracks((poses[0][within], poses[1][within]), CAMERA, **faults())
            pieces.append(piece(visual_signals(system, imu, tracks, CAMERA, poses), 0))
    for k in range(runs):
        platform, grade = ("drone", "car", "hand")[k % 3], 2 ** draw.uniform(-1, 2)
        rate = 10.0 if platform == "car" else 20.0
        run = simulate_visual(
            platform, duration=seconds + 0.5, rest=2.0 * (k % 2), imu_noise=grade, rate=rate, **faults()
        )
        pieces.append(piece(visual_signals(system, *run), 0))
    return pieces


class TrajectoryError(Loss):
    """The logarithm of the position's RMSE after the best shift and turn about the vertical, and `weight` times the
    velocity's negative log-likelihood for each axis, which keeps Σ honest.

    Args:
        floor: the m/s of error that the true velocity may have itself.
    """

    keep = frozenset({"state", "covariance"})

    def __init__(self, weight: float = 0.5, floor: float = 0.005) -> None:
        self.weight, self.floor = weight, floor

    def __call__(self, estimate: Estimate, batch: Batch) -> Tensor:
        if batch.truth is None or batch.scored is None:
            raise ValueError(f"{batch.names[0]} has no ground truth; fit the filter to it with eqf-run --fit")
        system: Any = estimate.system
        losses = []
        for state, covariance, truth, scored in zip(
            estimate.state, estimate.covariance, batch.truth, batch.scored, strict=True
        ):
            error, spread = system.velocity_error(state, covariance, truth)
            state, truth, error, spread = (x[scored] for x in (state, truth, error, spread))
            miss = aligned(system.position(state), truth[:, :3]) - truth[:, :3]
            spread = spread + self.floor**2 * torch.eye(3).to(spread)
            nees = (error * torch.linalg.solve(spread, error)).sum(-1)
            # Student's t, with 6 degrees of freedom, since the truth has its faults too.
            surprise = (4.5 * (nees / 6).log1p() + spread.logdet() / 2).mean() / 3
            losses.append((miss.square().sum(-1).mean() + 1e-6).log() / 2 + self.weight * surprise)
        return torch.stack(losses)
