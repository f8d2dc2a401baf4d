"""From a raw row to what each sensor has at it."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from ...symmetry.records import NO, zeros
from ...symmetry.signals import ORDINARY
from ..sensor import Reading, SensorModel


class Raw(NamedTuple):
    """One sensor's part of a row."""

    value: Tensor
    present: list[Tensor]
    """For each channel that reads."""
    accuracy: Tensor | None
    """For each number of the value."""
    age: Tensor


class Pace(NamedTuple):
    """The clock of a sensor that takes one reading in each `interval`."""

    phase: Tensor = zeros()
    wanting: Tensor = ~NO

    @staticmethod
    def ticks(seconds: Tensor, interval: float) -> Tensor:
        """Each comes a little early, so that rounding cannot decide the row of a sensor that keeps the same time."""
        return (seconds / interval + 0.0173).floor()

    def after(
        self, seconds: Tensor, interval: float | None, offered: Tensor
    ) -> tuple["Pace", Tensor, Tensor]:
        """The clock, whether a reading may be taken now, and whether an interval has just ended without one."""
        if interval is None:
            return self, torch.ones_like(offered), torch.zeros_like(offered)
        ticks = self.ticks(self.phase + seconds, interval)
        wanting = self.wanting | (ticks > 0)
        idle = self.wanting & (ticks > 0) & ~offered
        return Pace(self.phase + seconds - ticks * interval, wanting & ~offered), wanting, idle


def reading(sensor: SensorModel, raw: Raw, taken: Tensor, memory: tuple) -> Reading:
    values, first, measured = [], 0, iter(raw.present)
    present: list[Tensor] = []
    for channel in sensor.all_channels():
        here = next(measured) & taken if channel.reads else present[0]
        value = raw.value[first : (first := first + channel.reads)]
        present.append(here)
        values.append(torch.where(here, value, ORDINARY if channel.size else 0.0))
    deviation = sensor.default_deviations()
    if raw.accuracy is not None and sensor.option("accuracy") is not False:
        none = deviation.new_zeros(())
        reported = torch.stack([none if k is None else raw.accuracy[k] for k in sensor.reported_at()])
        usable = (reported > 0) & (reported < math.inf)
        deviation = torch.where(
            usable, torch.where(usable, reported, 1) * sensor["accuracy_scale"], deviation
        )
    return Reading(torch.cat(values), torch.stack(present), deviation, memory)
