"""A table with the roles of its columns, and its clock."""

import re
from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal

import numpy as np
from numpy import ndarray

from ....errors import Argument, Message
from ...recording import RecordingError, warn
from ...tables.cells import is_clock
from ...tables.columns import Columns, column
from ...tables.loggers import stated_rate
from ...tables.names import LOOSE
from ...tables.rows import Clock, Rows
from ...tables.table import Table, shown
from ...tables.units import UNITS, given_unit, squashed, unit_choices
from ..options import Options

# The rates in Hz that a clock with no unit may give. Those of any other system are not known.
IMU_RATES, AID_RATES = (1.9, 10_500.0), (0.1, 95.0)


class Log:
    """Reads a table's rows and gives them times.

    Args:
        table: The file.
        columns: Its columns.
        options: What the user says of its clock.
        rates: The rates that its sensors may have, if they are known.
        usual: The time unit of the tables beside it, to take if it names none and that gives a likely rate.
    """

    def __init__(
        self,
        table: Table,
        columns: Columns,
        options: Options,
        rates: tuple[float, float] | None,
        usual: str | float | None = None,
    ) -> None:
        self.table, self.columns, self._rate, self._rates = table, columns, options.rate, rates
        self._unit = None if options.time_unit is None else given_unit("time", options.time_unit)
        self._stated_rate = stated_rate(table.layout.head) if rates else None
        self._usual = None if usual is None else given_unit("time", usual)
        self._start = 0

    def read(self, columns: Sequence[int]) -> Rows:
        """The rows, with a clock."""
        time = None if self._rate else self._time_column()
        if time is None:
            return self._counted(columns)
        if not self._is_fraction(time + 1):
            return self.table.read(columns, time)
        rows, self._unit = self.table.read([*columns, time + 1], time), 1e9
        assert rows.clock is not None
        fraction = np.nan_to_num(rows.values[:, -1])
        first = rows.clock.first + Decimal(int(fraction[0])).scaleb(-9)
        offsets = rows.clock.offsets + (fraction - fraction[0]) / 1e9
        return replace(rows, clock=replace(rows.clock, first=first, offsets=offsets))

    def ticks(self, rows: Rows, *, ordered: bool = True, late: float = 0.0) -> ndarray:
        """Their times in nanoseconds. The unit is settled by the first rows that are asked about."""
        assert rows.clock is not None
        if rows.clock.dated:
            return rows.ticks(1e9, ordered=ordered, late=late)
        self._unit = self._unit or self._written_unit(rows.clock.column) or self._likely_unit(rows)
        return rows.ticks(self._unit, ordered=ordered, late=late) - self._start

    def _counted(self, columns: Sequence[int]) -> Rows:
        """Rows at a steady rate. A logger that states its rate may count its packets, which shows lost ones."""
        rate = self._rate or self._stated_rate
        if not rate:
            advice = "name it with ", column("time", "NAME"), ", or pass ", Argument("rate"), " in Hz"
            raise self.columns.missing("time column", *advice)
        self._unit = 1e9 / rate
        for _, counter in [] if self._rate else self.columns.candidates("counter"):
            counts = self.table.sample(counter)
            if len(counts) > 2 and (np.diff(counts) == 1).mean() > 0.8 and counts[0] + len(counts) > 256:
                self._start = round(counts[0] * self._unit)
                return self.table.read(columns, counter)
        rows = self.table.read(columns)
        return replace(rows, clock=Clock(None, Decimal(0), np.arange(float(len(rows.lines))), False))

    def _time_column(self) -> int | None:
        """The best named one; but for sensors, another if that is empty, unreadable or far coarser."""
        columns = self.columns
        found = [(doubt, k) for doubt, k in columns.candidates("time") if not self._is_fraction(k)]
        if "time" in columns.given:
            return next(iter(columns.given["time"]), None)
        if len(found) == 1 and found[0][0] < LOOSE and not self._stated_rate:
            return found[0][1]
        ticks = {
            k: len(set(zip(columns.cells(k), columns.cells(k + self._is_fraction(k + 1)), strict=False)))
            for _, k in found
        }
        sound = [k for _, k in found if ticks[k] > 1 and _rises(self.table.sample(k))]
        found = [(doubt, k) for doubt, k in found if k in sound or (doubt < LOOSE and ticks[k])]
        if not found:
            return None
        if self._rates is None:
            return columns.only("time", [k for doubt, k in found if doubt == found[0][0]])
        finest = max((ticks[k] for k in sound), default=0)
        best = next((k for k in sound if ticks[k] > finest / 2), found[0][1])
        steps = np.diff(self.table.sample(best))
        useless = len(steps) > 2 and (
            (steps == 0).mean() > 0.6 or ((steps == 1).all() and not self._written_unit(best))
        )
        return None if self._stated_rate and useless and not self._unit else best

    def _is_fraction(self, column: int) -> bool:
        """Whether a column holds the nanoseconds of the whole seconds before it, as ROS writes a time."""
        pair = [squashed(name) for name in self.columns.names[max(column - 1, 0) : column + 1]]
        return bool(re.fullmatch(r"(\w*)secs? \1n(?:ano)?secs?", " ".join(pair)))

    def _written_unit(self, time: int | None) -> float | None:
        assert time is not None
        sizes, unknown = self.columns.unit("time", [time])
        if unknown and not any(map(is_clock, self.columns.cells(time)[:1])):
            message = f"{self.table.place(column=time)}: the unit {shown(unknown)} is not known"
            advice = "pass ", Argument("time_unit"), f" with {unit_choices('time')}"
            if re.fullmatch("raw|counts?|ticks?", squashed(unknown)):
                raise RecordingError(f"{message}; ", *advice)
            warn(f"{message} and was ignored; if it matters, ", *advice)
        return sizes[0] if sizes else None

    def _likely_unit(self, rows: Rows) -> float:
        """The unit of a clock that names none, from its size as a Unix time and the sensors' usual rates."""
        assert rows.clock is not None
        sizes = {name: UNITS["time"][name][0] for name in ("s", "ms", "us", "ns")}
        unix = [name for name, size in sizes.items() if 0.9e18 < float(rows.clock.first) * size < 4e18]
        steps = np.diff(rows.clock.offsets)
        if self._rates is None or not (steps > 0).any():
            return sizes[unix[0] if unix else "s"]
        step = float(np.median(steps[steps > 0]))
        # Rows that arrive in bursts, or on a coarse clock, have their rate in the mean step.
        mean = float(np.mean(steps[steps >= 0].clip(max=1000 * step)))
        step = (
            mean if np.quantile(steps, 0.9) > 4 * step or ((steps == 0).mean() > 0.3 and step != 1) else step
        )
        if self._usual and 0.01 < 1e9 / (step * self._usual) < 500:
            return self._usual
        rates = {name: 1e9 / (step * size) for name, size in sizes.items()}
        likely = [name for name, rate in rates.items() if self._rates[0] < rate < self._rates[1]]
        if unix and (unix[0] in likely or step == 1 or self._rates == AID_RATES):
            return sizes[unix[0]]
        if "s" in likely or (self._rates == AID_RATES and not likely):
            return sizes["s"]
        place = rows.place(column=rows.clock.column)
        likely = [name for name in likely if len(likely) == 1 or rates[name] < 3900]  # few IMUs are faster
        if len(likely) == 1 and step != 1:  # steps of one may as well count samples
            reading = f"{likely[0]}, giving {rates[likely[0]]:.4g} Hz"
            warn(f"{place} names no unit and was read as {reading}; see ", Argument("time_unit"))
            return sizes[likely[0]]
        readings = ", ".join(f"{rate:.4g} Hz in {name}" for name, rate in rates.items() if 0.01 < rate < 1e5)
        raise RecordingError(
            f"{place} names no unit, and its steps of {step:.6g} are ambiguous ({readings or 'no usual rate'}); ",
            Message("pass ", Argument("time_unit"), ", or ", Argument("rate"), " if it counts samples"),
        )


def _rises(values: ndarray) -> bool:
    """Whether the first rows of a column could be a clock."""
    return len(values) > 1 and bool(np.isfinite(values).mean() > 0.95 and (np.diff(values) < 0).mean() < 0.05)
