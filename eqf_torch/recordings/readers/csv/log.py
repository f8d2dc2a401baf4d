"""The steps that every CSV recording shares: its clock, its held inputs and the result."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from numpy import ndarray

from ....errors import Argument
from ... import limits
from ...recording import Recording, RecordingError, warn
from ...tables.columns import Columns, column
from ...tables.table import Rows, Table
from ...tables.units import given_unit, infer_time_unit


class Log:
    """A table, the roles of its columns, and what the user says of its clock."""

    def __init__(
        self, table: Table, columns: Columns, rate: float | None, time_unit: str | float | None
    ) -> None:
        self.table, self.columns, self._rate = table, columns, rate
        self.clock_given = rate is not None or time_unit is not None
        self._time_unit = None if time_unit is None else given_unit("time", time_unit)

    def read(self, columns: Sequence[int], *, imu: bool) -> tuple[Rows, ndarray]:
        """The rows, and their times in nanoseconds."""
        if self._rate:
            rows = self.table.read(columns)
            limits.check_span(self.table.path, len(rows.lines) / self._rate)
            return rows, np.rint(np.arange(len(rows.lines)) * (1e9 / self._rate)).astype(np.int64)
        time = self.columns.time()
        if time is None:
            advice = "name it with ", column("time", "NAME"), ", or pass ", Argument("rate"), " in Hz"
            raise self.columns.missing("time column", *advice)
        rows = self.table.read(columns, time)
        if rows.clock and rows.clock.dated:
            return rows, rows.ticks(1e9)
        sizes = [self._time_unit] if self._time_unit else self.columns.unit("time", [time])
        return rows, rows.ticks(sizes[0] if sizes else infer_time_unit(rows, imu=imu))

    def first_complete(self, rows: Rows, columns: Sequence[int]) -> int:
        """The first row by which each of these columns has had a value. Nothing can be held before it."""
        known = ~np.isnan(rows.take(columns))
        if not known.any(axis=0).all():
            raise RecordingError(
                f"{self.table.place(column=columns[known.any(axis=0).argmin()])} has no values"
            )
        start = int(known.argmax(axis=0).max(initial=0))
        if start:
            warn(
                f"{self.table.place(rows.lines[start])}: the {start} row(s) above were dropped, "
                "as an input has no value yet"
            )
        return start

    def recording(
        self, ticks: ndarray, start: int, fields: dict[str, ndarray | None], **rest: Any
    ) -> Recording:
        """The run from row ``start`` on."""
        path = self.table.path
        tensors: dict[str, Any] = {
            name: torch.from_numpy(np.ascontiguousarray(x)) for name, x in fields.items() if x is not None
        }
        times = torch.from_numpy((ticks - ticks[start]) / 1e9)
        whole = Recording(
            times, **tensors, name=path.stem, start_ns=int(ticks[start]), sources=(path,), **rest
        )
        return replace(whole[start:], origin=whole.origin)
