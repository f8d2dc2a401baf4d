"""What the commands do with `navigation`, `car`, `robot`, and other models on their signals."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import torch

from ..errors import Message
from ..filter import EqF, Estimate
from ..models import Axle, Navigator
from ..models.body import unit
from ..models.composed import with_sensors
from ..recordings import Recording, RecordingError, calibrate_magnetometer, simulate_journeys
from ..recordings.journey import AIDS
from ..recordings.navigation import navigation_signals
from ..recordings.outages import Outages
from ..recordings.recording import warn
from ..systems.aids import raw_columns
from .advice import advice
from .composed import ComposedReporter
from .reporter import Table
from .track.drift import gnss_outages

_BRISK, _OFTEN = 2.0, 0.1  # m/s above which the motion is judged, and the share of that time that is too much
_ASTRAY, _LEAN = 0.08, 0.2  # rad off the wheels, and off the mean tilt
_IRON = 15.0  # degrees of heading, which is about the error that the presets allow a compass
_CLIMB, _FASTEST = 4.0, 90.0  # m/s


class NavigatorReporter(ComposedReporter):
    system: Navigator

    def __init__(self, eqf: EqF, outages: Sequence[float] | None = None) -> None:
        super().__init__(eqf, outages)
        self._wheels = next((name for name, x in self.system.sensors.items() if isinstance(x, Axle)), None)
        self._up, self._brisk, self._astray = torch.zeros(3), 0, 0
        self._squares: list[torch.Tensor] = []

    def schedule(self, numbers: Sequence[float]) -> Outages:
        return gnss_outages(numbers)

    @property
    def reading(self) -> Mapping[str, Any]:
        return {"aids": tuple(AIDS)}

    @property
    def aids(self) -> Collection[str]:
        names = {"fix": "position", "height": "barometer", "field": "magnetometer"}
        return [names.get(x.quantity, x.quantity) for x in self.system.sensors.values() if x.quantity]

    def example(self) -> Recording:
        (journey,) = simulate_journeys(
            duration=25, rate=10, rest=3, fix_rate=2, fix_sd=0.05, sensors=tuple(AIDS)
        )
        return navigation_signals(journey)

    def suited(self, recording: Recording) -> EqF:
        """Without fixes, one that has wheels reckons in a world that starts at the robot."""
        system = self.system
        if system.needs_fixes or system.receiver is None or _counts(navigation_signals(recording))["fix"]:
            return self.eqf
        kept = {name: x for name, x in system.sensors.items() if name not in system.outage_sensors}
        return with_sensors(self.eqf, kept)

    def remedy(self, refused: Recording) -> str | None:
        flags = advice(navigation_signals(refused))
        return flags and Message("The log fits with ", flags)

    def _as_navigation(self, recording: Recording) -> Recording:
        return recording

    def _signals(self, recording: Recording) -> Recording:
        counts = _counts(recording := navigation_signals(recording))
        if self.system.needs_fixes and not counts["fix"]:
            other = (
                "with wheels alone, use robot"
                if counts["wheel_speed"]
                else "for orientation alone, use the attitude filter"
            )
            raise RecordingError(f"{recording.name} has no GNSS fixes; {other}")
        if not (self.system.needs_fixes or counts["wheel_speed"]):
            raise RecordingError(
                f"{recording.name} has no wheel speed that can be used; name its column with "
                "--columns wheel_speed=NAME, or use car"
            )
        return self._without_iron(recording)

    def _without_iron(self, recording: Recording) -> Recording:
        """A compass that iron turns is worse than none, and the path is slow to show it."""
        field = raw_columns(recording.outputs)["magnetometer"]
        if not (field.isfinite().any() and any(x.quantity == "field" for x in self.system.sensors.values())):
            return recording
        change = calibrate_magnetometer(Recording(recording.times, recording.inputs, field)).heading_change
        if not change > _IRON:
            return recording
        warn(
            f"the magnetometer is not calibrated: iron that moves with it turns the compass by about {change:.0f} deg, "
            "so it was not used"
        )
        raw_columns(outputs := recording.outputs.clone())["magnetometer"].fill_(torch.nan)
        return replace(recording, outputs=outputs)

    def begin(self, recording: Recording) -> str:
        self.recording, counts = recording, _counts(self._whole)
        hidden = counts["fix"] - _counts(recording)["fix"]
        kinds = {
            "velocity": "velocity",
            "height": "barometer",
            "field": "magnetometer",
            "speed": "wheel_speed",
        }
        own = [kinds[x.quantity] for x in self.system.sensors.values() if x.quantity in kinds]
        sensors = ", ".join(name.replace("_", " ") for name in own if counts[name])
        accuracy = " of no stated accuracy" if counts["fix"] and not counts["fix_sd"] else ""
        return (
            f"{counts['fix'] or 'no':{',' * bool(counts['fix'])}} fixes{accuracy}"
            + f" ({hidden:,} hidden)" * bool(hidden)
            + f", with {sensors}" * bool(sensors)
        )

    @torch.no_grad()
    def add(self, part: Recording, estimate: Estimate) -> Table:
        system, started = self.system, estimate.started[:, 0]
        if part.truth is not None and not system.world.is_flat:
            self._squares.append(system.error(estimate.state, part.truth)[started, :2].square().sum(-1))
        if self._wheels is not None:
            now, own = (
                system.present(estimate.state, part.inputs),
                system.own(self._wheels, system.blocks(estimate.state)),
            )
            speed = now.velocity.norm(dim=-1)
            brisk = (speed > _BRISK) & (estimate.sensors["sideways"].measured | (speed > _FASTEST))
            off = torch.linalg.cross(
                unit(now.to_body(now.velocity)), unit(own["direction"]).expand_as(now.up)
            ).norm(dim=-1)
            self._up = self._up + now.up[brisk].sum(0)
            leaning = (now.up - unit(self._up)).norm(dim=-1) > _LEAN
            flying = (now.velocity[:, 2].abs() > _CLIMB) | (speed > _FASTEST)
            self._brisk += int(brisk.sum())
            self._astray += int((brisk & ((off > _ASTRAY) | leaning | flying)).sum())
        return super().add(part, estimate)

    def _doubts(self) -> Iterator[str]:
        if self._astray > _OFTEN * self._brisk:
            yield (
                f"this does not move like a vehicle on wheels: for {self._astray / self._brisk:.0%} of "
                "the time it banks, climbs or slides, as an aeroplane does; use the navigation filter"
            )
        yield from super()._doubts()

    def score(self) -> str | None:
        error = torch.cat([torch.zeros(0), *self._squares]).nanmean().sqrt()
        lines = [
            f"Horizontal error against the truth: {error:.2f} m RMS" if error.isfinite() else None,
            super().score(),
        ]
        return "\n".join(filter(None, lines)) or None


def _counts(recording: Recording) -> dict[str, int]:
    return {name: int(x[:, 0].isfinite().sum()) for name, x in raw_columns(recording.outputs).items()}
