"""What was read from a table: its numbers, its clock, and the line of every row."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal

import numpy as np
from numpy import ndarray

from .. import limits
from ..recording import RecordingError, warn
from ..resample import unit


@dataclass(frozen=True)
class Clock:
    """A time column in the file's own unit: its first value exactly, and each value less the first."""

    column: int | None
    first: Decimal
    offsets: ndarray
    dated: bool

    def of_day(self) -> "Clock":
        """In seconds of the day, if the numbers are hhmmss.ss. Those leap by 40 at the end of each minute."""
        values = self.offsets + float(self.first)
        hours, minutes, seconds = values // 10_000, values // 100 % 100, values % 100
        if (
            self.dated
            or len(values) < 3
            or not ((values >= 0) & (hours < 24) & (minutes < 60) & (seconds < 60)).all()
        ):
            return self
        excess = 6400 * hours + 40 * minutes
        steps, leaps = np.diff(self.offsets - excess) % 86_400, np.diff(excess) != 0
        if not 0 < leaps.mean() < 0.1 or not np.median(steps[leaps]) <= 3 * np.median(steps[~leaps]) <= 3.1:
            return self
        return Clock(self.column, self.first - int(excess[0]), self.offsets - (excess - excess[0]), True)

    def unwrapped(self) -> ndarray:
        """The offsets, carried on where a time of day, a time of week or a counter of 16 to 32 bits starts again."""
        steps = np.diff(self.offsets)
        if not (steps < 0).any() or not (steps > 0).any():
            return self.offsets
        if self.dated:
            periods = {3600.0: 10.0, 86_400.0: 3600.0} if 0 <= self.first < 86_400 else {}
        else:  # the counter may have been divided, as in micros() / 1e6
            near = 5 * float(np.median(steps[steps > 0]))
            periods = {2**bits / part: near for bits in (16, 24, 31, 32) for part in (1, 1e3, 1e6)}
            periods = {period: near for period in periods if near < period / 10}
            # A receiver may have no fix for a while at the end of its day or its week.
            ends = (x * part for x in (86_400, 604_800) for part in (1, 1e3, 1e6, 1e9))
            periods |= {end: min(end / 100, 200 * near) for end in ends if near < end / 1000}
        carried = np.zeros_like(steps)
        for period, within in periods.items():
            before = self.offsets[:-1] + float(self.first)
            at_end = (
                np.minimum(abs(before - period), abs(before - period / 2)) <= within
            )  # unsigned or signed
            carried[at_end & (steps < 0) & (steps + period >= 0) & (steps + period <= within)] = period
        return self.offsets + np.r_[0, np.cumsum(carried)]


@dataclass(frozen=True)
class Rows:
    """``values`` is ``(rows, columns)``, and ``place`` is that of the table, which words a line and a column."""

    place: Callable[..., str]
    columns: list[int]
    values: ndarray
    lines: ndarray
    clock: Clock | None

    def take(self, columns: Sequence[int]) -> ndarray:
        """A copy of the values in some of the file's columns."""
        return self.values.take([self.columns.index(column) for column in columns], axis=1)

    def only(self, kept: ndarray) -> "Rows":
        """The rows that are marked, of which there is at least one."""
        if kept.all():
            return self
        clock = self.clock
        if clock is not None:
            start = float(clock.offsets[kept.argmax()])
            clock = replace(
                clock, first=clock.first + Decimal(repr(start)), offsets=clock.offsets[kept] - start
            )
        return replace(self, values=self.values[kept], lines=self.lines[kept], clock=clock)

    def refuse(self, bad: ndarray, columns: Sequence[int], reason: str) -> None:
        """Raise an error at the first cell of ``(rows, columns)`` that is marked bad, if any is."""
        if bad.any():
            row, index = divmod(int(bad.argmax()), bad.shape[1])
            raise RecordingError(f"{self.place(self.lines[row], columns[index])}: {reason}")

    def vectors(self, columns: Sequence[int]) -> ndarray:
        """Columns that are measured together, so that a row has all of them or none."""
        values = self.take(columns)
        missing = np.isnan(values)
        partial = missing & ~missing.all(axis=1, keepdims=True)
        self.refuse(
            partial, columns, "no value, though the other axes have one; fill it in or empty them all"
        )
        return values

    def quaternions(self, columns: Sequence[int]) -> ndarray:
        """Four columns as unit quaternions. Four zeros are how many trackers write a gap."""
        values = self.vectors(columns)
        length = np.linalg.norm(values, axis=1, keepdims=True)
        self.refuse((abs(length - 1) > 0.05) & (length > 0), columns, "the quaternion does not have length 1")
        return unit(values)

    def ticks(self, unit_ns: float, *, ordered: bool = True, late: float = 0.0) -> ndarray:
        """The times in int64 nanoseconds. Unless ``ordered``, a step backwards is only a warning.

        So is one of under ``late`` seconds that is small beside the whole, as when a phone delivers a sample late.
        """
        assert self.clock is not None
        offsets, column = self.clock.unwrapped() * unit_ns, self.clock.column
        steps = np.diff(offsets, prepend=0.0)
        limits.check_span(self.place(self.lines[np.abs(steps).argmax()], column), np.ptp(offsets) / 1e9)
        if (steps < 0).any():
            wrong = steps < -min(late * 1e9, 0.02 * np.ptp(offsets))
            row = (wrong if wrong.any() else steps < 0).argmax()
            message = (
                f"{self.place(self.lines[row], column)}: the time is {-steps[row] / 1e9:.6g} s "
                f"before that of line {self.lines[row - 1]}"
            )
            if ordered and wrong.any():
                raise RecordingError(
                    f"{message}; sort the rows by time, or split the file if its clock restarts"
                )
            warn(f"{message}; the rows were sorted")
        start = round(self.clock.first * Decimal(unit_ns))
        if abs(start) > 9e18:
            raise RecordingError(f"{self.place(self.lines[0], column)}: the time is too large for its unit")
        return start + np.rint(offsets).astype(np.int64)
