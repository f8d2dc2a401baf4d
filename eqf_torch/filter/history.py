"""The latest rows of a live filter, and where a late reading belongs among them.

`export/templates/history.c` places a reading by the same rules.
"""

import math
from bisect import bisect_right
from typing import NamedTuple

import numpy as np

from ..scan.running.frozen import Arrays
from .call.clock import NANOSECOND
from .model import Model
from .readings import Channels, unit_of

SIGNALS = ("input", "output", "context", "accuracy")
SPACING = 16
"""Rows from one checkpoint to the next. A replay starts up to so many before the reading."""


class Checkpoint(NamedTuple):
    """The belief after the row at `time`, which is None before the first."""

    time: float | None
    carry: Arrays

    @property
    def last_input(self) -> np.ndarray:
        return self.carry["raw_input" if "raw_input" in self.carry else "input"]


class Entry(NamedTuple):
    time: float
    signals: Arrays
    before: Checkpoint | None = None


class Replay(NamedTuple):
    """The history from the index `start` on, as it is with the reading."""

    start: int
    before: Checkpoint
    entries: list[Entry]
    changed: Entry


def rounding(time: float, latest: float) -> float:
    """How far apart two times may be, in their own unit, and still be the same."""
    return 0 if type(time) is int else 4 * math.ulp(max(abs(time), abs(latest))) + NANOSECOND / 2


class History:
    """Rows in time order. The first has a checkpoint, and so has every `SPACING`th after it."""

    def __init__(self, model: Model, channels: Channels, max_age: float, max_rows: int) -> None:
        self._model, self._channels, self._max_age, self._max_rows = model, channels, max_age, max_rows
        self.entries: list[Entry] = []

    @property
    def wants_checkpoint(self) -> bool:
        return not len(self.entries) % SPACING

    def append(self, entry: Entry) -> None:
        self.entries.append(entry)
        if entry.before is not None:
            self._trim()

    def replace(self, start: int, entries: list[Entry]) -> None:
        """With those of a replay, which has made their checkpoints anew."""
        self.entries[start:] = entries
        self._trim()

    def _trim(self) -> None:
        """Drop the rows before the second checkpoint, for as long as no reading can need them."""
        entries, latest = self.entries, self.entries[-1].time
        oldest = latest - self._max_age / unit_of(latest) - 4 * rounding(float(latest), latest)
        while len(entries) > SPACING and (
            entries[SPACING - 1].time < oldest or len(entries) - SPACING >= self._max_rows
        ):
            del entries[:SPACING]

    def with_reading(self, time: float, reading: Arrays) -> Replay | None:
        """What to run again for a reading that is no later than the latest row; None if no row is so early."""
        entries = self.entries
        if not entries:
            return None
        slack, first = rounding(time, entries[-1].time), self._checkpoint(0)
        index = same = bisect_right(entries, time + slack, key=lambda entry: entry.time)
        if not index and first.time is not None and time <= first.time + slack:
            return None
        while same and entries[same - 1].time >= time - slack:
            same -= 1
        for k in range(same, index):
            if (signals := self._joined(entries[k].signals, reading)) is not None:
                return self._replay(k, Entry(entries[k].time, signals), k + 1)

        # A row of its own: between two others, or after those that have its time.
        beside = entries[index - 1 if same < index else index]
        time = beside.time if same < index else time
        signals = {**beside.signals, "input": self._input_at(time, index), **reading}
        return self._replay(index, Entry(time, signals), index)

    def _checkpoint(self, index: int) -> Checkpoint:
        before = self.entries[index].before
        assert before is not None
        return before

    def _replay(self, index: int, changed: Entry, following: int) -> Replay:
        start = min(index, len(self.entries) - 1) // SPACING * SPACING
        entries = [*self.entries[start:index], changed, *self.entries[following:]]
        return Replay(start, self._checkpoint(start), entries, changed)

    def _joined(self, row: Arrays, reading: Arrays) -> Arrays | None:
        """None if the row has a reading of the same sensor, or one that was taken in another context."""
        taken, new = (self._channels.measured(signals["output"]) for signals in (row, reading))
        if (taken & new).any():
            return None
        if "context" in reading and taken.any() and (reading["context"] != row["context"]).any():
            return None
        own = reading.keys() & {"output", "accuracy"}
        return {**row, **reading} | {name: np.where(new, reading[name], row[name]) for name in own}

    def _input_at(self, time: float, index: int) -> np.ndarray:
        """For a row that goes before the one at `index`."""
        first = self._checkpoint(0)
        start = self.entries[index - 1].time if index else first.time
        earlier = self.entries[index - 1].signals["input"] if index else first.last_input
        if self._model.holds_inputs:
            return np.full_like(earlier, math.nan)
        if time == start:
            return earlier
        later, interpolation = self.entries[index], self._model.interpolation
        if start is None or interpolation == "backward":
            return later.signals["input"]
        share = (time - start) / (later.time - start) if interpolation == "linear" else 0.0
        return earlier + share * (later.signals["input"] - earlier)
