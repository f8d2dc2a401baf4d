"""The columns of a table. It counts as one topic, which has the name of the file."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import groupby

import numpy as np

from ...recording import RecordingError, warn
from ...streams import Stream
from ...tables.rows import Rows
from ...tables.table import shown
from ...tables.units import DEGREE, UNITS
from ..choice import chosen
from ..csv.aids import FORMS
from ..csv.imu import table_streams
from ..csv.log import AID_RATES, IMU_RATES, Log
from ..logs import Opened
from ..options import WORDS, Options, Topics, some
from .file import File, Later
from .source import SENSORS, Source


class TableFile(File):
    """``leads`` is set on the first table that is asked for anything, to which ``rate`` and ``time_unit`` belong."""

    def __init__(self, opened: Opened, options: Options) -> None:
        path = opened.table.path
        self.name = (
            path.resolve().parent.name if path.name == "data.csv" else path.stem
        )  # as in the ASL layout
        super().__init__(str(path), {self.name: ""})
        self.table, self.columns, self.leads = opened.table, opened.columns, False
        self._opened, self._options, self._imu = opened, options, False
        self._asked: list[list[int]] = []

    def topic(self, name: str) -> str | None:
        path = self.table.path
        names = (self.name, path.stem, path.name, f"{self.name}/{path.name}", self.source)
        return self.name if name.casefold() in map(str.casefold, names) else None

    def contents(self) -> str:
        if not self.columns.names:
            return f"{self.source} has no header, and the columns 1 to {self.table.layout.width}"
        return f"{self.source} has the columns {some(map(shown, self.columns.names))}"

    def quantity(self, topic: str, source: Source) -> Later | None:
        sensors = SENSORS.get(source.quantity or "", ())
        forms = [FORMS.get(sensor, [(sensor,)]) for sensor in sensors]
        if not sensors or not all(any(self._opened.has(*roles) for roles in form) for form in forms):
            return None
        self._imu |= source.quantity == "imu"
        aid = "magnetometer" if sensors[0] in ("gyro", "mag") else sensors[0]
        options = replace(self._options, aids=[aid], gyro_unit=None, acc_unit=None)

        def streams() -> list[Stream]:
            offers = [
                x for x in table_streams(self._new_log(), options, True) if x.sensor in (*sensors, "gravity")
            ]
            found = chosen(self.table.path, offers, options, Topics([]))
            return [replace(found[sensor], note="") for sensor in sensors if sensor in found]

        return streams

    def fields(self, topic: str, names: Sequence[str], kinds: Sequence[str]) -> Later:
        places = []
        for name, kind in zip(names, kinds, strict=True):
            if (place := self.columns.find(name, by_number=True)) is None:
                raise RecordingError(f"there is no single column {shown(name)}; {self.contents()}")
            self.columns.take(place, name, _written(kind))
            places.append(place)
        self._imu |= "acc" in kinds
        self._asked.append(places)
        return partial(self._streams, places, kinds)

    def read(self) -> None:
        if not self._asked:
            return
        self._log = self._new_log()
        rows = self._log.read(list(dict.fromkeys(k for places in self._asked for k in places)))
        if rows.clock and rows.clock.column is None:  # a rate counts the rows of the first source alone
            counts = (np.cumsum(_used(rows, self._asked[0])) - 1.0).clip(0)
            rows = replace(rows, clock=replace(rows.clock, offsets=counts))
        self._rows = rows

    def _new_log(self) -> Log:
        rates, options = IMU_RATES if self._imu else AID_RATES, self._options
        if self.leads:
            return Log(self.table, self.columns, options, rates)
        return Log(
            self.table, self.columns, replace(options, rate=None, time_unit=None), rates, options.time_unit
        )

    def _streams(self, places: list[int], kinds: Sequence[str]) -> list[Stream]:
        if not (used := _used(self._rows, places)).any():
            raise RecordingError(f"{self.table.place(column=places[0])} has no values")
        rows = self._rows.only(used)
        # A clock that restarts must not be sorted into a tangle, and the first source would show it.
        ticks = self._log.ticks(rows, ordered=places is self._asked[0], late=0.25)
        order = np.argsort(ticks, kind="stable")
        common = Stream("", self.source, self.name, ticks[order], np.empty(0), lines=rows.lines[order])
        streams = []
        for kind, group in groupby(zip(places, kinds, strict=True), key=lambda pair: pair[1]):
            own = [place for place, _ in group]
            sizes, unknown = self._units(kind, own)
            for place, size in zip(own, sizes or [None] * len(own), strict=True):
                values = rows.take([place])[order] * (-1 if place in self.columns.reversed else 1)
                streams.append(replace(common, values=values, unit=[size] if size else None, unknown=unknown))
        return streams

    def _units(self, kind: str, places: list[int]) -> tuple[Sequence[float | None] | None, str]:
        """What takes each column to SI, if the header says; and a unit that the IMU's checks should hear of."""
        if (written := _written(kind)) not in UNITS:
            return None, ""
        stated, unknown = self.columns.unit(written, places)
        sizes: Sequence[float | None] = stated or [self.columns.ending(written, k) for k in places]
        if unknown and not (self._imu and kind in WORDS and len(places) == 3):
            place = self.table.place(column=places[0])
            warn(
                f"{place}: the unit {shown(unknown)} is not one of {', '.join(UNITS[written])}, and was ignored"
            )
        return [size and size * (DEGREE if kind == "angle" else 1) for size in sizes], unknown


def _written(kind: str) -> str:
    """The kind of unit that a table gives such a number."""
    return "angle" if kind == "degrees" else kind


def _used(rows: Rows, places: Sequence[int]) -> np.ndarray:
    return ~np.isnan(rows.take(places)).all(axis=1)
