"""The frontend of a composed system."""

from typing import Any

import torch
from torch import Tensor

from ...filter.maths.sensors import has_copies
from ...hints import when
from ...symmetry import Frontend, Sample, Sensor, Signature
from ...symmetry.records import NO, choose, flat, unflat
from ...symmetry.signals import Condition, Outcome, Prepared, Prior
from ..body import square, turn_between
from ..component import Blocks
from ..fusion import MOTION, Fusion, Known, named_channels
from ..motions.base import Signal
from ..sensor import Row
from .faults import Speed, thawed
from .heading.alignment import Alignment, Heading
from .heading.search import SHARPEST, SURPRISE
from .intake import Raw, reading
from .memory import Memory, condition, rests_of
from .restarts import Arrived, Restarts, patiences
from .revision import LEAST, Correction, Revision, dilation_change
from .sight import Sight
from .standing import RECENT
from .watch import standing_in, watched

_FEW = 0.25  # the mean weight of copies below which their sensor counts as rejected
_SHORTEST_LAG = 0.02  # s


class Supervisor(Frontend):
    """It takes the motion's samples and the sensors' readings, each NaN on the rows where it has none."""

    _supervises, _longest_gap = True, 1000.0
    always_reads_context = False

    def __init__(self, system: Any) -> None:
        super().__init__()
        self._sights, sensors, inputs = system.sights, system.sensors, len(system.motion.reads)
        self._alignment = Alignment(system, self._sights)
        self._restarts = Restarts(self._alignment)
        self._blank = Memory.blank(system, self._alignment.searches)
        raw = []
        for name, sensor in sensors.items():
            read = {key: channel for key, channel in named_channels(name, sensor) if channel.reads}
            keys = list(read) if name in read else [name, *list(read)[1:]]
            raw += [Sensor(key, x.reads, copies=x.copies) for key, x in zip(keys, read.values(), strict=True)]
        self._signature = Signature(inputs, tuple(raw))
        self.input_names = system.motion.reads
        self.output_names = tuple(f"{name}.{x}" for name, sensor in sensors.items() for x in sensor.reads)

    def signature(self, system: Signature) -> Signature:
        return self._signature

    def initial_memory(self) -> Tensor:
        return flat(self._blank, torch.get_default_dtype())

    def factors(self, system: Fusion, memory: Tensor) -> dict[str, Tensor]:
        """What the evidence so far makes of the numbers of the `adaptive` components, by "SENSOR.NAME"."""
        return unflat(self._blank, memory).grades.factors(system, memory.new_ones(()))

    def _prepare_row(
        self, system: Any, memory: Any, sample: Sample, accuracy: Tensor | None, prior: Prior
    ) -> Prepared:
        old, dt, motion = unflat(self._blank, memory), sample.interval, system.motion
        given = ~old.born & prior.started.all()
        state = system.layout.split(
            when(~old.born & ~given, system.layout.join(system.first_blocks(dt)), prior.state)
        )
        one, speed = (
            torch.ones_like(dt),
            Speed.of(system.body(state, old.watch.smooth), _speed_variance(system, prior)),
        )
        faults, input = old.faults.after(sample.input, dt, speed)
        watch, signal, returned = watched(old.watch._replace(heard=old.watch.heard | given), input, dt)
        signal = standing_in(system, system.motion_blocks(state), watch, signal)
        grades = old.grades.of_motion(system, one)
        noise = motion.input_noise(system.body(state, signal.input), signal, grades) + faults.density
        readings, kept, ticked, raws = {}, {}, {}, self._raw(system, sample, accuracy)
        for (name, sensor), own in zip(system.sensors.items(), old.sensors, strict=True):
            frozen, raw = thawed(sensor, own.frozen, raws[name], speed, sample.measured.any())
            pace, taken, ticked[name] = own.pace.after(
                dt, sensor.option("interval"), torch.stack(raw.present).any()
            )
            readings[name] = reading(sensor, raw, taken, own.memory)
            renews = readings[name].present[0] & bool(sensor.renewed)
            kept[name] = own._replace(frozen=frozen, pace=pace, renews=renews)

        arrived = Arrived(
            dt, given, watch, signal, returned, noise, readings, torch.stack([*ticked.values()]).any()
        )
        revision, new, restarted = self._restarts.revise(system, old, state, prior, arrived)
        heading = new.heading
        row = Row(dt, signal.input, signal.overdue == 0, {}, NO, restarted.aligned, heading.searching, NO)
        known = {}
        for name, grade in old.grades.of_sensors(system, one).items():
            input = _lagged(system.own(name, revision.state), kept[name].input, row, old.born)
            sensor, met = system.sensors[name], system.met_by(name, revision.state, input)
            variances = _variances(system, revision, name, sensor.dilation(met))
            own_row = row._replace(
                variances=variances, restarted=restarted.sensors[name], idle=ticked[name], grade=grade
            )
            followed = sensor.follow(met, readings[name], own_row)
            known[name] = Known(
                sensor.graded(followed, grade), input, raws[name].age, ~followed.present.any()
            )
            kept[name] = kept[name]._replace(input=input, memory=followed.memory)
        new = new._replace(
            watch=watch, faults=faults, sensors=tuple(kept.values()), grades=old.grades.with_noise(noise)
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
        factors = self._factors(system, revision, heading, known, signal, grades)
        present = None
        if has_copies(system.signature.sensors):
            present = torch.cat([one.reading.deviation for one in known.values()]) > 0
            some = [present[x.rows].any() | (x.copies == 1) for x in self._sights]
            made = made._replace(measured=measured & torch.stack(some))
        return Prepared(
            flat(new, dt.dtype),
            made,
            None,
            (revision.restart(),),
            factors[0],
            noise.sqrt(),
            factors[1],
            present,
            signal.overdue > 0,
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
        for owner, component in system.components.items():
            densities |= {key: component.density(name) for key, name in system.estimated(owner)}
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
        usual = SURPRISE * torch.stack([outcome.variance[x.rows].sum() for x in self._sights]).detach().sqrt()
        patience = miss.new_tensor(patiences(system)).clamp(max=1e6)
        weight = outcome.weight - miss.new_tensor([_FEW * (x.copies > 1) for x in self._sights])
        standing = old.standing.after(
            sample.interval, sample.measured, weight, miss, usual.to(miss.dtype), patience
        )
        before, after = (system.body(system.layout.split(x), sample.input) for x in outcome[:2])
        heading = self._alignment.reviewed(system, old.heading, sample, outcome, before, after)
        turn = turn_between(after.rotation, before.rotation)
        dilated = dilation_change(system, outcome, sample.input)
        correction = Correction(before.to_body(turn), after.velocity - before.velocity, dilated)
        correction = Correction(*map(torch.add, old.correction, correction))
        counts, rests = old.heading.known | old.heading.steered, sample.measured.new_tensor(rests_of(system))
        new = old._replace(
            standing=standing,
            heading=heading,
            grades=old.grades.after(system, self._sights, sample, outcome, old.standing.since, counts),
            ambiguity=old.ambiguity.after(system, old.standing, sample, outcome, rests, before.velocity),
            correction=choose(sample.measured.any(), correction, old.correction),
        )
        return flat(new, memory.dtype)

    def _condition(self, system: Any, memory: Any, sample: Sample, known: Condition) -> Condition:
        return condition(system, unflat(self._blank, memory), sample, known)


def _speed_variance(system: Fusion, prior: Prior) -> Tensor:
    variances = system.layout.split_chart(prior.covariance.diagonal().detach().to(prior.state.dtype))
    return variances.get("velocity", 0 * variances["position"]).amax()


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


def _variances(system: Fusion, revision: Revision, owner: str, dilation: Blocks) -> Blocks:
    own = {name: f"{owner}.{name}" for name, block in system.sensors[owner].own.items() if block.estimated}
    sized = revision.at_known_size({own[name]: x for name, x in dilation.items()}) if dilation else {}
    keys = {key: key for key in system.motion.core} | own
    return {name: sized[key] if key in sized else revision.variance(key) for name, key in keys.items()}
