"""What ``eqf-run`` writes, draws and scores: one report for orientations, and one for any other state."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import torch
from numpy import ndarray
from torch import Tensor

from ..filter.estimate import Estimate
from ..recordings import Recording
from ..recordings.frames import swap_enu_ned
from ..recordings.writer import clock_ns
from ..symmetry import System
from ..systems import Attitude, Bearing2D, Bearing3D, attitude_errors


class Curve(NamedTuple):
    """One line of a plot, with its standard deviation and its truth; NaN where there is none."""

    panel: str
    label: str
    times: ndarray
    value: ndarray
    spread: ndarray | float = np.nan
    truth: ndarray | float = np.nan


class Table(NamedTuple):
    """The rows for one chunk, and the means to draw it."""

    ticks: ndarray
    columns: dict[str, ndarray]
    curves: Callable[[], Iterator[Curve]]


def report_for(
    system: System, recording: Recording, *, frame: str | None, every_sample: bool
) -> "AttitudeReport | StateReport":
    """The report that suits a system."""
    if isinstance(system, Attitude):
        return AttitudeReport(system, recording, frame or "ENU")
    if frame:
        raise ValueError(f"--frame applies to orientations, and this is a filter of {type(system).__name__}")
    return StateReport(system, recording, every_sample)


class AttitudeReport:
    """A row for each sample: the quaternion, the gyroscope's bias, and the standard deviations of both."""

    def __init__(self, system: Attitude, recording: Recording, frame: str) -> None:
        if recording.copies or (recording.truth is not None and recording.truth.shape[1:] != (4,)):
            raise ValueError(f"{recording.sources[0]} is not an IMU log; is this the right filter?")
        self._system, self._recording, self._frame = system, recording, frame
        self._magnetometer = bool(recording.outputs.isfinite().any())
        self._errors: list[Tensor] = []

    def contents(self) -> str:
        """What was found in the recording."""
        sensors = (
            "with a magnetometer" if self._magnetometer else "no magnetometer, so the heading is arbitrary"
        )
        return sensors + _truth_note(self._recording)

    def add(self, part: Recording, estimate: Estimate) -> Table:
        """The rows of one chunk, whose errors are kept for the score."""
        quaternion, bias = self._system.quaternion(estimate.state), self._system.bias(estimate.state).numpy()
        spread = _spread(estimate.covariance).numpy()
        tilt_spread, bias_spread = spread[:, :3], spread[:, 6:9]  # the chart is about the world's axes
        errors = None if part.truth is None else attitude_errors(quaternion, part.truth).rad2deg()
        if errors is not None:
            self._errors.append(errors[_counted(part, errors[:, 0])])
        written = self._in_frame(quaternion)
        if self._frame == "NED":
            tilt_spread = tilt_spread[:, [1, 0, 2]]
        columns = dict(zip(("qw", "qx", "qy", "qz"), written.T, strict=True))
        for name, values in (("bias", bias), ("sd", tilt_spread), ("sd_bias", bias_spread)):
            columns |= {f"{name}_{axis}": column for axis, column in zip("xyz", values.T, strict=True)}

        def curves() -> Iterator[Curve]:
            times, angles = part.times.numpy(), _yaw_pitch_roll(written)
            true = np.nan * angles if part.truth is None else _yaw_pitch_roll(self._in_frame(part.truth))
            for k, name in enumerate(("yaw", "pitch", "roll")):
                truth = true[k] if k or self._has_heading() else np.nan
                yield Curve(f"{name} in {self._frame} (°)", "", times, angles[k], truth=truth)
            for k, axis in enumerate("xyz"):
                yield Curve(
                    "gyro bias (°/s)", axis, times, np.degrees(bias[:, k]), np.degrees(bias_spread[:, k])
                )
            if errors is not None:
                for k, name in self._scores():
                    yield Curve("error (°)", name, times, errors[:, k].numpy())

        return Table(clock_ns(part), columns, curves)

    def score(self) -> str | None:
        """BROAD's score, if there is ground truth."""
        if not self._errors:
            return None
        errors = torch.cat(self._errors)
        if not len(errors):
            return "No score: no sample that counts has ground truth"
        rms = errors.square().mean(0).sqrt()
        scores = ", ".join(f"{name} {rms[k]:.2f} deg" for k, name in self._scores())
        return f"RMS error over {len(errors):,} samples: {scores}"

    def _has_heading(self) -> bool:
        return self._magnetometer and self._recording.true_heading

    def _scores(self) -> list[tuple[int, str]]:
        return list(enumerate(("total", "heading", "inclination")))[0 if self._has_heading() else 2 :]

    def _in_frame(self, quaternion: Tensor) -> ndarray:
        return swap_enu_ned(quaternion.numpy()) if self._frame == "NED" else quaternion.numpy()


class StateReport:
    """The state and the standard deviations of its error: a row for each sample, or for each sighting."""

    def __init__(self, system: System, recording: Recording, every_sample: bool) -> None:
        self._system, self._recording, self._every_sample = system, recording, every_sample
        self._shape = system.origin.shape[system.parts > 1 :]
        self._part = getattr(system, "part", system)
        self._landmark = any(isinstance(model, Bearing2D | Bearing3D) for model in system.modules())
        self._labels = np.array(recording.labels or range(sum(recording.copies)), dtype=np.int64)
        self._errors: list[Tensor] = []

    def contents(self) -> str:
        """What was found in the recording."""
        measured = int(self._recording.outputs.isfinite().any(-1).sum())
        what = (
            f"sightings of {len(self._labels)} landmarks" if self._recording.copies else "with a measurement"
        )
        return f"{measured:,} {what}{_truth_note(self._recording)}"

    def add(self, part: Recording, estimate: Estimate) -> Table:
        """The rows of one chunk, whose errors are kept for the score."""
        started = estimate.started if self._system.parts > 1 else estimate.started[..., 0]
        fields = (estimate.state, _spread(estimate.error_covariance()), started)
        state, spread, started = (self._by_copy(values) for values in fields)
        truth = part.truth if part.truth is None or part.copies else part.truth[None]
        if truth is not None:
            errors = self._distance(state, truth).masked_fill(~started, torch.nan)
            self._errors.append(errors[_counted(part, errors)])
        value, spread = (
            x.reshape(*started.shape, -1).masked_fill(~started[..., None], torch.nan) for x in (state, spread)
        )

        shown = torch.ones_like(started)
        if part.copies:
            shown = started if self._every_sample else part.outputs.isfinite().any(-1)
        sample, copy = shown.T.nonzero().T
        names = (
            list("xyz"[: value.shape[-1]])
            if self._landmark
            else [f"state_{k}" for k in range(value.shape[-1])]
        )
        spreads = names if self._landmark else range(spread.shape[-1])
        columns = {"landmark": self._labels[copy.numpy()]} if part.copies else {}
        columns |= dict(zip(names, value[copy, sample].numpy().T, strict=True))
        columns |= dict(zip((f"sd_{name}" for name in spreads), spread[copy, sample].numpy().T, strict=True))

        def curves() -> Iterator[Curve]:
            unit = " (m)" if self._landmark else ""
            true = (
                truth.reshape(value.shape)
                if truth is not None and truth.shape == state.shape
                else value * np.nan
            )
            for index, rows in enumerate(shown):
                label, times = str(self._labels[index]) if part.copies else "", part.times[rows].numpy()
                for k, name in enumerate(names[:12]):
                    band = spread[index, rows, k].numpy() if spread.shape == value.shape else np.nan
                    yield Curve(
                        name + unit,
                        label,
                        times,
                        value[index, rows, k].numpy(),
                        band,
                        true[index, rows, k].numpy(),
                    )
                if truth is not None:
                    yield Curve(f"error{unit}", label, times, errors[index, rows].numpy())

        return Table(clock_ns(part)[sample.numpy()], columns, curves)

    def score(self) -> str | None:
        """The median, mean and RMS length of the system's error, if there is ground truth."""
        if not self._errors:
            return None
        errors, unit = torch.cat(self._errors).numpy(), " m" if self._landmark else ""
        if not len(errors):
            return "No score: no sample that counts has ground truth"
        scores = {"median": np.median(errors), "mean": errors.mean(), "RMS": np.sqrt((errors**2).mean())}
        return f"Error over {len(errors):,} estimates: " + ", ".join(
            f"{k} {x:.3g}{unit}" for k, x in scores.items()
        )

    def _by_copy(self, values: Tensor) -> Tensor:
        """``(copies, T, ...)``, from the layout of a joint filter, of independent ones or of a single one."""
        if self._system.parts > 1:
            return values.transpose(0, 1)[: len(self._labels)]
        return values if self._recording.copies else values[None]

    def _distance(self, state: Tensor, truth: Tensor) -> Tensor:
        if truth.shape != state.shape and type(self._part).error is System.error:
            raise ValueError(
                f"{self._recording.sources[0]} has {truth[0, 0].numel()} truth columns, but a state has "
                f"{self._shape.numel()} numbers; mend them, or leave them out with --columns truth="
            )
        with torch.no_grad():
            return self._part.error(state, truth).norm(dim=-1)


def _spread(covariance: Tensor) -> Tensor:
    return covariance.detach().diagonal(dim1=-2, dim2=-1).clamp_min(0).sqrt()


def _counted(part: Recording, errors: Tensor) -> Tensor:
    return errors.isfinite() if part.scored is None else errors.isfinite() & part.scored


def _truth_note(recording: Recording) -> str:
    return "; no ground truth" if recording.truth is None else "; with ground truth"


def _yaw_pitch_roll(quaternions: ndarray) -> ndarray:
    """Degrees, ``(3, T)``. SciPy would refuse the NaN in a truth's gaps."""
    w, x, y, z = quaternions.T
    yaw = np.arctan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z))
    roll = np.arctan2(2 * (w * x + y * z), 1 - 2 * (x * x + y * y))
    return np.degrees([yaw, np.arcsin((2 * (w * y - x * z)).clip(-1, 1)), roll])
