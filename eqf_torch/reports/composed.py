"""What the commands do with a composed system."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import pymap3d
import torch
from numpy import ndarray
from torch import Tensor

from ..errors import Message
from ..filter import EqF, Estimate
from ..models import Camera, Composed, Range, SensorModel, misses
from ..models.body import to_angles
from ..models.composed import with_sensors
from ..models.fusion import MOTION
from ..models.layout import HEADING
from ..models.supervision.sight import Sight
from ..models.supervision.start import ANY_HEADING, UNLOCATED
from ..recordings import Recording, simulate_model
from ..recordings.composed import prepared, sources_of
from ..recordings.navigation import of_fixes
from ..recordings.outages import Outages
from ..recordings.writer import clock_ns
from ..systems.earth import geodetic
from .advice import advice
from .findings import Findings, Words
from .panels import Curve, Panels, innovation_curves
from .reporter import Reporter, Table, deviations, trusted_column
from .surprises import surprises
from .track.columns import Groups, as_columns, bias_groups, pose_curves, pose_groups
from .track.drift import OUTAGES_FLAG, drift_line, hiding, schedule
from .track.files import track_output
from .track.plot import POINTS, Fixes, draw_track


class ComposedReporter(Reporter):
    """A row for each sample of the motion model: the pose, its velocity, and every block that is estimated."""

    flags: ClassVar[dict[str, Any]] = {"--outages": OUTAGES_FLAG}
    keep = (*Reporter.keep, "weight", "sensor_nis", "sensor_log_likelihood")
    system: Composed

    def __init__(self, eqf: EqF, outages: Sequence[float] | None = None) -> None:
        super().__init__(eqf)
        sights = self.system.sights
        self._asked = outages is not None
        self._outages = self.schedule(outages) if outages is not None and self.system.fixing else None
        self._origin, self._headed, self._located = self.system.datum, False, False
        self._track: list[ndarray] = []
        self._rejected: dict[str, list[Tensor]] = {x.sensor: [] for x in self.system.fixing}
        called = {
            channel.name: _called(sight, self.system.sensors[sight.sensor])
            for channel, sight in zip(self.system.signature.sensors, sights, strict=True)
        }
        imu = self.system.motion.senses_gravity
        self.words = Words(
            "the IMU" if imu else "the motion model",
            called,
            imu,
            recovers=True,
            aligns=any(x.tracks for x in sights),
        )

    def schedule(self, numbers: Sequence[float]) -> Outages:
        raw = [sensor.name for sensor in self.eqf.signature.sensors]
        hidden = [name for name in raw if name.partition(".")[0] in self.system.outage_sensors]
        return schedule(numbers, hidden, list(dict.fromkeys(x.sensor for x in self.system.fixing)))

    @property
    def reading(self) -> Mapping[str, Any]:
        return {"sources": sources_of(self.system)}

    def example(self) -> Recording:
        return simulate_model(self.system, platform="car", duration=25, rate=10, sensor_rate=2.5, rest=2)

    def suited(self, recording: Recording) -> EqF:
        """A camera's mounting starts from the log's calibration, as a number that a fit can move."""
        loose = {name: x for name, x in self.system.sensors.items() if isinstance(x, Camera) and x.stated()}
        readings = self.system.by_sensor(self._signals(recording).outputs) if loose else {}
        placed = {name: x.placed(readings[name]) for name, x in loose.items()}
        return with_sensors(self.eqf, {**self.system.sensors, **placed}) if placed else self.eqf

    def prepare(self, recording: Recording) -> Recording:
        self._whole = recording = self._signals(recording)
        return recording if self._outages is None else hiding(recording, self._outages, 0, self.eqf)[0]

    def _signals(self, recording: Recording) -> Recording:
        return prepared(self.system, recording)

    def begin(self, recording: Recording) -> str:
        self.recording = recording
        counts, shown = (
            {name: int(x.isfinite().any(1).sum()) for name, x in self.system.by_sensor(one.outputs).items()}
            for one in (self._whole, recording)
        )
        phrases = (
            f"{count:,} of {name}" + f" ({count - shown[name]:,} hidden)" * (count > shown[name])
            for name, count in counts.items()
            if count
        )
        return ", ".join(phrases) or "no readings"

    def output(self, path: Path) -> AbstractContextManager[Callable[[Table], None]]:  # type: ignore[override]
        if path.suffix.lower() == ".gpx" and self.system.world.is_flat:
            raise ValueError(
                f"{path} needs latitude and longitude, and the model has neither GNSS nor a datum"
            )
        return track_output(path, self.recording.to_utc_ns)

    def _rows(self, chunk: Recording) -> Tensor:
        return chunk.inputs.isfinite().all(1)

    @torch.no_grad()
    def add(self, part: Recording, estimate: Estimate) -> Table:
        system, rows = self.system, self._rows(part)
        for sight, scores in zip(system.sights, estimate.sensors.values(), strict=True):
            if sight in system.fixing:
                self._rejected[sight.sensor].append(part.times[scores.measured & (scores.weight == 0)])
        state, covariance, inputs = estimate.state[rows], estimate.covariance[rows], part.inputs[rows]
        inputs = inputs.where(
            inputs.isfinite(), system.motion.steady_input(system.motion_blocks(system.blocks(state)))
        )
        pose, spread = system.pose(state, inputs), system.pose_covariance(state, covariance, inputs)
        on_earth, blocks = not system.world.is_flat, system.blocks(state)
        shown = deviations(spread)
        known = (shown[:, 6:] < UNLOCATED) & estimate.started[rows]
        shown[:, :3] = shown[:, :3].clamp(max=ANY_HEADING)
        shown[:, 6:][~known] = torch.nan
        position = system.position(state).where(known[:, list(system.world.axes[:3])], torch.nan)
        values, spreads = pose_groups(position, pose.rotation, pose.velocity, shown, on_earth)
        if system.motion.senses_gravity or on_earth:
            own = system.deviations(covariance)
            values |= bias_groups(*self._biases(blocks, state))
            spreads |= bias_groups(*self._biases(own, state), "sd_")
        groups = values | spreads | ({"x y z": self._metres(position)} if on_earth else {})
        groups |= self._own_blocks(blocks, system.deviations(covariance))
        columns = as_columns(
            {names: x.where(estimate.started[rows], torch.nan) for names, x in groups.items()}
        )

        times, step = part.times[rows].numpy(), 1 + len(self.recording) // POINTS
        self._track.append(np.c_[times, position[:, :2], spread[:, 6:8, 6:8].flatten(1)][::step].copy())
        unaligned = system.layout.rows[HEADING].start
        self._headed |= bool(((covariance[:, unaligned, unaligned] < 1) & estimate.started[rows, 0]).any())
        self._located |= bool(known[:, :2].all(1).any())
        self._last = estimate.state[-1], estimate.covariance[-1]

        def curves() -> Iterator[Curve]:
            yield from pose_curves(times, columns, self.recording.onboard)
            yield from innovation_curves(part.times, estimate, self.words.sensors)

        return Table(clock_ns(part)[rows.numpy()], columns | trusted_column(estimate, rows), curves)

    def _biases(self, blocks: Mapping[str, Tensor], state: Tensor) -> tuple[Tensor, Tensor]:
        blank = state.new_full((len(state), 3), torch.nan)
        return blocks.get(f"{MOTION}.gyro_bias", blank), blocks.get(f"{MOTION}.acc_bias", blank)

    def _own_blocks(self, blocks: Mapping[str, Tensor], spreads: Mapping[str, Tensor]) -> Groups:
        """A rotation is given as its roll, pitch and yaw in radians, with its deviations about the axes."""
        groups, layout = {}, self.system.layout
        for owner, component in self.system.components.items():
            for key, name in self.system.estimated(owner):
                if not (
                    key in (f"{MOTION}.gyro_bias", f"{MOTION}.acc_bias")
                    or name in getattr(component, "renewed", ())
                ):
                    names = [text.partition(" (")[0] for text in layout.chart_names[layout.rows[key]]]
                    groups[" ".join(names)] = (
                        to_angles(blocks[key]) if component.own[name].rotation else blocks[key]
                    )
                    groups[" ".join(f"sd_{name}" for name in names)] = spreads[key]
        return groups

    def _metres(self, position: Tensor) -> Tensor:
        """East, north and up from the datum, or else from the first estimate."""
        places = position.numpy()
        if self._origin is None and (found := np.isfinite(places[:, 0])).any():
            self._origin = np.nan_to_num(places[found][0]).tolist()
        if self._origin is None:
            return position * torch.nan
        heights = np.nan_to_num(places[:, 2], nan=self._origin[2])
        metres = np.stack(pymap3d.geodetic2enu(places[:, 0], places[:, 1], heights, *self._origin), 1)
        return torch.from_numpy(metres).where(position.isfinite(), torch.nan)

    def _doubts(self) -> Iterator[str]:
        if not self._headed:
            yield (
                "the heading was never found, so yaw and the quaternion's heading are a guess (see sd_yaw). It shows "
                "when the robot's speed or direction changes by more than the sensors' noise, on one clock"
            )
        if not self._located:
            yield "no reading gave the position, so its columns are empty"
        yield from surprises(self.system, *self._last)

    def _as_navigation(self, recording: Recording) -> Recording | None:
        """The navigation signals of its IMU and its receiver, if it has those."""
        name = next((name for name, x in self.system.sensors.items() if x.quantity == "fix"), None)
        if name is None or not self.system.motion.senses_gravity:
            return None
        return of_fixes(recording, self.system.columns(name))

    def advice(self, findings: Findings) -> Iterator[str]:
        doubts = list(self._doubts())
        if not (doubts or findings.disagrees) or (signals := self._as_navigation(self._whole)) is None:
            yield from doubts
        elif flags := advice(signals):
            yield Message("the estimate is wrong, for the log is misread. It fits with ", flags)
        else:
            yield from doubts
            if findings.disagrees:
                yield "no other units, axes or clock offset make the whole log fit"

    def score(self) -> str | None:
        if self._outages is None:
            return "No drift: no sensor of this model gives a position to hide" if self._asked else None
        return drift_line(self.eqf, self._whole, self._outages, self.refit, (*self.keep, "health"))

    def plot_title(self) -> str:
        return "Estimated track from above, and the state against time"

    @torch.no_grad()
    def draw(self, figure: Any, panels: Panels) -> None:
        figure.set_size_inches(16, 10)
        left, right = figure.subfigures(1, 2, width_ratios=[1, 1])
        system, axes, readings = self.system, left.subplots(), {}
        whole, shown = (system.by_sensor(x.outputs) for x in (self._whole, self.recording))
        for name, sight in {x.sensor: x for x in system.fixing}.items():
            rows, sensor = whole[name][:, 0].isfinite(), system.sensors[name]
            if (points := misses.places(system, sight, whole[name][rows])) is not None:
                points = points if system.world.is_flat else geodetic(points)
                given = shown[name][rows, 0].isfinite()
                times = self._whole.times[rows]
                rejected = torch.isin(times, torch.cat(self._rejected[name]))
                readings[name] = Fixes(times.numpy(), points.numpy(), given.numpy(), rejected.numpy())
            elif isinstance(sensor, Range):
                beacon = sensor["beacon"][:2].tolist()
                axes.plot(*beacon, "k^", label="" if axes.lines else "beacon")
                axes.annotate(name, beacon, xytext=(4, 4), textcoords="offset points")
        origin, own = (
            None if system.world.is_flat else self._origin,
            (self.recording.onboard or {}).get("position"),
        )
        onboard = own[1].numpy() if own and origin else None
        self._draw_beside(axes)
        draw_track(axes, np.concatenate(self._track), readings, origin, panels.shaded, onboard)
        panels.draw(right)

    def _draw_beside(self, axes: Any) -> None:
        """Anything else on the map."""


def _called(sight: Sight, sensor: SensorModel) -> str:
    return (
        f"the constraint of {sight.sensor}"
        if sight.constraint
        else " ".join(filter(None, [sight.sensor, sensor.all_channels()[sight.channel].name]))
    )
