"""Faults to put into the navigation signals. Each takes a copy of them, the rows that it lasts for, and a generator."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import torch
from scipy.spatial.transform import Rotation
from torch import Tensor

from eqf_torch.recordings import Recording
from eqf_torch.systems.aids import raw_columns

Fault = Callable[[Recording, Tensor, np.random.Generator], None]
_RECEIVER = ("fix", "fix_fine", "altitude", "velocity", "climb")
_DEGREES = 1 / 111_200  # in a metre


def _first(rows: Tensor) -> int:
    return int(rows.nonzero()[0])


def _shift(log: Recording, rows: Tensor, metres: Tensor) -> None:
    """North and east."""
    raw = raw_columns(log.outputs)
    stretch = torch.tensor([1, 1 / np.cos(np.radians(float(raw["fix"][:, 0].nanmean())))])
    raw["fix_fine"][rows] += metres * _DEGREES * stretch


def _direction(draw: np.random.Generator, size: int) -> Tensor:
    return torch.nn.functional.normalize(torch.from_numpy(draw.normal(size=size)), dim=0)


def frozen_imu(log: Recording, rows: Tensor, draw: np.random.Generator) -> None:
    log.inputs[rows] = log.inputs[_first(rows)].clone()


def frozen_fix(log: Recording, rows: Tensor, draw: np.random.Generator) -> None:
    for name in _RECEIVER:
        values = raw_columns(log.outputs)[name]
        if (own := rows & values[:, 0].isfinite()).any():
            values[own] = values[_first(own)].clone()


def clipped_vibration(log: Recording, rows: Tensor, draw: np.random.Generator) -> None:
    """The range is 2 g, or as much as the rest of the log needs."""
    limit = max(19.6, float(log.inputs[:, 3:].abs().max()))
    shaken = log.inputs[rows, 3:] + torch.from_numpy(draw.normal(0, limit / 2, (int(rows.sum()), 3)))
    log.inputs[rows, 3:] = shaken.clamp(-limit, limit)


def moved_fixes(log: Recording, rows: Tensor, draw: np.random.Generator) -> None:
    _shift(log, rows, draw.uniform(20, 100) * _direction(draw, 2))


def clock_step(log: Recording, rows: Tensor, draw: np.random.Generator) -> None:
    late = round(draw.choice([1.0, 2.0, 18.0]) / float(log.times.diff().median()))
    log.outputs[rows] = log.outputs.roll(late, 0)[rows]


def turned_imu(log: Recording, rows: Tensor, draw: np.random.Generator) -> None:
    """In its holder, and unseen by its gyroscope. The true rotation turns with it."""
    turn = Rotation.from_rotvec(np.radians(draw.choice([10.0, 30.0, 90.0])) * _direction(draw, 3).numpy())
    log.inputs[rows] = torch.from_numpy(turn.inv().apply(log.inputs[rows].reshape(-1, 3))).reshape(-1, 6)
    known = rows & log.truth[:, 3].isfinite()
    true = Rotation.from_quat(log.truth[known, 3:7].roll(-1, 1)) * turn
    log.truth[known, 3:7] = torch.from_numpy(true.as_quat()).roll(1, 1)


def silent_imu(log: Recording, rows: Tensor, draw: np.random.Generator) -> None:
    log.inputs[rows] = torch.nan


def gyro_bias_step(log: Recording, rows: Tensor, draw: np.random.Generator) -> None:
    log.inputs[rows, :3] += np.radians(draw.uniform(1, 10)) * _direction(draw, 3)


def reversed_gyro_axis(log: Recording, rows: Tensor, draw: np.random.Generator) -> None:
    log.inputs[rows, int(draw.integers(3))] *= -1


def drifting_fixes(log: Recording, rows: Tensor, draw: np.random.Generator) -> None:
    seconds = log.times[rows] - log.times[_first(rows)]
    _shift(log, rows, draw.uniform(1, 5) * seconds[:, None] * _direction(draw, 2))


def acc_scale_step(log: Recording, rows: Tensor, draw: np.random.Generator) -> None:
    log.inputs[rows, 3:] *= draw.choice([0.5, 2.0])


def noisy_fixes(log: Recording, rows: Tensor, draw: np.random.Generator) -> None:
    _shift(log, rows, torch.from_numpy(draw.normal(0, draw.uniform(10, 50), (int(rows.sum()), 2))))


DESIGNED_WITH = (
    frozen_imu,
    frozen_fix,
    clipped_vibration,
    moved_fixes,
    clock_step,
    turned_imu,
    silent_imu,
    gyro_bias_step,
)
KEPT_ASIDE = (reversed_gyro_axis, drifting_fixes, acc_scale_step, noisy_fixes)


def with_fault(log: Recording, fault: Fault, begin: float, end: float, seed: int = 0) -> Recording:
    log = replace(log, inputs=log.inputs.clone(), outputs=log.outputs.clone(), truth=log.truth.clone())
    seconds = log.times - log.times[0]
    fault(log, (seconds >= begin) & (seconds < end), np.random.default_rng(seed))
    return log
