"""What the supervisor keeps from row to row, and what that says of the filter's health."""

import math
from typing import Any, NamedTuple

import torch
from torch import Tensor

from ...symmetry import Sample
from ...symmetry.records import NO, zeros
from ...symmetry.signals import Condition
from ..sensor import Reading, SensorModel
from .ambiguity import Ambiguity
from .evidence import Grades
from .faults import InputFaults, channel_values, unfrozen
from .heading.alignment import Heading
from .intake import Pace
from .revision import Correction, dilates
from .sight import Sight
from .standing import Standing, is_backed
from .tails import tailed
from .watch import Watch


class Own(NamedTuple):
    """What is kept for one sensor."""

    input: Tensor
    memory: Any
    frozen: tuple[Any, ...]
    renews: Tensor = NO
    pace: Pace = Pace()


class Idle(NamedTuple):
    """The rows since the supervisor last revised the belief."""

    total: Tensor
    seconds: Tensor = zeros()
    """The integral of the motion's input over them, and their time."""


class Memory(NamedTuple):
    watch: Watch
    idle: Idle
    faults: InputFaults
    standing: Standing
    heading: Heading
    sensors: tuple[Own, ...]
    wide: Tensor
    """For each prior with a tail, whether that is in force."""
    grades: Grades
    ambiguity: Ambiguity
    born: Tensor = NO
    levelled: Tensor = NO
    strikes: Tensor = zeros()
    reset: Tensor = NO
    correction: Correction = Correction()

    @classmethod
    def blank(cls, system: Any, searches: bool) -> "Memory":
        inputs = len(system.motion.reads)
        return cls(
            Watch.blank(inputs),
            Idle(zeros(inputs)),
            InputFaults.blank(system.motion),
            Standing.blank(len(system.sights)),
            Heading.blank(system, searches),
            tuple(Own(zeros(inputs), x.memory, unfrozen(x)) for x in system.sensors.values()),
            zeros(len(list(tailed(system)))).bool(),
            Grades.blank(system),
            Ambiguity.blank(system),
            correction=Correction(dilation=zeros(system.dim * dilates(system))),
        )


def rests_of(system: Any) -> list[bool]:
    """Which channels are standstills: constraints that only the gate tells from motion."""
    return [x.constraint and system.sensors[x.sensor].option("patience") is None for x in system.sights]


def condition(system: Any, now: Memory, sample: Sample, known: Condition) -> Condition:
    context, own = system.known(sample.context), dict(zip(system.sensors, now.sensors, strict=True))
    readings, allowance, stuck, backed = [], [], [], []
    for sight, rests in zip(system.sights, rests_of(system), strict=True):
        sensor = system.sensors[sight.sensor]
        readings.append(_numbers(sensor, sight, context[sight.sensor].reading))
        allowance.append(math.inf if rests else sensor.option("allowance") or 0.0)
        frozen = own[sight.sensor].frozen[sight.channel]
        stuck.append(frozen.stuck if frozen else torch.zeros_like(known.ready))
        # Nothing outvotes a constraint or a velocity in the world. They show a wrong heading before positions do.
        vouched = is_backed(sight, system.sights, now.standing, now.heading.searched)
        backed.append(vouched & (not (sight.constraint or (sight.tracks and not sight.places))))
    unaligned = ~now.heading.known & bool(now.heading.search)
    lost = ~now.watch.heard & now.levelled
    return Condition(
        known.ready & ~(unaligned | lost | now.faults.clipped | now.ambiguity.far.any()),
        now.reset & known.ready,
        torch.cat(readings),
        tuple(allowance),
        torch.stack(stuck),
        torch.stack(backed),
        (now.faults.stuck, now.faults.clipped, lost & ~now.faults.stuck),
    )


def _numbers(sensor: SensorModel, sight: Sight, reading: Reading) -> Tensor:
    """As many as the channel's residual has. Any more are added to those."""
    size, laid_out = sight.rows.stop - sight.rows.start, len(reading.value) == len(sensor.reads)
    value = channel_values(sensor, reading.value)[sight.channel] if laid_out else reading.value.detach()
    return torch.nn.functional.pad(value, (0, size - len(value) % size)).reshape(-1, size).sum(0)
