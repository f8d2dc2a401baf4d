"""The columns, plot and score of an orientation."""

from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np
import torch
from numpy import ndarray
from torch import Tensor

from ..filter import EqF, Estimate
from ..recordings import Recording
from ..recordings.frames import swap_enu_ned
from ..recordings.writer import clock_ns
from ..systems import Attitude, attitude_errors
from .panels import Curve
from .reporter import NO_SCORE, Reporter, Table, counted, deviations


class AttitudeReporter(Reporter):
    """A row for each sample: the quaternion, the gyroscope's bias, and the standard deviations of both."""

    flags: ClassVar[dict[str, Any]] = {
        "--frame": {
            "type": str.upper,
            "choices": ["ENU", "NED"],
            "help": "world frame of an orientation: ENU (default) or NED",
        },
    }
    system: Attitude

    def __init__(self, eqf: EqF, frame: str = "ENU") -> None:
        super().__init__(eqf)
        self._frame = frame
        self._errors: list[Tensor] = []

    def begin(self, recording: Recording) -> str:
        if recording.copies or (recording.truth is not None and recording.truth.shape[1:] != (4,)):
            raise ValueError(f"{recording.sources[0]} is not an IMU log; is this the right filter?")
        magnetometer = bool(recording.outputs.isfinite().any())
        self._has_heading = magnetometer and recording.true_heading
        sensors = "with a magnetometer" if magnetometer else "no magnetometer, so the heading is arbitrary"
        return f"{sensors}; {super().begin(recording)}"

    def add(self, part: Recording, estimate: Estimate) -> Table:
        quaternion, bias = self.system.quaternion(estimate.state), self.system.bias(estimate.state).numpy()
        spread = deviations(estimate.covariance).numpy()
        tilt_spread, bias_spread = spread[:, :3], spread[:, 6:9]  # the chart is about the world's axes
        errors = None if part.truth is None else attitude_errors(quaternion, part.truth).rad2deg()
        if errors is not None:
            self._errors.append(errors[counted(part, errors[:, 0])])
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
                truth = true[k] if k or self._has_heading else np.nan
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
            return NO_SCORE
        rms = errors.square().mean(0).sqrt()
        scores = ", ".join(f"{name} {rms[k]:.2f} deg" for k, name in self._scores())
        return f"RMS error over {len(errors):,} samples: {scores}"

    def _scores(self) -> list[tuple[int, str]]:
        return list(enumerate(("total", "heading", "inclination")))[0 if self._has_heading else 2 :]

    def _in_frame(self, quaternion: Tensor) -> ndarray:
        return swap_enu_ned(quaternion.numpy()) if self._frame == "NED" else quaternion.numpy()


def _yaw_pitch_roll(quaternions: ndarray) -> ndarray:
    """Degrees, ``(3, T)``. SciPy would refuse the NaN in a truth's gaps."""
    w, x, y, z = quaternions.T
    yaw = np.arctan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z))
    roll = np.arctan2(2 * (w * x + y * z), 1 - 2 * (x * x + y * y))
    return np.degrees([yaw, np.arcsin((2 * (w * y - x * z)).clip(-1, 1)), roll])
