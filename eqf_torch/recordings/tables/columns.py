"""Which columns of a table play which role, from its header and from what the user says."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate, zip_longest

from ...errors import Argument, Message
from ..recording import RecordingError, warn
from .layout import extent
from .names import bare, meaning, written_unit
from .table import Table, shown
from .units import squashed, unit_choices, unit_size

ColumnSpec = str | Sequence[str] | Mapping[str, str | int | Sequence[str | int]]

_IMU = {"gyro": "xyz", "acc": "xyz", "mag": "xyz", "quaternion": "wxyz"}
_GENERIC = ("input", "output", "truth", "context", "origin", "scored")
_ALIASES = {"gyr": "gyro", "accel": "acc", "quat": "quaternion", "inputs": "input", "outputs": "output"}
_COLUMNS = Argument("columns")


def column(role: str, names: str = "") -> Argument:
    """The advice to give a role these columns."""
    return Argument("columns", names, key=role)


@dataclass(frozen=True)
class _Header:
    """One way to read the lines above the data: a row of names, and the rows around it."""

    names: list[str]
    own: list[str]
    above: Sequence[str] = ()
    below: Sequence[str] = ()


class Columns:
    """The roles of a table's columns.

    ``spec`` is a name for each column in order, in place of the header, or maps roles to columns
    by name or by number from 1.
    """

    def __init__(self, table: Table, spec: ColumnSpec | None) -> None:
        self._table = table
        chosen = dict(spec) if isinstance(spec, Mapping) else {}
        wanted = {_role(role): _listed(columns) for role, columns in chosen.items()}
        if spec is None or isinstance(spec, Mapping):
            asked = {squashed(name) for names in wanted.values() for name in names}
            headers = [*_headers(table), _Header([], [])]
            self._header = max(headers, key=lambda header: _understood(header, asked))
            if _understood(self._header, asked):
                self._check_width("the header")
        else:
            self._header = _Header(_listed(spec), _listed(spec))
            self._check_width(_COLUMNS)
        table.names = self._header.names
        self._meanings = [meaning(name) for name in self._header.names]
        self._given = {role: [self._find(name) for name in names] for role, names in wanted.items()}
        self._taken = [column for columns in self._given.values() for column in columns]
        if twice := [column for column in self._taken if self._taken.count(column) > 1]:
            raise RecordingError(
                f"{table.place(column=twice[0])} is named twice in ", _COLUMNS, fault=_COLUMNS
            )

    def has(self, role: str) -> bool:
        """Whether any column plays this role."""
        return bool(self._given[role] if role in self._given else self._found(role))

    def missing(self, what: str, *advice: object) -> RecordingError:
        """The error for a role that no column plays."""
        names = ", ".join(map(shown, self._header.names[:20]))
        if not names:
            advice = "name the columns in order, such as ", Argument("columns", "time,gx,gy,gz,ax,ay,az")
        where = f"among {names}" if names else "and no header"
        return RecordingError(f"{self._table.path}: found no {what} {where}; ", *advice)

    def time(self) -> int | None:
        """The time column."""
        if "time" in self._given:
            return next(iter(self._counted("time", 1)), None)
        return self._only("time", self._found("time")[""]) if self.has("time") else None

    def axes(self, role: str) -> list[int]:
        """The columns of an IMU's sensor, as x, y, z, or w, x, y, z; none if the file lacks it."""
        letters = _IMU[role]
        if role in self._given:
            return self._counted(role, len(letters))
        found = self._found(role)
        for axes in (letters, "0123"[: len(letters)], "1234"[: len(letters)]):
            if all(axis in found for axis in axes):
                return [self._only(role, found[axis]) for axis in axes]
        if found:
            lacking = ", ".join(axis for axis in letters if axis not in found)
            advice = "name them with ", column(role, "A,B,C"), f", or none with {role}="
            raise self.missing(f"{role} column for {lacking}", *advice)
        return []

    def says_order(self, columns: Sequence[int]) -> bool:
        """Whether the names of these columns say that they are w, x, y, z, in this order."""
        meanings = [self._meanings[column] if column < len(self._meanings) else None for column in columns]
        return [found and found.axis for found in meanings] == list("wxyz")

    def indexed(self, role: str) -> dict[int | None, list[int]]:
        """The columns ``role_K``, under None, or ``role_LANDMARK_K``, under each landmark."""
        if role in self._given:
            return {None: self._given[role]} if self._given[role] else {}
        groups: dict[int | None, dict[int, int]] = defaultdict(dict)
        for indices, candidates in sorted(self._found(role).items()):
            *landmark, index = (*indices, 0) if role == "scored" or not indices else indices
            groups[landmark[0] if landmark else None][index] = self._only(role, candidates)
        for group in groups.values():
            if min(group) > 1 or max(group) - min(group) >= len(group):
                numbers = ", ".join(map(str, group))
                raise RecordingError(
                    f"{self._table.path}: the {role} columns are numbered {numbers}; one is missing"
                )
        return {landmark: list(group.values()) for landmark, group in groups.items()}

    def unit(self, role: str, columns: Sequence[int]) -> list[float] | None:
        """The size of each column's unit, if the header states it. One axis may state it for all."""
        sizes = [self._unit(role, column) for column in columns]
        stated = {size for size in sizes if size}
        if len(stated) > 1 and None in sizes:
            raise RecordingError(
                f"{self._table.place(column=columns[sizes.index(None)])} names no unit, "
                "and the other axes differ"
            )
        return [size or min(stated) for size in sizes] if stated else None

    def _unit(self, role: str, column: int) -> float | None:
        name, above, below = (
            row[column] if column < len(row) else ""
            for row in (self._header.names, self._header.above, self._header.below)
        )
        found = meaning(name)
        own = found.unit if found and found.role == role else written_unit(name)
        for text in (own, below, written_unit(above)):
            if size := unit_size(role, text):
                return size
        if (text := own or below) and role != "mag" and squashed(text):
            message = f"{self._table.place(column=column)}: the unit {shown(text)} is not known"
            advice = "pass ", Argument(f"{role}_unit"), f" with {unit_choices(role)}"
            if re.fullmatch("lsb|raw|counts?|adc|ticks?|m?v", squashed(text)):
                raise RecordingError(f"{message}; ", *advice)
            warn(f"{message} and was ignored; if it matters, ", *advice)
        return None

    def _found(self, role: str) -> dict:
        """For each axis of a role, the columns whose names fit it best."""
        fits = [(k, m) for k, m in enumerate(self._meanings) if m and m.role == role and k not in self._taken]
        least = min((found.doubt for _, found in fits), default=0)
        axes = defaultdict(list)
        for column, found in fits:
            if found.doubt == least:
                axes[found.axis].append(column)
        return axes

    def _only(self, role: str, candidates: list[int]) -> int:
        if len(candidates) > 1:
            names = " and ".join(f"{k + 1} ({shown(self._header.names[k])})" for k in candidates[:2])
            raise RecordingError(
                f"{self._table.path}: columns {names} could both be {role}; choose with ", column(role, "...")
            )
        return candidates[0]

    def _counted(self, role: str, count: int) -> list[int]:
        if len(self._given[role]) not in (0, count):
            raise RecordingError(column(role), f" names {len(self._given[role])} columns; it needs {count}")
        return self._given[role]

    def _find(self, name: str) -> int:
        for form in (str.strip, squashed, lambda text: squashed(bare(text))):
            for names in (self._header.names, self._header.own):
                matches = [column for column, text in enumerate(names) if form(text) == form(name) != ""]
                if len(matches) == 1:
                    return matches[0]
        if name.isdecimal() and 1 <= int(name) <= self._table.layout.width:
            return int(name) - 1
        raise self.missing(
            f"single column {shown(name)}", f"give a name, or a number from 1 to {self._table.layout.width}"
        )

    def _check_width(self, source: str | Argument) -> None:
        layout, names = self._table.layout, self._header.own
        if len(names) < layout.filled or extent(names) > layout.width:
            advice = ["name every column in order, in the header or with ", _COLUMNS]
            if layout.delimiter == "," and layout.filled > 1.5 * len(names):
                advice += ["; decimal commas need quotes or another separator"]
            raise RecordingError(
                f"{self._table.place(layout.skip + 1)}: the rows have {layout.width} cells, ",
                Message("but ", source, f" names {extent(names)} columns; ", *advice),
            )


def _role(name: str) -> str:
    role = _ALIASES.get(name.lower(), name.lower())
    if role not in (roles := ("time", *_IMU, *_GENERIC)):
        raise RecordingError(_COLUMNS, f" has the role {name!r}; choose from {', '.join(roles)}")
    return role


def _listed(columns: str | int | Sequence[str | int]) -> list[str]:
    items = str(columns).split(",") if isinstance(columns, str | int) else columns
    return [str(item).strip() for item in items] if columns != "" else []


def _headers(table: Table) -> Iterator[_Header]:
    """Each row above the data as the names, alone or under a row of group names; the nearest first."""
    rows = table.layout.headers[-20:]
    for index in reversed(range(len(rows))):
        own = rows[index]
        below = next((row for row in rows[index + 1 :] if len(row) == len(own)), [])
        # A merged cell names the group in its first column only.
        above = list(accumulate(rows[index - 1], _this_or_last)) if index else []
        above += above[-1:] * (len(own) - len(above)) if len(above) > 1 else []
        yield _Header(own, own, above, below)
        if len(above) > 1:
            joined = [f"{group} {name}".strip() for group, name in zip_longest(above, own, fillvalue="")]
            names = [
                name if meaning(name) and not meaning(both) else both
                for name, both in zip(own, joined, strict=False)
            ]
            yield _Header(names, own, above, below)


def _this_or_last(last: str, cell: str) -> str:
    return cell or last


def _understood(header: _Header, asked: set[str]) -> int:
    return sum(
        bool(meaning(name)) or bool({squashed(name), squashed(bare(name))} & asked) for name in header.names
    )
