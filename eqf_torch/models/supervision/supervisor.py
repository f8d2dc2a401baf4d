"""The frontend of a composed system."""

import math
from typing import Any, NamedTuple

import torch
from torch import Tensor

from ...hints import when
from ...symmetry import Frontend, Sample, Sensor, Signature
from ...symmetry.records import NO, choose, flat, unflat, zeros
from ...symmetry.signals import ORDINARY, Outcome, Prepared, Prior
from ..body import square, turn_between
from ..component import Blocks
from ..fusion import Fusion, Known, named_channels
from ..motions.base import Signal
from ..sensor import Reading, Row
from .alignment import Alignment, Heading, News
from .revision import Correction, Revision
from .search import SHARPEST, SURPRISE
from .sight import Sight
from .standing import Standing, is_backed
from .start import Start
from .tails import tailed, widen_tails
from .watch import Watch, watched

_STRIKES = 2.0  # recoveries, after which all starts afresh
_FORGIVEN = 30.0  # s, in which one of them fades
_JUMP = 1.0  # m/s, a correction after which Σ is carried to the new velocity
_SHORTEST_LAG = 0.02  # s


class Own(NamedTuple):
    """What is kept for one sensor."""

    input: Tensor
    memory: Any
    renews: Tensor = NO


class Memory(NamedTuple):
    watch: Watch
    standing: Standing
    heading: Heading
    sensors: tuple[Own, ...]
    wide: Tensor
    """For each prior with a tail, whether that is in force."""
    born: Tensor = NO
    levelled: Tensor = NO
    strikes: Tensor = zeros()
    correction: Correction = Correction()


class Supervisor(Frontend):
    """It takes the motion's samples and the sensors' readings, each NaN on the rows where it has none."""

    _supervises = True
    always_reads_context = False

    def __init__(self, system: Any) -> None:
        super().__init__()
        self._sights, sensors, inputs = system.sights, system.sensors, len(system.motion.reads)
        self._alignment = Alignment(system, self._sights)
        own = tuple(Own(zeros(inputs), sensor.memory) for sensor in sensors.values())
        heading = Heading.blank(system, self._alignment.searches)
        wide = zeros(len(list(tailed(system)))).bool()
        self._blank = Memory(Watch.blank(inputs), Standing.blank(len(self._sights)), heading, own, wide)
        raw = []
        for name, sensor in sensors.items():
            read = [(key, channel.reads) for key, channel in named_channels(name, sensor) if channel.reads]
            raw += [Sensor(key if k else name, size) for k, (key, size) in enumerate(read)]
        self._signature = Signature(inputs, tuple(raw))
        self.input_names = system.motion.reads
        self.output_names = tuple(f"{name}.{x}" for name, sensor in sensors.items() for x in sensor.reads)

    def signature(self, system: Signature) -> Signature:
        return self._signature

    def initial_memory(self) -> Tensor:
        return flat(self._blank, torch.get_default_dtype())

    def _prepare_row(
        self, system: Any, memory: Any, sample: Sample, accuracy: Tensor | None, prior: Prior
    ) -> Prepared:
        old, dt, motion = unflat(self._blank, memory), sample.interval, system.motion
        given = ~old.born & prior.started.all()
        first = ~old.born & ~given
        state = system.layout.split(when(first, system.layout.join(system.first_blocks(dt)), prior.state))
        watch, signal, returned = watched(old.watch._replace(heard=old.watch.heard | given), sample.input, dt)
        coasting = motion.coasting(system.world, system.motion_blocks(state))
        signal = signal._replace(input=when(signal.lost | (watch.samples.run == 0), coasting, signal.input))
        readings = _readings(system, sample, accuracy, old.sensors)

        # All that starts, or starts again, at this row.
        steered = self._alignment.steered(old.heading, old.standing)
        revision = Revision(system, state, prior.covariance, steered, old.correction)
        start = Start(system, self._sights, revision, signal.input, ~old.levelled & ~given)
        start.from_given_state(given)
        start.after_jump(old.correction.jump, steered)
        failed = old.strikes > _STRIKES
        afresh, levels = first | failed, (returned | signal.lost | failed) & ~given
        start.afresh(afresh, first)
        start.level(levels)
        start.first_values(levels & (failed | ~old.levelled))
        moved = torch.stack([start.locate(name, reading) for name, reading in readings.items()]).any()
        due, backed = self._recover(system, start, old, readings)
        news = News(dt, given, levels, signal.lost, moved | (due & ~backed).any(), steered, due, backed)
        heading = self._alignment.revised(system, start, old.heading, old.standing, readings, news, signal)
        wide, doubt = widen_tails(system, revision, old.wide & ~(afresh | heading.searching))
        start.admit(steered, (heading.slack + heading.swung) * heading.searching + doubt)
        for (name, sensor), own in zip(system.sensors.items(), old.sensors, strict=True):
            start.own_blocks(own.renews, name, sensor.renewed)

        doubted = dict.fromkeys(readings, afresh | given | levels)
        for sight, now in zip(self._sights, due, strict=True):
            doubted[sight.sensor] = doubted[sight.sensor] | now
        known, kept = self._followed(system, start.revision, old, readings, signal, dt, doubted)
        harms = due.new_tensor([x.axes != (False, False, True) for x in self._sights])
        strikes = old.strikes * ~failed / (1 + dt / _FORGIVEN) + (due & ~backed & harms).any()
        standing = old.standing._replace(rejected_for=old.standing.rejected_for * ~due)
        levelled = old.levelled | returned | given
        new = Memory(watch, standing, heading, kept, wide, old.born | True, levelled, strikes, old.correction)

        measured = torch.stack([known[x.sensor].reading.present[x.channel] for x in self._sights])
        # With no rotation to go by, a reading in the body's axes could only spoil its sensor's calibration.
        measured = measured & ~(
            signal.lost & measured.new_tensor([x.rotation and x.velocity for x in self._sights])
        )
        input = torch.nn.functional.pad(signal.input, (0, len(motion.hidden_inputs)))
        made = Sample(
            dt,
            input,
            dt.new_zeros(system.signature.output_dim),
            measured,
            flat(tuple(known.values()), dt.dtype),
        )
        factors = self._factors(system, start.revision, heading, known, signal)
        return Prepared(flat(new, dt.dtype), made, None, (start.revision.restart(),), *factors)

    def _recover(
        self, system: Fusion, start: Start, old: Memory, readings: dict[str, Reading]
    ) -> tuple[Tensor, Tensor]:
        """Which channels have been rejected for too long, and which of those others contradict."""
        standing, results = old.standing, []
        for k, (sight, patience) in enumerate(zip(self._sights, self._patience(system), strict=True)):
            due = readings[sight.sensor].present[sight.channel] & (standing.rejected_for[k] > 0.99 * patience)
            backed = is_backed(sight, self._sights, standing.agrees, old.heading.searched)
            start.give_way(due & ~backed, sight, standing.miss[k], standing.rejected_for[k])
            if sight.velocity and not sight.constraint and patience < math.inf:
                # One surprise may be the sensor's. A run of them is a push that the motion model has missed.
                here = readings[sight.sensor].present[sight.channel]
                start.catch_up(here & ~backed & (standing.surprises[k] > 1), standing.miss[k])
            start.doubt(due & (backed | (not sight.places)), sight.sensor)
            results.append(torch.stack([due, backed]))
        due, backed = torch.stack(results, 1)
        return due, backed

    def _patience(self, system: Fusion) -> list[float]:
        return [system.sensors[x.sensor].option("patience") or math.inf for x in self._sights]

    def _followed(
        self,
        system: Fusion,
        revision: Revision,
        old: Memory,
        readings: dict[str, Reading],
        signal: Signal,
        interval: Tensor,
        restarted: dict[str, Tensor],
    ) -> tuple[dict[str, Known], tuple[Own, ...]]:
        """Each sensor's context, and its new memory."""
        known, kept = {}, []
        for (name, sensor), own in zip(system.sensors.items(), old.sensors, strict=True):
            lag = (system.own(name, revision.state).get("delay", 0 * interval[None])[0] / 2).clamp(
                min=_SHORTEST_LAG
            )
            input = own.input + (signal.input - own.input) * torch.where(
                old.born, interval / (interval + lag), 1
            )
            row = Row(
                interval,
                signal.input,
                signal.overdue == 0,
                _variances(system, revision, name),
                restarted[name],
            )
            reading = sensor.follow(system.met_by(name, revision.state, input), readings[name], row)
            known[name] = Known(reading, input)
            kept.append(Own(input, reading.memory, readings[name].present[0] & bool(sensor.renewed)))
        return known, tuple(kept)

    def _factors(
        self, system: Fusion, revision: Revision, heading: Heading, known: dict[str, Known], signal: Signal
    ) -> tuple[Tensor, Tensor, Tensor]:
        """The roots of P, M and R."""
        state, deviation = revision.state, torch.cat([one.reading.deviation for one in known.values()])
        vague = [_seen_variance(revision, x).expand(len(x.by_velocity)) for x in self._sights]
        deviation = (deviation.square() + SHARPEST**2 * torch.cat(vague)).sqrt()
        densities = system.motion.state_noise()
        for owner, part in system.components.items():
            densities |= {key: part.density(name) for key, name in system.estimated(owner)}
        noise = system.motion.input_noise(system.body(state, signal.input), signal)
        return (
            system.layout.vector(densities, deviation),
            noise.sqrt(),
            self._alignment.withheld(heading, deviation),
        )

    def _review_outcome(self, system: Any, memory: Any, sample: Sample, outcome: Outcome) -> Tensor:
        old = unflat(self._blank, memory)
        miss = torch.stack([square(outcome.innovation[x.rows].detach()).sqrt() for x in self._sights])
        far = miss.square() > SURPRISE**2 * torch.stack(
            [outcome.variance[x.rows].sum() for x in self._sights]
        )
        patience = miss.new_tensor(self._patience(system)).clamp(max=1e6)
        standing = old.standing.after(sample.interval, sample.measured, outcome.weight, miss, far, patience)
        before, after = (system.body(system.layout.split(x), sample.input) for x in outcome[:2])
        heading = self._alignment.reviewed(system, old.heading, sample, outcome, before, after)
        turn, jump = turn_between(after.rotation, before.rotation), after.velocity - before.velocity
        correction = Correction(before.to_body(turn), jump * (square(jump) > _JUMP**2))
        correction = choose(sample.measured.any(), correction, Correction(*(0 * x for x in old.correction)))
        return flat(old._replace(standing=standing, heading=heading, correction=correction), memory.dtype)


def _readings(
    system: Fusion, sample: Sample, accuracy: Tensor | None, own: tuple[Own, ...]
) -> dict[str, Reading]:
    """What each sensor has in a raw sample."""
    readings, first, measured = {}, 0, iter(sample.measured)
    for (name, sensor), kept in zip(system.sensors.items(), own, strict=True):
        start, values = first, []
        present: list[Tensor] = []
        for channel in sensor.all_channels():
            here = next(measured) if channel.reads else present[0]
            value = sample.output[first : (first := first + channel.reads)]
            present.append(here)
            values.append(torch.where(here, value, ORDINARY if channel.size else 0.0))
        deviation = sensor.default_deviations()
        if accuracy is not None and sensor.option("accuracy") is not False:
            none = deviation.new_zeros(())
            reported = torch.stack([none if k is None else accuracy[start + k] for k in sensor.reported_at()])
            usable = (reported > 0) & (reported < math.inf)
            deviation = torch.where(
                usable, torch.where(usable, reported, 1) * sensor["accuracy_scale"], deviation
            )
        readings[name] = Reading(torch.cat(values), torch.stack(present), deviation, kept.memory)
    return readings


def _seen_variance(revision: Revision, sight: Sight) -> Tensor:
    """Roughly that of a channel's prediction, from the blocks that may be all but unknown."""
    variance = revision.variance("position")
    variance = (variance * variance.new_tensor(sight.axes)).amax() * sight.slope**2
    if "velocity" in revision.state:
        variance = variance + revision.variance("velocity").amax() * max(
            x**2 for row in sight.by_velocity for x in row
        )
    key = f"{sight.sensor}.bias"
    return variance + revision.variance(key).amax() if key in revision.state else variance


def _variances(system: Fusion, revision: Revision, owner: str) -> Blocks:
    core = {key: revision.variance(key) for key in system.motion.core}
    return core | {name: revision.variance(key) for key, name in system.estimated(owner)}
