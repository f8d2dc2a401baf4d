"""Signals that are stuck or clipped. They show it by themselves, so they are set aside before they can do harm."""

from typing import Any, NamedTuple

import torch
from torch import Tensor

from ...hints import when
from ...symmetry.records import NO, choose, zeros
from ...symmetry.ties import HELD, Limits, Repeats
from ..body import Body, square
from ..motions.base import MotionModel
from ..sensor import SensorModel
from .heading.search import SURPRISE
from .intake import Raw

_WALKING = 0.5  # m/s, below which a receiver may hold its fix
_UNUSUAL = 0.02  # the chance of a repeat at which it is set aside. That costs little if it was an accident.
_RANGES = (2.0,) * 3 + (14.0,) * 3  # rad/s and m/s²: no IMU has less than 125°/s and 1.5 g
_CLIPPING = 1.0  # s, over which the part that is lost keeps its sign


class Speed(NamedTuple):
    """What is known of the speed, which tells whether a signal should change."""

    moves: Tensor
    stands: Tensor

    @classmethod
    def of(cls, body: Body, variance: Tensor) -> "Speed":
        own = square(body.velocity).detach()
        return cls(own > SURPRISE**2 * variance + _WALKING**2, own + variance < _WALKING**2)


class InputFaults(NamedTuple):
    """Of an IMU. Other inputs, such as commands, may repeat or saturate and yet be right."""

    repeats: Repeats
    limits: Limits
    share: Tensor
    """Of each number's recent samples, those that were clipped."""
    stuck: Tensor = NO

    @classmethod
    def blank(cls, motion: MotionModel) -> "InputFaults":
        size = len(motion.reads) * motion.senses_gravity
        return cls(Repeats(zeros(size)), Limits.blank(size), zeros(size))

    def after(self, input: Tensor, interval: Tensor, speed: Speed) -> tuple["InputFaults", Tensor]:
        """With the input, which is NaN where it is stuck."""
        if not len(self.share):
            return self, input
        sampled = ~input.isnan().all()
        value = torch.where(sampled, input, 0).detach()
        repeats, limits = self.repeats.after(value, interval, ~self.stuck), self.limits.after(value)
        stuck = repeats.is_stuck() & ~speed.stands
        clipped = limits.clipped() & (limits.largest > value.new_tensor(_RANGES)) & (repeats.seconds <= HELD)
        share = self.share.lerp(clipped.to(value.dtype), interval / (interval + _CLIPPING / 2))
        new = choose(sampled, InputFaults(repeats, limits, share * (share > 1e-6), stuck), self)
        return new, torch.where(new.stuck, torch.nan, input)

    @property
    def density(self) -> Tensor | float:
        """Of the error of each input. A signal may go beyond its range by as much again."""
        return (self.share * self.limits.largest).square() * _CLIPPING if len(self.share) else 0.0

    @property
    def clipped(self) -> Tensor:
        return (self.share > 1e-3).any()


class Frozen(NamedTuple):
    """Of one channel."""

    repeats: Repeats
    aside: Tensor = NO

    def after(self, value: Tensor, size: int, speed: Speed) -> "Frozen":
        repeats = self.repeats.after(value, 0 * self.repeats.seconds, ~self.stuck)
        begins = speed.moves & (repeats.chance**size < _UNUSUAL) & (value != 0).any()
        return Frozen(repeats, (repeats.run > 0) & (begins | (self.aside & ~speed.stands)))

    @property
    def stuck(self) -> Tensor:
        return when(self.aside, self.repeats.is_improbable(), self.aside)


def unfrozen(sensor: SensorModel) -> tuple[Any, ...]:
    """For each channel a `Frozen`; or nothing, if it reads nothing or only adds to another."""
    blanks = zip(sensor.all_channels(), channel_values(sensor, zeros(len(sensor.reads))), strict=True)
    return tuple(Frozen(Repeats(value)) if x.reads and x.size else () for x, value in blanks)


def channel_values(sensor: SensorModel, value: Tensor) -> list[Tensor]:
    """The numbers of each channel. The first's have any fine part beside them."""
    channels = sensor.all_channels()
    first, *others = value.detach().split([x.reads for x in channels])
    return [
        torch.cat([first, *(own for own, x in zip(others, channels[1:], strict=True) if not x.size)]),
        *others,
    ]


def thawed(
    sensor: SensorModel, old: tuple[Any, ...], raw: Raw, speed: Speed, read: Tensor
) -> tuple[tuple[Any, ...], Raw]:
    """The readings without those that repeat the last though the body moves. `read` says if the row has any."""
    new, present, measured = [], [], iter(raw.present)
    for channel, own, value in zip(
        sensor.all_channels(), old, channel_values(sensor, raw.value), strict=True
    ):
        if channel.reads:
            here = next(measured)
            own = own and choose(here, own.after(value, channel.size, speed), own)
            present.append(here & ~own.aside if own else here)
        new.append(own)
    frozen, kept = choose(read, (tuple(new), tuple(present)), (old, tuple(raw.present)))
    return frozen, raw._replace(present=list(kept))
