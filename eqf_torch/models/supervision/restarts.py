"""All that starts, or starts again, at a row. On an idle row, with only a sample of the motion, nothing is decided."""

import math
from typing import Any, NamedTuple

import torch
from torch import Tensor

from ...hints import usually
from ...symmetry.records import choose
from ...symmetry.signals import Prior
from ..component import Blocks
from ..motions.base import Signal
from ..sensor import Reading
from .heading.alignment import Alignment, News
from .memory import Idle, Memory
from .revision import Correction, Revision
from .standing import is_backed
from .start import Start
from .tails import widen_tails
from .watch import Watch, bridge

_STRIKES = 2.0  # recoveries, after which all starts afresh
_FORGIVEN = 30.0  # s, in which one of them fades


class Arrived(NamedTuple):
    """What a row has brought."""

    interval: Tensor
    given: Tensor
    """Whether it is the first, and the caller gave the state."""
    watch: Watch
    signal: Signal
    returned: Tensor
    noise: Tensor
    """Of the motion's input: whether it has just come back, and the density of its noise."""
    readings: dict[str, Reading]
    ticked: Tensor
    """Whether a sensor's `interval` has ended with no reading."""


class Restarted(NamedTuple):
    sensors: dict[str, Tensor]
    """For each, whether what it has learned is in doubt."""
    aligned: Tensor
    """Whether the velocity in the body's axes can be relied on."""


class Restarts:
    def __init__(self, alignment: Alignment) -> None:
        self._alignment = alignment

    def revise(
        self, system: Any, old: Memory, state: Blocks, prior: Prior, now: Arrived
    ) -> tuple[Revision, Memory, Restarted]:
        dt, given, watch, signal, returned, noise, readings, ticked = now
        first, failed = ~old.born & ~given, old.strikes > _STRIKES
        for name, sensor in system.sensors.items():
            failed = failed | (old.born & sensor.is_lost(system.met_by(name, state, signal.input)))
        afresh, levels = first | failed, (returned | signal.lost | failed) & ~given
        read = torch.cat([x.present for x in readings.values()]).any()
        awake = prior.due | read | ticked | (old.correction.jump != 0).any()
        awake = awake | (old.heading.searching & old.heading.read)
        awake = awake | afresh | given | levels | (signal.overdue > 0) | watch.bends

        steered = self._alignment.steered(old.heading, old.standing, readings, signal.lost)
        revision = Revision(system, state, prior.covariance, steered, old.correction)
        start = Start(system, system.sights, revision, signal.input, ~old.levelled & ~given)
        bridge(system, revision, system.motion_blocks(state), old.watch, watch, signal, returned)
        start.from_given_state(given)
        start.after_jump(old.correction.jump, steered)
        start.afresh(afresh, first)
        start.level(levels, signal.lost)
        start.first_values(levels & (failed | ~old.levelled))
        moved = torch.stack([start.locate(name, reading) for name, reading in readings.items()]).any()
        due, backed = _recover(system, start, old, readings)
        seconds, total = old.idle.seconds + dt, old.idle.total + dt * signal.input
        mean = torch.where(old.idle.seconds > 0, total / torch.where(seconds > 0, seconds, 1), signal.input)
        yields = due & ~backed
        news = News(seconds, mean, given, levels, signal.lost, moved | yields.any(), steered, due, backed)
        heading = self._alignment.revised(
            system, start, old.heading, old.standing, readings, news, signal, noise
        )
        wide, doubt = widen_tails(system, revision, old.wide & ~(afresh | heading.searching))
        start.admit(
            steered, (heading.slack + heading.swung) * heading.searching + doubt + old.ambiguity.variance
        )
        for (name, sensor), own in zip(system.sensors.items(), old.sensors, strict=True):
            start.own_blocks(own.renews, name, sensor.renewed)
            awake = awake | own.renews | start.later_values(name, own.memory)

        usually(awake, False)
        revision.only_if(awake)
        spent, none = Correction(*map(torch.zeros_like, old.correction)), torch.zeros_like(due)
        heading, wide, correction, due, yields = choose(
            awake, (heading, wide, spent, due, yields), (old.heading, old.wide, old.correction, none, none)
        )
        doubted = dict.fromkeys(readings, afresh | given | levels)
        for sight, own in zip(system.sights, due, strict=True):
            doubted[sight.sensor] = doubted[sight.sensor] | own
        harms = due.new_tensor([x.axes != (False, False, True) for x in system.sights])
        new = old._replace(
            idle=Idle(total * ~awake, seconds * ~awake),
            standing=old.standing._replace(rejected_for=old.standing.rejected_for * ~due),
            heading=heading,
            wide=wide,
            born=old.born | True,
            levelled=old.levelled | returned | given,
            strikes=old.strikes * ~failed / (1 + dt / _FORGIVEN) + (yields & harms).any(),
            reset=yields.any() | failed | (returned & old.levelled),
            correction=correction,
        )
        return revision, new, Restarted(doubted, heading.known | (steered & heading.steered))


def _recover(system: Any, start: Start, old: Memory, readings: dict[str, Reading]) -> tuple[Tensor, Tensor]:
    """Which channels have been rejected for too long, and which of those others contradict."""
    standing, results = old.standing, []
    for k, (sight, patience) in enumerate(zip(system.sights, patiences(system), strict=True)):
        due = readings[sight.sensor].present[sight.channel] & (standing.rejected_for[k] > 0.99 * patience)
        backed = is_backed(sight, system.sights, standing, old.heading.searched)
        start.give_way(due & ~backed, sight, standing.miss[k], standing.rejected_for[k])
        if sight.velocity and not sight.constraint and patience < math.inf and sight.copies == 1:
            # One surprise may be the sensor's. A run of them is a push that the motion model has missed.
            here = readings[sight.sensor].present[sight.channel]
            start.catch_up(here & ~backed & (standing.surprises[k] > 1), standing.miss[k])
        start.doubt(due & (backed | (not sight.places)), sight.sensor)
        results.append(torch.stack([due, backed]))
    due, backed = torch.stack(results, 1)
    return due, backed


def patiences(system: Any) -> list[float]:
    return [system.sensors[x.sensor].option("patience") or math.inf for x in system.sights]
