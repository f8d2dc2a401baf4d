"""Fitting a magnetometer's hard and soft iron to a log, with the gyroscope's help."""

import math
from dataclasses import dataclass, replace
from typing import overload

import numpy as np
import torch
from numpy import ndarray
from torch import Tensor

from ...filter import EqF
from ...storage import load
from ..frames import rotated
from ..recording import Recording
from .iron import Readings, fit_iron, horizontal, share_without_iron, spread

_SPACING, _MOST = 0.1, 4000  # s between the readings that are fitted, and how many at most
_WINDOW = 5.0  # s over which the gyroscope's heading is trusted
_CHUNK = 20_000  # samples filtered at a time
_FEWEST = 20  # readings
_BRISK, _STILL = 0.2, 0.1  # the rad/s from which a reading counts in full, and what a still one counts for
_LEAST_TURNING = 0.01  # rad², as in a sweep of 20°
_WORST_FIT = 0.15  # of the field
_SIGNIFICANT = 2.0  # deviations by which a fit must change the heading
_VAGUE, _USELESS = math.radians(4), math.radians(12)  # deviations of the heading that a fit gives
_UNSPOILT = 0.1  # of the readings

TOO_LITTLE = "the log turns too little; turn the sensor through a half turn or more, about several axes"
UNEXPLAINED = "no fixed iron explains the field; it is disturbed, or its axes are not the gyroscope's"
PASSING = "the iron is there for only a part of the log"
NOT_NEEDED = "the field is as steady without one"


@dataclass(frozen=True, eq=False)
class MagnetometerCalibration:
    """Call it on a recording, or on readings `(..., 3)`, to get `matrix @ (reading - offset)`.

    Attributes:
        offset: `(3,)`, the hard iron, in the readings' unit.
        matrix: `(3, 3)`, which undoes the soft iron. Its determinant is 1.
        heading_change: about the RMS angle by which it turns the compass on the fitted log, in degrees.
        refusal: why the log gave no calibration, in which case this one changes nothing; otherwise None.
    """

    offset: Tensor
    matrix: Tensor
    heading_change: float = 0.0
    refusal: str | None = None

    @overload
    def __call__(self, readings: Recording) -> Recording: ...

    @overload
    def __call__(self, readings: Tensor) -> Tensor: ...

    def __call__(self, readings: Recording | Tensor) -> Recording | Tensor:
        if isinstance(readings, Recording):
            return replace(readings, outputs=self(readings.outputs))
        corrected = (readings - self.offset.to(readings)) @ self.matrix.to(readings).mT
        return torch.where((readings == 0).all(-1, keepdim=True), readings, corrected)  # zeros are no reading

    def __str__(self) -> str:
        if self.refusal:
            return f"no calibration: {self.refusal}"
        rows = "; ".join(" ".join(f"{x:.4f}" for x in row) for row in self.matrix.tolist())
        return f"hard iron ({' '.join(f'{x:.4g}' for x in self.offset.tolist())}), soft iron ({rows})"


def calibrate_magnetometer(recording: Recording, eqf: EqF | None = None) -> MagnetometerCalibration:
    """Fit the hard and soft iron of an IMU recording. `eqf` tracks its turning, and is the preset by default.

    If the log turns too little, fits no calibration or needs none, the result changes nothing and says why.
    A vehicle that stays level gets a calibration that holds while it stays level.
    """
    if recording.copies or (recording.inputs.shape[-1], recording.outputs.shape[-1]) != (6, 3):
        raise ValueError(
            f"{recording!r} is not an IMU recording, with 6 inputs and a magnetometer's 3 outputs"
        )
    rows = _chosen(recording)
    if len(rows) < _FEWEST:
        return _refused(
            "the log has too few magnetometer readings" if len(rows) else "the log has no magnetometer"
        )
    rotation, rate = _turning(recording, eqf or load("attitude"), rows)
    # A still sensor repeats itself, and would outvote the turning.
    worth = (np.linalg.norm(rate, axis=1) / _BRISK).clip(_STILL, 1)
    kept = np.unique(np.cumsum(worth / worth.max()).astype(int), return_index=True)[1]
    field, times = recording.outputs[rows[kept]].double().numpy(), recording.times[rows[kept]].numpy()
    scale = np.median(np.linalg.norm(field, axis=1))
    window = np.unique((times - times[0]) // _WINDOW, return_inverse=True)[1]
    readings = Readings(field / scale, rotation[kept], rate[kept], window)
    if len(kept) < _FEWEST or spread(readings) < _LEAST_TURNING:
        return _refused(TOO_LITTLE)

    plain, fit = fit_iron(readings)
    if not fit.error < _WORST_FIT:
        return _refused(UNEXPLAINED)
    matrix = np.linalg.inv(fit.soft) * np.cbrt(np.linalg.det(fit.soft))
    corrected = (readings.field - fit.hard) @ matrix.T
    turn = np.angle(horizontal(readings, corrected) * horizontal(readings, readings.field).conj())
    change = np.sqrt(np.mean(turn**2))
    if change < _SIGNIFICANT * fit.doubt or fit.doubt > _USELESS or plain.error <= fit.error:
        return _refused(TOO_LITTLE if fit.doubt > _VAGUE else NOT_NEEDED)
    if share_without_iron(readings, fit) > _UNSPOILT:
        return _refused(PASSING)
    return MagnetometerCalibration(
        torch.from_numpy(fit.hard * scale), torch.from_numpy(matrix), math.degrees(change)
    )


def _refused(reason: str) -> MagnetometerCalibration:
    identity = torch.eye(3, dtype=torch.float64)
    return MagnetometerCalibration(0 * identity[0], identity, refusal=reason)


def _chosen(recording: Recording) -> ndarray:
    """The rows to fit: new readings, evenly in time, and in a long log those of some whole windows."""
    field, times = recording.outputs.numpy(), recording.times.numpy()
    new = np.isfinite(field).all(1) & field.any(1) & np.r_[True, (field[1:] != field[:-1]).any(1)]
    rows = np.flatnonzero(new)
    if not len(rows):
        return rows
    rows = rows[np.unique(times[rows] // _SPACING, return_index=True)[1]]
    window = np.unique((times[rows] - times[rows[0]]) // _WINDOW, return_inverse=True)[1]
    return rows[window % math.ceil(len(rows) / _MOST) == 0]


@torch.no_grad()
def _turning(recording: Recording, eqf: EqF, rows: ndarray) -> tuple[ndarray, ndarray]:
    """The rotation matrices and the turn rates at these rows, from a filter that is shown no field."""
    belief, states = None, []
    for start in range(0, len(recording), _CHUNK):
        part = recording[start : start + _CHUNK]
        signals = part.inputs.to(eqf.dtype), torch.full_like(part.outputs, math.nan, dtype=eqf.dtype)
        # With the results that `eqf-run` keeps, so that one kernel serves both.
        estimate = eqf(part.times, *signals, belief=belief, keep=("state", "covariance", "observer"))
        belief = estimate.belief
        states.append(estimate.state[rows[(rows >= start) & (rows < start + _CHUNK)] - start])
    state = torch.cat(states).double().numpy()
    columns = [rotated(state[:, :4], np.broadcast_to(axis, (len(rows), 3))) for axis in np.eye(3)]
    return np.stack(columns, -1), recording.inputs[rows, :3].numpy() - state[:, 7:10]
