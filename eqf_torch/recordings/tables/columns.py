"""Which columns of a table play which role, from its header, its logger and what the user says."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence

from ...errors import Argument, Message
from ..recording import RecordingError, warn
from .cells import MISSING
from .headers import Header, best_header
from .layout import extent
from .loggers import logger_of, setting
from .names import LOOSE, SCALARS, bare, meaning_in, written_unit
from .table import Table, shown
from .units import UNITS, given_unit, squashed, unit_choices, unit_size

ColumnSpec = str | Sequence[str] | Mapping[str, str | int | Sequence[str | int]]

_AXES = dict.fromkeys(("gyro", "acc", "mag", "gravity", "mag_offset"), "xyz") | {"quaternion": "wxyz"}
_GENERIC = ("input", "output", "truth", "context", "origin", "scored", "accuracy")
_ROLES = ("time", *_AXES, *_GENERIC, *SCALARS)
_ALIASES = {"gyr": "gyro", "accel": "acc", "quat": "quaternion", "inputs": "input", "outputs": "output"}
_COLUMNS = Argument("columns")
_WITH_UNIT = re.compile(r"(.+?)\s*\(([^()]+)\)")


def column(role: str, names: str = "") -> Argument:
    """The advice to give a role these columns."""
    return Argument("columns", names, key=role)


def roles_given(spec: ColumnSpec | None) -> dict[str, list[str]]:
    """The columns that the user named for each role."""
    pairs = spec.items() if isinstance(spec, Mapping) else ()
    return {_role(role): _listed(columns) for role, columns in pairs}


def is_axis_order(names: Sequence[str]) -> bool:
    """Whether names such as ``y,x,-z`` only turn a sensor's own axes."""
    return sorted(name.lstrip("-") for name in names) == ["x", "y", "z"]


class Columns:
    """The roles of a table's columns.

    Args:
        table: The table, whose ``names`` this sets.
        spec: A name for each column in order, in place of the header; or roles and their columns, by name or
            by number from 1. A minus before a name reverses an axis, and a unit in brackets after it
            overrules the header's.
        about: What the files around it say of the logger.
        shared: ``spec`` is meant for several files, so names that this one lacks are passed over.
        by_place: Whether what ``spec`` says by place or number applies; if None, only where there is no header.
        sought: Names that the caller will look for, which help to tell the header from other lines.
    """

    def __init__(
        self,
        table: Table,
        spec: ColumnSpec | None,
        about: str = "",
        shared: bool = False,
        by_place: bool | None = True,
        sought: Sequence[str] = (),
    ) -> None:
        self._table = table
        self.logger = logger_of(f"{about}\n{table.path.name}\n{table.layout.head}", table.step)
        wanted = roles_given(spec)
        asked = {
            squashed(form)
            for names in (*wanted.values(), sought)
            for name in names
            for form in (name, _without_unit(name))
        }

        def understood(name: str) -> int:
            known = meaning_in(name, self.logger, table.path.stem)
            if {squashed(name), squashed(bare(name))} & asked:
                return 2
            return 0 if known is None else 1 + (known.doubt < LOOSE)

        self._header = best_header(table.layout.headers, table.layout.width, understood)
        headed = any(map(understood, self._header.names))
        by_place = not headed if by_place is None else by_place
        order = _listed(spec) if spec is not None and not isinstance(spec, Mapping) and by_place else []
        if order:
            self._header = Header(order, order)
            self._check_width(_COLUMNS)
        elif headed:
            self._check_width("the header")
        elif self.logger.header:
            self._header = Header(_listed(self.logger.header), _listed(self.logger.header))
        self.names = table.names = self._header.names
        self._meanings = [meaning_in(name, self.logger, table.path.stem) for name in self.names]
        self.reversed = {k for k, name in enumerate(order) if name.startswith("-")}
        self.given: dict[str, list[int]] = {}
        self._stated: dict[int, float] = {}  # the size of each unit that the user gave
        for role, names in wanted.items():
            self._give(role, names, shared, by_place)
        self._taken = [column for columns in self.given.values() for column in columns]
        if twice := [column for column in self._taken if self._taken.count(column) > 1]:
            place = table.place(column=twice[0])
            raise RecordingError(f"{place} is named twice in ", _COLUMNS, fault=_COLUMNS)

    def has(self, role: str) -> bool:
        """Whether any column plays this role."""
        if role in self.given:
            return bool(self.given[role])
        return any(
            doubt < LOOSE or role not in _AXES or len(axes) >= 3 for doubt, axes in self._found(role).items()
        )

    def missing(self, what: str, *advice: object) -> RecordingError:
        """The error for a role that no column plays."""
        names = ", ".join(map(shown, self.names[:20]))
        where = f"among {names}" if names else "and no header"
        return RecordingError(f"{self._table.path}: found no {what} {where}; ", *advice)

    def label(self, column: int) -> str:
        """How the user can name a column, with its minus if it is reversed."""
        name = bare(self.names[column]).lstrip("-") if column < len(self.names) else ""
        plain = re.fullmatch(r"[^\W\d][\w.]*", name) and self._matches(name) == [column]
        return "-" * (column in self.reversed) + (name if plain else str(column + 1))

    def find(self, name: str, by_number: bool) -> int | None:
        """The one column with this name, or this number from 1. A minus and a unit are passed over."""
        if matches := self._matches(name) or self._matches(_without_unit(name)):
            return matches[0]
        number = _without_unit(name).removeprefix("-")
        if by_number and number.isdecimal() and 1 <= int(number) <= self._table.layout.width:
            return int(number) - 1
        return None

    def take(self, column: int, name: str, kind: str) -> None:
        """Note that the user called a column by this name, which may end in a unit of this kind."""
        texts = [row[column] for row in (self.names, self._header.own) if column < len(row)]
        own = {squashed(form) for text in texts for form in (text, bare(text))}
        if squashed(name) in own or not (match := _WITH_UNIT.fullmatch(name)):
            return
        place, unit = self._table.place(column=column), match[2].strip()
        if kind not in UNITS:
            warn(f"{place} is read as it is written, so the unit {shown(unit)} was ignored")
            return
        try:
            self._stated[column] = given_unit(kind, unit)
        except RecordingError:
            raise RecordingError(
                f"{place}: the unit {shown(unit)} is not known; give {unit_choices(kind)}"
            ) from None

    def candidates(self, role: str) -> list[tuple[int, int]]:
        """The doubt and the place of each column that may play a role of one column, the likeliest first."""
        if role in self.given:
            return [(0, column) for column in self._counted(role, 1)]
        return sorted((doubt, k) for doubt, axes in self._found(role).items() for k in axes.get("", []))

    def single(self, role: str) -> int | None:
        """The column that plays such a role."""
        found = self.candidates(role)
        return self.only(role, [k for doubt, k in found if doubt == found[0][0]]) if found else None

    def sets(self, role: str) -> list[tuple[int, list[int]]]:
        """Each set of columns that may be a sensor's x, y, z, or w, x, y, z, with the doubt about it."""
        letters = _AXES[role]
        if role in self.given:
            return [(0, self._counted(role, len(letters)))] if self.given[role] else []
        sets, levels = [], self._found(role)
        for doubt, found in levels.items():
            for axes in (letters, "0123"[: len(letters)], "1234"[: len(letters)]):
                if all(axis in found for axis in axes):
                    sets += [(doubt, list(ks)) for ks in zip(*map(found.get, axes), strict=False)]
                    break
        if not sets and role in ("gyro", "acc", "mag") and min(levels, default=LOOSE) < LOOSE:
            lacking = ", ".join(axis for axis in letters if axis not in levels[min(levels)])
            advice = "name them with ", column(role, "A,B,C"), f", or none with {role}="
            raise self.missing(f"{role} column for {lacking}", *advice)
        # A name that fits loosely is a last resort; but only its numbers tell which accelerometer has gravity.
        return [one for one in sets if one[0] < LOOSE or sets[0][0] >= LOOSE or role == "acc"]

    def says_order(self, columns: Sequence[int]) -> bool:
        """Whether the names of these columns say that they are w, x, y, z, in this order."""
        meanings = [self._meanings[column] if column < len(self._meanings) else None for column in columns]
        return [found and found.axis for found in meanings] == list("wxyz")

    def indexed(self, role: str) -> dict[int | None, list[int]]:
        """The columns ``role_K``, under None, or ``role_LANDMARK_K``, under each landmark."""
        if role in self.given:
            return {None: self.given[role]} if self.given[role] else {}
        groups: dict[int | None, dict[int, int]] = defaultdict(dict)
        for indices, candidates in sorted(self._found(role).get(0, {}).items()):
            *landmark, index = (*indices, 0) if role == "scored" or not indices else indices
            groups[landmark[0] if landmark else None][index] = self.only(role, candidates)
        for group in groups.values():
            if min(group) > 1 or max(group) - min(group) >= len(group):
                numbers = ", ".join(map(str, group))
                raise RecordingError(
                    f"{self._table.path}: the {role} columns are numbered {numbers}; one is missing"
                )
        return {landmark: list(group.values()) for landmark, group in groups.items()}

    def unit(self, role: str, columns: Sequence[int]) -> tuple[list[float] | None, str]:
        """The size of each column's unit, if the file or its logger gives it, and any unit that is not known.

        One axis may state it for all. In place of a role there may be a kind of unit, such as ``length``.
        """
        kind = _kind(role)
        sizes, texts = zip(*(self._unit(role, kind, column) for column in columns), strict=True)
        stated = {size for size in sizes if size}
        if len(stated) > 1 and None in sizes:
            place = self._table.place(column=columns[sizes.index(None)])
            raise RecordingError(f"{place} names no unit, and the other axes differ")
        if stated:
            return [size or min(stated) for size in sizes], ""
        name, factor, power = self.logger.settings.get(role, ("", 0, 0))
        if name and (value := setting(name, self._table.layout.head)):
            return [given_unit(kind, factor * value**power)] * len(columns), ""
        if (usual := self.logger.units.get(role, "counts")) != "counts":
            return [given_unit(kind, usual)] * len(columns), ""
        endings = {self.ending(kind, column) for column in columns if role in self.given}
        if len(endings) == 1 and (size := endings.pop()):
            return [size] * len(columns), ""
        return None, next(filter(squashed, texts), "")

    def ending(self, kind: str, column: int) -> float | None:
        """The size of a unit that is the last word of a name, as in ``yaw_deg``."""
        match = re.search(r"[_ ]([^_ ]{2,})$", self.names[column]) if column < len(self.names) else None
        return unit_size(kind, match[1]) if match else None

    def cells(self, column: int) -> list[str]:
        """What a column holds in the first rows, without the empty cells."""
        cells = (row[column] for row in self._table.layout.sample if column < len(row))
        return [cell for cell in cells if cell.lower() not in MISSING]

    def only(self, role: str, candidates: list[int]) -> int:
        """The one column of these."""
        if len(candidates) > 1:
            names = " and ".join(f"{k + 1} ({shown(self.names[k])})" for k in candidates[:2])
            raise RecordingError(
                f"{self._table.path}: columns {names} could both be {role}; choose with ", column(role, "...")
            )
        return candidates[0]

    def _unit(self, role: str, kind: str, column: int) -> tuple[float | None, str]:
        name, above, below = (
            row[column] if column < len(row) else ""
            for row in (self.names, self._header.above, self._header.below)
        )
        found = self._meanings[column] if name else None
        fits = found and role in (found.role, SCALARS.get(found.role, ("",))[0])
        own = found.unit if found and fits else written_unit(name)
        texts = (own, below, written_unit(above))
        sizes = (self._stated.get(column), *(unit_size(kind, text) for text in texts))
        return next(filter(None, sizes), None), own or below

    def _found(self, role: str) -> dict[int, dict]:
        """For each degree of doubt and each axis of a role, the columns whose names fit it."""
        levels: dict[int, dict] = {}
        for column, found in enumerate(self._meanings):
            if found and found.role == role and column not in self._taken:
                levels.setdefault(found.doubt, {}).setdefault(found.axis, []).append(column)
        return dict(sorted(levels.items()))

    def _counted(self, role: str, count: int) -> list[int]:
        if len(self.given[role]) not in (0, count):
            raise RecordingError(column(role), f" names {len(self.given[role])} columns; it needs {count}")
        return self.given[role]

    def _give(self, role: str, names: list[str], shared: bool, by_number: bool) -> None:
        places = [self.find(name, by_number) for name in names]
        found = [place for place in places if place is not None]
        if role in _AXES and is_axis_order(names) and (shared or len(found) < 3):
            return
        if len(found) == len(names):
            self.given[role] = found
            minus = {
                k for k, name in zip(found, names, strict=True) if name[:1] == "-" and name not in self.names
            }
            if minus and role not in ("gyro", "acc", "mag", "input", "output", "context", "wheel_speed"):
                raise RecordingError(column(role), " takes no minus; only a sensor's axis can be reversed")
            self.reversed |= minus
            for place, name in zip(found, names, strict=True):
                self.take(place, name, _kind(role))
        elif not shared:
            advice = f"give a name, or a number from 1 to {self._table.layout.width}"
            raise self.missing(f"single column {shown(names[places.index(None)])}", advice)

    def _matches(self, name: str) -> list[int]:
        for form in (str.strip, squashed, lambda text: squashed(bare(text))):
            for names in (self.names, self._header.own):
                matches = [column for column, text in enumerate(names) if form(text) == form(name) != ""]
                if len(matches) == 1:
                    return matches
        return []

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
    if role not in _ROLES:
        raise RecordingError(_COLUMNS, f" has the role {name!r}; choose from {', '.join(_ROLES)}")
    return role


def _kind(role: str) -> str:
    """Of its unit."""
    return SCALARS[role][0] if role in SCALARS else role


def _without_unit(name: str) -> str:
    return match[1] if (match := _WITH_UNIT.fullmatch(name)) else name


def _listed(columns: str | int | Sequence[str | int]) -> list[str]:
    items = str(columns).split(",") if isinstance(columns, str | int) else columns
    return [str(item).strip().replace("\N{MINUS SIGN}", "-") for item in items] if columns != "" else []
