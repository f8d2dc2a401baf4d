"""The frontend of a composed system."""

import math
from typing import Any, NamedTuple

import torch
from torch import Tensor

from ...hints import when
from ...symmetry import Frontend, Sample, Sensor, Signature
from ...symmetry.records import NO, choose, flat, unflat, zeros
from ...symmetry.signals import Outcome, Prepared, Prior
from ..body import square, turn_between
from ..component import Blocks
from ..fusion import MOTION, Fusion, Known, named_channels
from ..motions.base import Signal
from ..sensor import Reading, Row, SensorModel
from .alignment import Alignment, Heading, News
from .evidence import Scatter, Sums
from .intake import Pace, Raw, reading
from .revision import LEAST, Correction, Revision
from .search import SHARPEST, SURPRISE
from .sight import Sight
from .standing import RECENT, Standing, is_backed
from .start import Start
from .tails import tailed, widen_tails
from .watch import Watch, watched

_STRIKES = 2.0  # recoveries, after which all starts afresh
_FORGIVEN = 30.0  # s, in which one of them fades
_SHORTEST_LAG = 0.02  # s


class Own(NamedTuple):
    """What is kept for one sensor."""

    input: Tensor
    memory: Any
    renews: Tensor = NO
    pace: Pace = Pace()
    scatter: Any = ()
    """A `Scatter`, if it is `adaptive`."""

    @classmethod
    def blank(cls, sensor: SensorModel, inputs: int) -> "Own":
        size = next(channel.size for channel in sensor.all_channels() if channel.size)
        return cls(
            zeros(inputs), sensor.memory, scatter=Scatter(zeros(size)) if "adaptive" in sensor.numbers else ()
        )


class Memory(NamedTuple):
    watch: Watch
    standing: Standing
    heading: Heading
    sensors: tuple[Own, ...]
    wide: Tensor
    """For each prior with a tail, whether that is in force."""
    evidence: tuple[Sums, ...]
    densities: Tensor
    """For each graded block of an `adaptive` motion, with the density of its noise at this row."""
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
        own = tuple(Own.blank(x, inputs) for x in sensors.values())
        sums = (Sums(),) * len(system.motion.graded) * ("adaptive" in system.motion.numbers)
        heading = Heading.blank(system, self._alignment.searches)
        wide = zeros(len(list(tailed(system)))).bool()
        self._blank = Memory(
            Watch.blank(inputs), Standing.blank(len(self._sights)), heading, own, wide, sums, zeros(len(sums))
        )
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

    def factors(self, system: Fusion, memory: Tensor) -> dict[str, Tensor]:
        """What the evidence so far makes of the numbers of the `adaptive` parts, by "SENSOR.NAME"."""
        now, found = unflat(self._blank, memory), dict[str, Tensor]()
        for names, sums in zip(system.motion.graded.values(), now.evidence, strict=False):
            found |= {f"{MOTION}.{name}": sums.grade.factor(system.motion).sqrt() for name in names}
        for (owner, sensor), own in zip(system.sensors.items(), now.sensors, strict=True):
            if own.scatter:
                found |= {
                    f"{owner}.{name}": own.scatter.factor(sensor).sqrt() for name in sensor.white_noises()
                }
        return found

    def _prepare_row(
        self, system: Any, memory: Any, sample: Sample, accuracy: Tensor | None, prior: Prior
    ) -> Prepared:
        old, dt, motion = unflat(self._blank, memory), sample.interval, system.motion
        given = ~old.born & prior.started.all()
        first = ~old.born & ~given
        state = system.layout.split(when(first, system.layout.join(system.first_blocks(dt)), prior.state))
        watch, signal, returned = watched(old.watch._replace(heard=old.watch.heard | given), sample.input, dt)
        blocks, silent = system.motion_blocks(state), watch.silence > 0
        held = when(
            silent & (signal.overdue > 0), motion.lasting(system.world, blocks, signal.input), signal.input
        )
        coasting = motion.coasting(system.world, blocks)
        signal = signal._replace(input=when(signal.lost | (watch.samples.run == 0), coasting, held))
        grades = dict.fromkeys(motion.graded, torch.ones_like(dt))
        grades |= {
            key: sums.grade.factor(motion) for key, sums in zip(motion.graded, old.evidence, strict=False)
        }
        noise = motion.input_noise(system.body(state, signal.input), signal, grades)
        readings, paces, raws = {}, {}, self._raw(system, sample, accuracy)
        for (name, sensor), own in zip(system.sensors.items(), old.sensors, strict=True):
            offered = torch.stack(raws[name].present).any()
            pace, taken, idle = own.pace.after(dt, sensor.option("interval"), offered)
            readings[name], paces[name] = reading(sensor, raws[name], taken, own.memory), (pace, idle)

        # All that starts, or starts again, at this row.
        steered = self._alignment.steered(old.heading, old.standing, readings, signal.lost)
        revision = Revision(system, state, prior.covariance, steered, old.correction)
        start = Start(system, self._sights, revision, signal.input, ~old.levelled & ~given)
        gap, resumes = old.watch.silence, (old.watch.silence > 0) & ~silent & ~returned & (signal.overdue > 0)
        for key, value in motion.bridged(
            system.world, blocks, old.watch.samples.latest, signal.input, gap
        ).items():
            revision.move(resumes, key, value)
        bends = (watch.gap.seconds > 0) & (watch.jolts.roughness.run > 1) & (watch.silence == 0)
        for key, value in motion.bent(revision.state, watch.gap, watch.jolts.slope).items():
            revision.move(bends, key, value)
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
        heading = self._alignment.revised(
            system, start, old.heading, old.standing, readings, news, signal, noise
        )
        wide, doubt = widen_tails(system, revision, old.wide & ~(afresh | heading.searching))
        start.admit(steered, (heading.slack + heading.swung) * heading.searching + doubt)
        for (name, sensor), own in zip(system.sensors.items(), old.sensors, strict=True):
            start.own_blocks(own.renews, name, sensor.renewed)
            start.later_values(name, own.memory)

        doubted = dict.fromkeys(readings, afresh | given | levels)
        for sight, now in zip(self._sights, due, strict=True):
            doubted[sight.sensor] = doubted[sight.sensor] | now
        known, kept, aligned = {}, [], heading.known | (steered & heading.steered)
        for (name, sensor), own in zip(system.sensors.items(), old.sensors, strict=True):
            variances, (pace, idle) = _variances(system, revision, name), paces[name]
            row = Row(
                dt,
                signal.input,
                signal.overdue == 0,
                variances,
                doubted[name],
                aligned,
                heading.searching,
                idle,
            )
            input = _lagged(system.own(name, revision.state), own.input, row, old.born)
            followed = sensor.follow(system.met_by(name, revision.state, input), readings[name], row)
            grade = own.scatter.factor(sensor) if own.scatter else torch.ones_like(dt)
            known[name] = Known(sensor.graded(followed, grade), input, raws[name].age)
            kept.append(
                Own(
                    input,
                    followed.memory,
                    readings[name].present[0] & bool(sensor.renewed),
                    pace,
                    own.scatter,
                )
            )
        harms = due.new_tensor([x.axes != (False, False, True) for x in self._sights])
        strikes = old.strikes * ~failed / (1 + dt / _FORGIVEN) + (due & ~backed & harms).any()
        standing = old.standing._replace(rejected_for=old.standing.rejected_for * ~due)
        densities = noise.reshape(-1, 3).mean(1) if old.evidence else old.densities
        levelled = old.levelled | returned | given
        new = Memory(
            watch,
            standing,
            heading,
            tuple(kept),
            wide,
            old.evidence,
            densities,
            old.born | True,
            levelled,
            strikes,
            old.correction,
        )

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
        factors = self._factors(system, start.revision, heading, known, signal, grades)
        return Prepared(
            flat(new, dt.dtype), made, None, (revision.restart(),), factors[0], noise.sqrt(), factors[1]
        )

    def _raw(self, system: Fusion, sample: Sample, accuracy: Tensor | None) -> dict[str, Raw]:
        values, measured, ages = (
            system.by_sensor(sample.output),
            iter(sample.measured),
            system.ages(sample.output),
        )
        reported = {} if accuracy is None else system.by_sensor(accuracy)
        return {
            name: Raw(
                values[name],
                [next(measured) for x in sensor.all_channels() if x.reads],
                reported.get(name),
                ages[name],
            )
            for name, sensor in system.sensors.items()
        }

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

    def _factors(
        self,
        system: Fusion,
        revision: Revision,
        heading: Heading,
        known: dict[str, Known],
        signal: Signal,
        grades: Blocks,
    ) -> tuple[Tensor, Tensor]:
        """The roots of P and R."""
        deviation = torch.cat([one.reading.deviation for one in known.values()])
        vague = [_seen_variance(revision, x).expand(len(x.by_velocity)) for x in self._sights]
        deviation = (deviation.square() + SHARPEST**2 * torch.cat(vague)).sqrt()
        densities = system.motion.state_noise(signal)
        if (
            system.motion.senses_gravity
        ):  # a wrong heading shortens the acceleration, which the linearisation misses
            pushed = square(system.body(revision.state, signal.smooth).acceleration[:2])
            missed = heading.known * pushed * revision.variance("rotation")[2].clamp(max=1) ** 2 * RECENT / 2
            densities["velocity"] = (densities["velocity"].square() + missed + LEAST**2).sqrt()
        for owner, part in system.components.items():
            densities |= {key: part.density(name) for key, name in system.estimated(owner)}
        for block, names in system.motion.graded.items():
            densities |= {
                key: densities[key] * grades[block].sqrt()
                for key, x in system.estimated(MOTION)
                if f"{x}_walk" in names
            }
        return system.layout.vector(densities, deviation), self._alignment.withheld(heading, deviation)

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
        turn = turn_between(after.rotation, before.rotation)
        correction = Correction(before.to_body(turn), after.velocity - before.velocity)
        correction = choose(sample.measured.any(), correction, Correction(*(0 * x for x in old.correction)))
        new = old._replace(standing=standing, heading=heading, correction=correction)
        return flat(self._weighed(system, old, new, sample, outcome), memory.dtype)

    def _weighed(self, system: Fusion, old: Memory, new: Memory, sample: Sample, outcome: Outcome) -> Memory:
        """With the evidence of this row on the grades."""
        shift, gained = (
            system.layout.split_chart(x.to(sample.interval.dtype)) for x in (outcome.shift, outcome.gained)
        )
        counts = old.heading.known | old.heading.steered
        evidence = tuple(
            sums.after(
                system.motion, sample.interval, density, shift[key][:2], gained[key][:2].mean(), counts
            )
            for key, sums, density in zip(system.motion.graded, old.evidence, old.densities, strict=False)
        )
        sensors = dict(zip(system.sensors, old.sensors, strict=True))
        for k, sight in {x.sensor: (k, x) for k, x in reversed(list(enumerate(self._sights)))}.values():
            if own := sensors[sight.sensor].scatter:
                variance = torch.where(sample.measured[k], outcome.variance[sight.rows], 1).to(
                    sample.interval.dtype
                )
                noise = system.known(sample.context)[sight.sensor].reading.deviation[: len(variance)]
                seen = (
                    outcome.innovation[sight.rows],
                    variance,
                    noise,
                    old.standing.since[k] + sample.interval,
                )
                later = choose(sample.measured[k], own.after(system.sensors[sight.sensor], *seen), own)
                sensors[sight.sensor] = sensors[sight.sensor]._replace(scatter=later)
        return new._replace(evidence=evidence, sensors=tuple(sensors.values()))


def _lagged(blocks: Blocks, before: Tensor, row: Row, born: Tensor) -> Tensor:
    """The motion's input, as a mean over a sensor's delay."""
    lag = (blocks.get("delay", 0 * row.interval[None])[0] / 2).clamp(min=_SHORTEST_LAG)
    return before + (row.input - before) * torch.where(born, row.interval / (row.interval + lag), 1)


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
