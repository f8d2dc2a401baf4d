"""Fitting a composed system, whose numbers have units and priors, and whose state holds a calibration."""

import copy
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import torch
from torch import Tensor

from ..filter import EqF
from ..models import Composed, Navigator, SensorModel
from ..models.component import EVIDENCE, Component
from ..models.composed import with_sensors
from ..models.sensor import DELAY
from ..models.supervision.revision import LEAST
from ..recordings import Recording
from .calibration import Entry
from .draws import Draw, Piece
from .estimates import final_estimate, path_of
from .objective import Objective
from .space import Free
from .subject import LEARNED, OUTAGE, Number, Subject
from .thinning import least_rate, thinned

_NEEDED = 2.0  # of the score, which a needless block gains in one log of twenty
_SLOW = 4.0  # the prior of a slow error, over the noise. One that starts small has no slope by which to grow.
_ROUGH = 0.045  # rad, within which a mounting is taken for known
_ROOM = 3.0
"""The deviation that a fitted block starts with, in standard errors. A run on the same log meets its evidence again."""
_BLINK = (0.2, 1.0)  # s: the outages of a camera, which its tracks must outlast
_VAGUE = 0.2  # rad, beyond which a direction is no better than a guess


class ComposedSubject(Subject):
    """A sensor of the position or the rotation gains a delay and a slow error, unless it has or was given them."""

    starts_anywhere = True
    system: Composed

    def __init__(self, eqf: EqF) -> None:
        self._start, self._needless = eqf, set[str]()
        self._added = _additions(eqf.system)
        super().__init__(_with_settings(eqf, self._added, eqf) if self._added else eqf)
        self.system = self.eqf.system  # type: ignore[assignment]
        motion = self.system.motion
        self._adaptive = motion["adaptive"].detach().clone() if "adaptive" in motion.numbers else None
        for name, settings in self._added.items():
            for block in settings:  # so that it is the same filter until the fit begins
                self.system.sensors[name].parameter(f"{block}_sd").start_at(LEAST)

    def span(self, recording: Recording, rows: int) -> int:
        seconds = float(recording.times[-1] - recording.times[0])
        return (
            max(rows, round(rows * len(recording) / seconds / least_rate(self.eqf, recording)))
            if seconds
            else rows
        )

    def thinned(self, recording: Recording, rows: int) -> Recording:
        return thinned(self.eqf, recording, rows)

    def imu_rate(self, recordings: Sequence[Recording]) -> float | None:
        times = recordings[0].times[recordings[0].inputs.isfinite().all(1)]
        return float(1 / times.diff().median()) if self.system.motion.quantity == "imu" else None

    def hidden(self) -> Tensor:
        names = self.system.outage_sensors or self.system.sensors
        return torch.stack([self.system.columns(name) for name in names]).any(0)

    def drifting(self) -> int:
        return self.system.sights.index(self.system.fixing[0]) if self.system.fixing else -1

    def outage(self, pieces: Sequence[Piece]) -> tuple[float, float]:
        return _BLINK if any(x.copies > 1 for x in self.system.sights) and not self.system.fixing else OUTAGE

    def _blocks(self) -> Iterator[tuple[str, Component, str]]:
        for owner, component in self.system.components.items():
            for key, name in self.system.estimated(owner):
                if (owner, name) not in self.system.held and component.own[name].time is None:
                    yield key, component, name

    @torch.no_grad()
    def linearise(self, pieces: Sequence[Piece]) -> None:
        """A filter that knows its mountings roughly has its heading at once, and so can use all of the log."""
        self._free_delays()
        turning = [x for x in self._blocks() if x[1].own[x[2]].rotation or x[1].own[x[2]].direction]
        guessed = [
            (key, component, name)
            for key, component, name in turning
            if component.first_deviation(name).max() > 1.01 * _ROUGH
        ]
        path = path_of(self.eqf, pieces[0].recording) if guessed else []
        for key, component, name in guessed if path else ():
            value, error = final_estimate(self.system, key, component.own[name], path)
            if error.max() < _ROUGH / 2:
                component.parameter(name).start_at(value)
                component.parameter(f"{name}_sd").start_at(_ROUGH)

    def _free_delays(self) -> None:
        for name in (name for name, settings in self._added.items() if "delay" in settings):
            self.system.sensors[name].parameter("delay_sd").start_at(self._added[name]["delay"]["sd"])

    @torch.no_grad()
    def begin(self, pieces: Sequence[Piece]) -> None:
        """What the filter would adapt as it runs becomes a number, which starts from where it adapted to."""
        self._needless, path = set(), path_of(self.eqf, pieces[0].recording)
        factors = self.eqf.frontend.factors(self.system, path[-1].memory) if path else {}  # type: ignore[union-attr, operator]
        for owner, component in self.system.components.items():
            for name in component.numbers:
                if (key := f"{owner}.{name}") in factors and component.parameter(name).change.requires_grad:
                    component.parameter(name).start_at(component[name] * factors[key])
            for name in {"adaptive", "vibration"} & component.numbers.keys():
                component.parameter(name).start_at(0.0)
        for _, component, name in self._blocks():
            if component.own[name].tail and (tail := component[f"{name}_tail"]) > 0:
                component.parameter(f"{name}_sd").start_at(tail)
                component.parameter(f"{name}_tail").start_at(0.0)
        for name, settings in self._added.items():
            for block, setting in settings.items():
                self.system.sensors[name].parameter(f"{block}_sd").start_at(setting["sd"])

    def free(self) -> Iterator[Free]:
        for name in self.numbers():
            owner, _, own = name.partition(".")
            component = self.system.components[owner]
            parameter = component.parameter(own)
            spread = parameter.log_spread if parameter.spread is None else 1.0
            if "adaptive" in component.numbers:  # its grade is known by now
                spread = min(spread, 1.0)
            yield Free(parameter.change, spread, _leaps(component, own) if spread > 1 else ())

    def _fixed(self, component: Component) -> set[str]:
        """What the filter estimates itself or adapts by, what the user has said is known, and a unit of another."""
        fixed = {x for x, block in component.own.items() if block.estimated or _is_given(component, x)}
        fixed |= {f"{x}_sd" for x, block in component.own.items() if block.time is None or x == "wander"}
        return fixed | {*EVIDENCE, "vibration"}

    def numbers(self) -> dict[str, Number]:
        found = {}
        for owner, component in self.system.components.items():
            fixed = self._fixed(component) | (
                {"error_sd", "error_time"} if owner in self._needless else set()
            )
            for name, own in component.numbers.items():
                if own.change.requires_grad and name not in fixed:
                    found[f"{owner}.{name}"] = Number(
                        own(), own.unit, own.spread is None, own.spread or own.log_spread
                    )
        return found

    def pruned(self, objective: Objective, place: Tensor, draws: Sequence[Draw]) -> Tensor:
        for name in (name for name, settings in self._added.items() if "error" in settings):
            size, here = self.system.sensors[name].parameter("error_sd"), objective.point(place, draws)
            first, trial = size.first.clone(), place * ~objective.space.entries(size.change)
            size.start_at(LEAST)
            if objective.point(trial, draws).rise_from(here) < _NEEDED:
                place = trial
                self._needless.add(name)
            else:
                size.first.copy_(first)
        return place

    @torch.no_grad()
    def settle(self, pieces: Sequence[Piece]) -> dict[str, Entry]:
        """Each piece starts from what those before it have found."""
        self._free_delays()
        priors = {
            key: (component[name], component.first_deviation(name)) for key, component, name in self._blocks()
        }
        entries = {}
        for piece in pieces:
            path = path_of(self.eqf, piece.recording)
            for key, component, name in self._blocks() if path else ():
                block, (first, prior) = component.own[name], priors[key]
                if name in getattr(component, "renewed", ()) or (
                    getattr(component, "relative", False) and not block.lasts
                ):
                    continue
                value, error = final_estimate(self.system, key, block, path)
                prior = prior.maximum(component[f"{name}_tail"]) if block.tail else prior
                known = bool(
                    (error < LEARNED * prior).any() and (not block.direction or error.norm() < _VAGUE)
                )
                value, error = (value, error.minimum(prior)) if known else (first, prior)
                entries[key] = Entry.of(key, value, error, block.unit, known)
                if known and block.lasts:
                    component.parameter(name).start_at(value)
                    component.parameter(f"{name}_sd").start_at(
                        (_ROOM * error).minimum(prior).clamp(min=LEAST)
                    )
        return entries

    def end(self, tensors: Mapping[str, Any]) -> None:
        """The motion's grade is weighed again, about what was found, for the next log may shake more than this one."""
        settled = {
            component.parameter(x)
            for _, component, name in self._blocks()
            if component.own[name].lasts
            for x in (name, f"{name}_sd")
        }
        if self._adaptive is not None:
            self.system.motion.parameter("adaptive").start_at(self._adaptive)
        names = tuple(f"{name}." for name, module in self.eqf.named_modules() if module in settled)
        self.eqf.load_state_dict(
            {name: x for name, x in tensors.items() if name.startswith(names)}, strict=False
        )

    def finished(self) -> EqF:
        """It keeps its numbers, whatever the frames of the next log say."""
        kept = copy.deepcopy(self._added)
        for name in self._needless:
            del kept[name]["error"]
        done = _with_settings(self._start, kept, self.eqf)
        system: Any = done.system
        for owner, component in system.components.items():
            for _, name in system.estimated(owner):
                component.hold(name)
        return done

    def ordered(self, entries: dict[str, Entry]) -> dict[str, Entry]:
        owners = list(self.system.components)
        return dict(sorted(entries.items(), key=lambda item: owners.index(item[0].partition(".")[0])))


def _is_given(component: Component, name: str) -> bool:
    return name in component.settings and not isinstance(component.settings[name], Mapping)


def _leaps(component: Component, name: str) -> list[int]:
    """The noises of the motion and of the readings. A constraint's has a slope wherever it is."""
    if not isinstance(component, SensorModel):
        return [1] * name.endswith("_noise")
    read = [x for x in component.all_channels() if x.size and not x.constraint]
    if name == "error_sd":
        return [x.size for x in read]
    return [1] * (name in {*(x.noise for x in read), "accuracy_scale", "white"} and bool(read))


def _additions(system: Any) -> dict[str, dict[str, Any]]:
    added: dict[str, dict[str, Any]] = {}
    for sight in system.sights if type(system) in (Composed, Navigator) else ():
        sensor = system.sensors[sight.sensor]
        absent = {x for x, block in sensor.own.items() if not block.estimated and x not in sensor.settings}
        if not (sight.places or sight.turns_only) or sensor.relative:
            continue
        if "delay" in absent and sensor.quantity != "field":
            added.setdefault(sight.sensor, {})["delay"] = {"sd": DELAY.spread}
        if "error" in absent and not any(x.estimated and x.time for x in sensor.own.values()):
            sizes = _SLOW * sensor.default_deviations()[: sensor.residual_size(constraints=False)]
            added.setdefault(sight.sensor, {})["error"] = {"sd": sizes.tolist()}
    return added


def _with_settings(eqf: EqF, settings: Mapping[str, Mapping[str, Any]], numbers: EqF) -> EqF:
    """The filter with further settings of its sensors, and the `numbers` of another as far as it has them."""
    eqf = copy.deepcopy(eqf)
    system: Any = eqf.system
    if any(settings.values()):
        sensors = {
            name: type(x)(**{**x.settings, **settings.get(name, {})}) for name, x in system.sensors.items()
        }
        eqf = with_sensors(eqf, sensors)
    own, theirs = eqf.state_dict(), numbers.state_dict()
    eqf.load_state_dict({name: theirs.get(name, value) for name, value in own.items()})
    frozen = {name for name, x in numbers.named_parameters() if not x.requires_grad}
    for name, parameter in eqf.named_parameters():
        parameter.requires_grad_(parameter.requires_grad and name not in frozen)
    return eqf
