"""What `eqf-run` and `eqf-train` do with `Navigation` and `Car`."""

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import torch
from numpy import ndarray
from torch import Tensor

from ...filter import EqF, Estimate
from ...recordings import Recording, RecordingError, simulate_journeys
from ...recordings.journey import AIDS
from ...recordings.navigation import fix_places, navigation_signals
from ...recordings.writer import clock_ns
from ...reports.panels import Panels
from ...reports.reporter import Reporter, Table, deviations
from ...reports.track.columns import as_columns, bias_groups, pose_curves, pose_groups
from ...reports.track.drift import OUTAGES_FLAG, drift_line, gnss_outages, hiding
from ...reports.track.files import track_output
from ...reports.track.plot import POINTS, Fixes, draw_track
from .car import Car
from .inertial import Inertial
from .signals import GYRO_BIAS, State, raw_columns, unit

_UNKNOWN_HEADING = 0.5  # rad of deviation
_BRISK, _OFTEN = 2.0, 0.1  # m/s above which the motion is judged, and the share of that time that is too much
_ASTRAY, _LEAN, _CLIMB, _FASTEST = (
    0.08,
    0.2,
    4.0,
    90.0,
)  # rad off the wheels, rad off the mean tilt, m/s and m/s
_FAR = 30.0  # m, and ten reported deviations, from a fix that was refused


class NavigationReporter(Reporter):
    """A row for each sample of the IMU: position, attitude, velocity, the biases, and the deviation of each."""

    flags: ClassVar[dict[str, Any]] = {"--outages": OUTAGES_FLAG}
    monitored = False
    system: Inertial

    def __init__(self, eqf: EqF, outages: Sequence[float] | None = None) -> None:
        super().__init__(eqf)
        self._outages = None if outages is None else gnss_outages(outages)
        self._track: list[ndarray] = []
        self._up = torch.zeros(3)
        self._counts = dict.fromkeys(("brisk", "astray", "fixes", "far", "headed", "scored", "squares"), 0.0)

    @property
    def reading(self) -> Mapping[str, Any]:
        """A car has no use for a barometer or a magnetometer, but one layout serves both filters."""
        return {"aids": tuple(AIDS)}

    def example(self) -> Recording:
        (journey,) = simulate_journeys(
            duration=25, rate=10, rest=3, fix_rate=2, fix_sd=0.05, sensors=tuple(AIDS)
        )
        return navigation_signals(journey)

    def prepare(self, recording: Recording) -> Recording:
        self._whole = recording = navigation_signals(recording)
        if not raw_columns(recording.outputs)["fix"].isfinite().any():
            raise RecordingError(
                f"{recording.name} has no GNSS fixes; for orientation alone, use the attitude filter"
            )
        return recording if self._outages is None else hiding(recording, self._outages, 0, self.eqf)[0]

    def begin(self, recording: Recording) -> str:
        self.recording = recording
        found = {
            name: int(values[:, 0].isfinite().sum())
            for name, values in raw_columns(recording.outputs).items()
        }
        own = ("wheel_speed",) if isinstance(self.system, Car) else ("barometer", "magnetometer")
        sensors = [name.replace("_", " ") for name in ("velocity", *own) if found[name]]
        accuracy = "" if found["fix_sd"] else " of no stated accuracy"
        return f"{found['fix']:,} fixes{accuracy}" + (f", with {', '.join(sensors)}" if sensors else "")

    def output(self, path: Path) -> AbstractContextManager[Callable[[Table], None]]:  # type: ignore[override]
        return track_output(path, self.recording.to_utc_ns)

    def add(self, part: Recording, estimate: Estimate) -> Table:
        started, now = estimate.started[:, 0], self.system.present(estimate.state, part.inputs)
        pose = self.system.pose_covariance(estimate.state, estimate.covariance)
        spread, bias_spread = deviations(pose), deviations(estimate.covariance)[:, GYRO_BIAS : GYRO_BIAS + 6]
        values, spreads = pose_groups(
            self.system.position(estimate.state), now.rotation, now.velocity, spread, True
        )
        groups = (
            values
            | bias_groups(now.gyro_bias, now.force_bias)
            | spreads
            | bias_groups(bias_spread[:, :3], bias_spread[:, 3:], "sd_")
        )
        columns = as_columns({names: x.where(started[:, None], torch.nan) for names, x in groups.items()})
        times, step = part.times.numpy(), 1 + len(self.recording) // POINTS
        self._track.append(
            np.c_[times, columns["lat"], columns["lon"], pose[:, 6:8, 6:8].flatten(1)][::step].copy()
        )
        self._count(part, estimate.state, started, started & (spread[:, 2] < _UNKNOWN_HEADING))
        return Table(clock_ns(part), columns, lambda: pose_curves(times, columns))

    def _count(self, part: Recording, state: Tensor, started: Tensor, headed: Tensor) -> None:
        now, raw = State.of(state), raw_columns(part.outputs)
        fixed, miss = (
            started & raw["fix"][:, 0].isfinite(),
            self.system.miss(state, part.outputs, part.outputs[:, :0]),
        )
        counts = {"headed": headed, "fixes": fixed}
        counts["far"] = fixed & (miss.norm(dim=-1) > _FAR + 10 * raw["fix_sd"][:, 0].nan_to_num())
        if isinstance(self.system, Car):
            off = torch.linalg.cross(unit(now.to_body(now.velocity)), unit(now.own[:, :3])).norm(dim=-1)
            counts["brisk"] = headed & (now.velocity.norm(dim=-1) > _BRISK)
            self._up = self._up + now.up[counts["brisk"]].sum(0)
            leaning = (now.up - unit(self._up)).norm(dim=-1) > _LEAN
            flying = (now.velocity[:, 2].abs() > _CLIMB) | (now.velocity.norm(dim=-1) > _FASTEST)
            counts["astray"] = counts["brisk"] & ((off > _ASTRAY) | leaning | flying)
        if part.truth is not None:
            squares = self.system.error(state, part.truth)[:, :2].square().sum(-1)
            counts["scored"] = started & squares.isfinite()
            counts["squares"] = squares[counts["scored"]]
        for name, values in counts.items():
            self._counts[name] += float(values.sum())

    def _doubts(self) -> Iterator[str]:
        counts = self._counts
        if not counts["headed"]:
            yield (
                "the heading was never found, so yaw and the quaternion's heading are arbitrary (see sd_yaw). It shows "
                "only when the speed or direction changes by more than the fixes' noise, with the IMU on the same clock"
            )
        if counts["astray"] > _OFTEN * counts["brisk"]:
            yield (
                f"this does not move like a vehicle on wheels: for {counts['astray'] / counts['brisk']:.0%} of "
                "the time it banks, climbs or slides, as an aeroplane does; use the navigation filter"
            )
        if counts["far"] > 0.1 * counts["fixes"]:
            yield (
                f"{counts['far'] / counts['fixes']:.0%} of the fixes are far from the estimate; check the IMU's units "
                "and axes, that both are on one clock, and that latitude and longitude are not swapped"
            )

    def score(self) -> str | None:
        for doubt in self._doubts():
            warnings.warn(doubt, RuntimeWarning, stacklevel=1)
        lines = []
        if self._counts["scored"]:
            error = (self._counts["squares"] / self._counts["scored"]) ** 0.5
            lines.append(f"Horizontal error against the truth: {error:.2f} m RMS")
        if self._outages is not None:
            lines.append(drift_line(self.eqf, self._whole, self._outages, self.refit))
        return "\n".join(lines) or None

    def draw(self, figure: Any, panels: Panels) -> None:
        figure.set_size_inches(14, 8)
        left, right = figure.subfigures(1, 2, width_ratios=[3, 2])
        places, shown = (fix_places(x.outputs).numpy() for x in (self._whole, self.recording))
        rows = np.isfinite(places[:, 0])
        fixes = Fixes(self.recording.times.numpy()[rows], places[rows], np.isfinite(shown[rows, 0]))
        draw_track(left.subplots(), np.concatenate(self._track), {"fixes": fixes}, fixes.points[0].tolist())
        panels.draw(right)
