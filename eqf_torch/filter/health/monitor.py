"""The part that judges a filter's health."""

import math
from typing import NamedTuple

import torch
from torch import Tensor, nn

from ...symmetry import Signature
from ...symmetry.records import NO, choose, flat, unflat, zeros
from ...symmetry.signals import Condition
from ...symmetry.ties import FALSE_ALARM, Limits, Repeats
from .innovations import Compared, Innovations, Test
from .status import InputHealth, SensorHealth, Status, blank_status

_FORGOTTEN = 60  # spans without a reading, after which a sensor's alarm says nothing of the estimate


class Seen(NamedTuple):
    """What the step has met at a row. `measured`, `weight` and `nis` have a number for each sensor."""

    interval: Tensor
    input: Tensor
    """The raw one."""
    sampled: Tensor
    measured: Tensor
    weight: Tensor
    nis: Tensor
    innovation: Tensor
    variance: Tensor
    """For each degree of freedom."""


class Record(NamedTuple):
    """Of one sensor."""

    innovations: Innovations
    repeats: Repeats
    limits: Limits
    stuck: Tensor = NO
    backed: Tensor = NO
    """Whether others vouched for the estimate at the latest of its bad readings."""
    doubts: Tensor = NO
    """Whether it speaks against the estimate."""

    def after(
        self, test: Test, value: Tensor, compared: Compared, seconds: Tensor, backed: Tensor
    ) -> "Record":
        """A reading that repeats is no fault, until the filter has disagreed with it."""
        sums = self.innovations.after(test, compared, seconds)
        repeats, fails = self.repeats.after(value, seconds, ~self.stuck), sums.large | sums.correlated
        stuck = repeats.is_improbable(test.false_alarm) & (self.stuck | fails)
        backed = torch.where(sums.ended == 0, backed, self.backed)
        doubts = (fails | stuck | sums.is_suspect(test)) & ~backed
        return Record(sums, repeats, self.limits.after(value), stuck, backed, doubts)

    def judged(self, test: Test, counts: SensorHealth) -> SensorHealth:
        sums = self.innovations
        fails = sums.large | sums.correlated | self.stuck
        return counts._replace(
            too_large=sums.large,
            correlated=sums.correlated,
            clipped=self.limits.clipped(test.false_alarm).any() & fails,
            outvoted=fails & self.backed,
            outliers=counts.outliers + (sums.ended == 0),
            began=sums.began,
            ended=sums.ended,
            nis=sums.nis / sums.weight.clamp(min=1e-12),
            correlation=sums.lagged / sums.square.clamp(min=1e-12),
        )


class Memory(NamedTuple):
    since: Tensor
    """For each sensor, the seconds since its last reading."""
    sensors: tuple[Record, ...]
    repeats: Repeats
    limits: Limits
    """Of the input."""


class Health(nn.Module):
    """Tests each sensor as the filter runs, and gives `Estimate.health`. It changes no estimate.

    Args:
        false_alarm: the most probability that a test fails a healthy sensor in one `span`.
        tolerance: how many times their deviations the innovations of a healthy sensor may be.
        span: the seconds within which readings share their errors, and so count as one.
    """

    def __init__(self, false_alarm: float = FALSE_ALARM, tolerance: float = 2.0, span: float = 1.0) -> None:
        super().__init__()
        if not 1e-20 <= false_alarm < 0.5:
            raise ValueError(f"false_alarm is {false_alarm}; give a small probability, such as 1e-6")
        for name, value in (("tolerance", tolerance), ("span", span)):
            if not 0 < value < math.inf:
                raise ValueError(f"{name} is {value}; give a positive number")
        self.false_alarm, self.tolerance, self.span = false_alarm, tolerance, span

    def first_memory(self, system: Signature, inputs: int, dtype: torch.dtype) -> Tensor:
        return flat(_blank(system, inputs), dtype)

    def forward(self, system: Signature, memory: Tensor, seen: Seen, condition: Condition) -> Tensor:
        """The memory after a row. It starts with the `Status`."""
        status, old = unflat(_blank(system, len(seen.input)), memory.detach())
        since, dofs = old.since + seen.interval, [sensor.dof for sensor in system.sensors]
        compared = list(map(Compared, seen.innovation.split(dofs), seen.variance.split(dofs), seen.nis))
        values = condition.readings.detach().split([sensor.dim for sensor in system.sensors])
        records, sensors = [], []
        for k, before in enumerate(zip(old.sensors, status.sensors, strict=True)):
            (own, health), test = (
                before,
                Test(self.false_alarm, self.tolerance, self.span, condition.allowance[k]),
            )
            health = health._replace(readings=health.readings + 1)
            if test.allowance < math.inf:
                own = own.after(test, values[k], compared[k], since[k], condition.backed[k])
                health = own.judged(test, health._replace(rejected=health.rejected + (seen.weight[k] == 0)))
            own, health = choose(seen.measured[k], (own, health), before)
            records.append(own)
            sensors.append(health._replace(stuck=own.stuck | condition.stuck[k]))
        since = since * ~seen.measured
        doubts = torch.stack([x.doubts for x in records]) & (since < _FORGOTTEN * self.span)
        doubted = (doubts | (condition.stuck & ~condition.backed)).any()

        # A command may repeat or saturate and be right, so that counts only while a sensor disagrees.
        repeats, limits, input = old.repeats, old.limits, condition.input or (torch.zeros_like(doubted),) * 3
        if condition.input is None and len(seen.input):
            later = repeats.after(seen.input, seen.interval), limits.after(seen.input)
            repeats, limits = choose(seen.sampled, later, (repeats, limits))
            found = repeats.is_improbable(self.false_alarm), limits.clipped(self.false_alarm).any(), input[2]
            input = choose(doubted, found, input)
        trusted = condition.ready & ~condition.reset & ~doubted
        status = Status(trusted, status.resets + condition.reset, InputHealth(*input), tuple(sensors))
        return flat((status, Memory(since, tuple(records), repeats, limits)), memory.dtype).detach()

    def extra_repr(self) -> str:
        return f"false_alarm={self.false_alarm:g}, tolerance={self.tolerance:g}, span={self.span:g}"


def _blank(system: Signature, inputs: int) -> tuple[Status, Memory]:
    records = tuple(
        Record(Innovations(zeros(x.dof), zeros(x.dof)), Repeats(zeros(x.dim)), Limits.blank(x.dim))
        for x in system.sensors
    )
    memory = Memory(zeros(len(records)), records, Repeats(zeros(inputs)), Limits.blank(inputs))
    return blank_status(system), memory
