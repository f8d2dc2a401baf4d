"""What `eqf-run` reads, writes and draws for an orientation."""

from collections.abc import Iterator, Mapping
from typing import Any, ClassVar

import numpy as np
import torch
from torch import Tensor

from ...filter import EqF, Estimate
from ...groups import SO3
from ...recordings import MagnetometerCalibration, Recording, calibrate_magnetometer, simulate_imu
from ...recordings.magnetometer.calibration import NOT_NEEDED
from ...recordings.recording import warn
from ...recordings.writer import clock_ns
from ...systems import Attitude, attitude_errors
from ...systems.attitude.signals import GRAVITY
from ..findings import Words
from ..panels import Curve
from ..reporter import NO_SCORE, Reporter, Table, counted, deviations, trusted_column
from ..track.columns import ONBOARD
from .doubts import TiltWatch, check_iron
from .score import PARTS, describe_errors
from .world import FRAMES, roll_pitch_yaw, world_turn, zeroed

_ROTATIONS = SO3()
_ANGLES = ("roll", "pitch", "yaw")


class AttitudeReporter(Reporter):
    """A row for each sample: the quaternion, the bias, their deviations, the angles and the acceleration."""

    flags: ClassVar[dict[str, Any]] = {
        "--frame": {
            "type": str.upper,
            "choices": list(FRAMES),
            "help": "world frame of an orientation: ENU (default), NED or NWU",
        },
        "--declination": {
            "type": float,
            "metavar": "DEGREES",
            "help": "how far east of true north magnetic north lies; the heading is then from true north",
        },
        "--zero-heading": {"action": "store_true", "help": "turn the world so that the first yaw is zero"},
        "--calibrate-mag": {
            "action": "store_true",
            "help": "fit the magnetometer's hard and soft iron from the log, and use the fit",
        },
    }
    words = Words("the IMU", senses=True)
    system: Attitude

    def __init__(
        self,
        eqf: EqF,
        frame: str = "ENU",
        declination: float = 0.0,
        zero_heading: bool = False,
        calibrate_mag: bool = False,
    ) -> None:
        super().__init__(eqf)
        if not abs(declination) <= 180:
            raise ValueError(f"--declination is {declination}; give degrees east, from -180 to 180")
        if declination and zero_heading:
            raise ValueError("--declination and --zero-heading both set where north is; give only one")
        self._frame, self._declination, self._to_zero = frame, declination, zero_heading
        self._calibrate, self._turn = calibrate_mag, world_turn(frame, declination)
        self._calibration: MagnetometerCalibration | None = None
        self._trusted = True
        self._errors: list[Tensor] = []

    @property
    def reading(self) -> Mapping[str, Any]:
        return {"hard_iron": True}  # the fit here gives better advice than the reader can

    def prepare(self, recording: Recording) -> Recording:
        if not self._calibrate:
            return recording
        self._calibration = calibrate_magnetometer(recording, self.eqf)
        if self._calibration.refusal not in (None, NOT_NEEDED):
            warn(f"--calibrate-mag changes nothing: {self._calibration.refusal}")
        return self._calibration(recording)

    def begin(self, recording: Recording) -> str:
        if recording.copies or (recording.truth is not None and recording.truth.shape[1:] != (4,)):
            raise ValueError(f"{recording.sources[0]} is not an IMU log; is this the right filter?")
        magnetometer = bool(recording.outputs.isfinite().any())
        self._has_heading = magnetometer and recording.true_heading
        self._tilt = TiltWatch(float(recording.times[0]))
        sensors = "with a magnetometer" if magnetometer else "no magnetometer, so the heading is arbitrary"
        if self._declination and not magnetometer:
            warn("--declination means nothing here: with no magnetometer the heading is arbitrary")
        if self._calibration is not None and self._calibration.refusal in (None, NOT_NEEDED):
            sensors += f", {self._calibration}"
        elif magnetometer and not self._calibrate and self.eqf.signature.output_dim == 3:
            self._trusted = check_iron(calibrate_magnetometer(recording, self.eqf))
        return f"{sensors}; {super().begin(recording)}"

    def add(self, part: Recording, estimate: Estimate) -> Table:
        quaternion, bias = self.system.quaternion(estimate.state), self.system.bias(estimate.state)
        if self._to_zero:
            self._turn, self._to_zero = zeroed(self._turn, quaternion[0]), False
        written, axes = _ROTATIONS.compose(self._turn, quaternion), _ROTATIONS.adjoint(self._turn)
        angles, times = roll_pitch_yaw(written.numpy()), part.times.numpy()
        spread = deviations(
            axes @ estimate.covariance[:, :3, :3] @ axes.T
        )  # the chart is about the world's axes
        bias_spread = deviations(estimate.covariance)[:, 6:9]
        self._tilt.add(times, spread[:, :2].amax(1).numpy())
        up = _ROTATIONS.rotate(_ROTATIONS.inverse(quaternion), quaternion.new_tensor([0, 0, GRAVITY]))
        linear = part.inputs[:, 3:6] - up

        def each_axis(**vectors: Tensor) -> dict[str, np.ndarray]:
            return {
                f"{name}_{axis}": v[:, k].numpy()
                for name, v in vectors.items()
                for k, axis in enumerate("xyz")
            }

        columns = dict(zip(("qw", "qx", "qy", "qz"), written.numpy().T, strict=True))
        columns |= each_axis(bias=bias, sd=spread, sd_bias=bias_spread) | dict(
            zip(_ANGLES, angles, strict=True)
        )
        columns |= each_axis(linear_acc=linear, world_acc=_ROTATIONS.rotate(written, linear))

        # The truth's north is taken for true north, and for magnetic north if no declination is given.
        true_north = _ROTATIONS.compose(world_turn("ENU", self._declination), quaternion)
        if part.truth is not None:
            error = _ROTATIONS.compose(true_north, _ROTATIONS.inverse(part.truth))
            self._errors.append(error[counted(part, error.sum(-1))])

        def curves() -> Iterator[Curve]:
            true, onboard = np.nan * angles, (self.recording.onboard or {}).get("attitude")
            reference = part.truth
            if reference is None and onboard and len(onboard[0]):
                reference = onboard[1][
                    torch.searchsorted(onboard[0], part.times).clamp(max=len(onboard[0]) - 1)
                ]
            if reference is not None:
                turn = _ROTATIONS.compose(self._turn, world_turn("ENU", -self._declination))
                true = roll_pitch_yaw(_ROTATIONS.compose(turn, reference).numpy())
            band = spread[:, :2].amax(1).rad2deg().numpy(), spread[:, 2].rad2deg().numpy()
            called = ONBOARD if part.truth is None else "truth"
            for k in (2, 1, 0):
                truth = true[k] if k < 2 or self._has_heading else np.nan
                yield Curve(
                    f"{_ANGLES[k]} in {self._frame} (°)",
                    "",
                    times,
                    angles[k],
                    band[k // 2],
                    truth,
                    "angle",
                    called,
                )
            for axis, value, width in zip("xyz", bias.rad2deg().T, bias_spread.rad2deg().T, strict=True):
                yield Curve("gyro bias (°/s)", axis, times, value.numpy(), width.numpy())
            if part.truth is not None:
                errors = attitude_errors(true_north, part.truth).rad2deg().numpy()
                for k in range(0 if self._has_heading else 2, 3):
                    yield Curve("error (°)", PARTS[k], times, errors[:, k])

        return Table(clock_ns(part), columns | trusted_column(estimate), curves)

    def score(self) -> str | None:
        """BROAD's score, if there is ground truth."""
        self._tilt.check()
        if not self._errors:
            return None
        errors = torch.cat(self._errors)
        return describe_errors(errors, self._has_heading, self._trusted) if len(errors) else NO_SCORE

    def plot_title(self) -> str:
        return "Estimated orientation and gyroscope bias"

    def example(self) -> Recording:
        return simulate_imu(duration=4.0, dt=0.02, rest=2.0)[0]
