"""Text cells to numbers and times. A cell that cannot be read raises ``ValueError`` with the reason."""

import math
import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta, timezone
from decimal import Decimal
from functools import lru_cache

import numpy as np
from numpy import ndarray

from ...errors import Argument, Message
from ..recording import RecordingError

MISSING = {"", "nan", "-nan", "na", "n/a", "#n/a", "<na>", "null", "none", "-"}

_NUMBER = re.compile(r"[-+−]?(?:\d[\d.,'\xa0\u202f]*|[.,]\d+)(?:e[-+−]?\d+)?", re.IGNORECASE)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,' ])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d*)?")
_CLOCK = re.compile(
    r"(?:(.*?)[T _/]+)?(\d\d?:\d\d?):(\d\d?)(?:[.,](\d+)|:(\d{1,3}))? ?(Z|UTC|[-+]\d\d(?::?\d\d)?)?"
)
_MINUTES = re.compile(r"\d\d?:\d\d[.,]\d+")  # what a spreadsheet leaves of a time of day
_DAYS = ("%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%d.%m.%Y", "%d %b %Y", "%d-%b-%Y")
_EITHER_WAY = ("%d/%m/%Y", "%m/%d/%Y")  # 01/02/2024 is ambiguous, and 31/01/2024 is not
_HAS_CLOCK = re.compile(r"\d:\d\d|\d:\d:\d")
_EPOCH = datetime(1970, 1, 1, tzinfo=timezone.utc)


def is_value(cell: str) -> bool:
    """Whether a trimmed cell looks like a number or a time, as opposed to a name."""
    if _NUMBER.fullmatch(cell) or _GROUPED.fullmatch(cell):
        return True
    return cell[:1].isdigit() and is_clock(cell) and not re.search("[;\t|]", cell)


def is_clock(cell: str) -> bool:
    """Whether a cell holds a time of day, with or without a date."""
    return bool(_HAS_CLOCK.search(cell)) and cell.count(",") <= 1


def decimal_mark(cells: Sequence[str]) -> str:
    """The mark that most numbers use, going first by those where it cannot separate thousands."""
    numbers = [cell for cell in cells if _NUMBER.fullmatch(cell)]
    for group in ([cell for cell in numbers if not _GROUPED.fullmatch(cell)], numbers):
        if lead := sum(np.sign(cell.rfind(",") - cell.rfind(".")) for cell in group):
            return "," if lead > 0 else "."
    return "."


@dataclass(frozen=True)
class Notation:
    """How a file writes numbers. ``stated`` says that the user gave the decimal mark, so it is no guess."""

    decimal: str = "."
    stated: bool = False
    time_format: str | None = None

    def matrix(self, lines: list[str], delimiter: str, width: int) -> ndarray | None:
        """Whole lines at once if each has ``width`` cells that are plain numbers or empty, otherwise None."""
        text = "".join(lines)
        if self.decimal == ",":
            if "." in text or delimiter == ",":
                return None
            text = text.replace(",", ".")
        if delimiter != " ":
            for after in (delimiter, delimiter, "\n"):  # twice, as the gaps in a run of them overlap
                text = text.replace(delimiter + after, f"{delimiter}nan{after}")
        if text.strip():
            with suppress(ValueError):
                values = np.loadtxt(
                    text.split("\n"), delimiter=delimiter.strip(" ") or None, comments=None, ndmin=2
                )
                if values.shape == (len(lines), width) and not np.isinf(values).any():
                    return values
        return None

    def numbers(self, cells: Sequence[str]) -> ndarray | None:
        """A whole column at once if all of it is plain, otherwise None."""
        if plain := self._plain(cells):
            with suppress(ValueError):
                texts = [cell or "nan" for cell in plain] if "" in plain else plain
                values = np.fromiter(map(float, texts), np.float64, len(cells))
                return None if np.isinf(values).any() else values
        return None

    def number(self, cell: str) -> float:
        """One cell; NaN if it is empty or says that the value is missing."""
        text = self._spelled_out(cell)
        if text in MISSING:
            return math.nan
        if text in ("true", "false"):
            return float(text == "true")
        try:
            value = float(text)
        except ValueError:
            raise ValueError("is not a number") from None
        if math.isinf(value):
            raise ValueError("is not finite; leave the cell empty if nothing was measured")
        return value

    def counts(self, cells: Sequence[str], first: Decimal) -> ndarray | None:
        """A whole column of plain times less the first, otherwise None."""
        values = self.numbers(cells)
        if values is None or np.isnan(values).any():
            return None
        if max(np.abs(values).max(), abs(first)) < 1e5:
            return values - float(first)
        # A float64 would round the last digits of a Unix time away.
        return np.array([float(Decimal(cell) - first) for cell in self._plain(cells)])

    def count(self, cell: str) -> Decimal:
        """A time written as a number, exactly."""
        if math.isnan(self.number(cell)):
            raise ValueError("is not a time; every row needs one")
        return Decimal(self._spelled_out(cell).replace("true", "1").replace("false", "0"))

    def date(self, cell: str) -> Decimal:
        """Unix seconds of a date and time, taken as UTC if it names no zone; or seconds of the day."""
        cell = cell.strip()
        if self.time_format:
            try:
                return Decimal(_microseconds(datetime.strptime(cell, self.time_format))).scaleb(-6)
            except ValueError:
                raise RecordingError(
                    "does not match ", Argument("time_format", repr(self.time_format))
                ) from None
        with suppress(ValueError):
            if match := _CLOCK.fullmatch(f"0:{cell}" if _MINUTES.fullmatch(cell) else cell):
                day, minute, second, fraction, milli, zone = match.groups()
                if int(second) <= 60:
                    return _minute(day, minute, zone) + Decimal(
                        f"{second}.{fraction or (milli or '').zfill(3)}"
                    )
        raise RecordingError(
            "is not an ISO date and time such as 2024-01-31T12:00:00.250; describe other forms with ",
            Message(Argument("time_format"), ", such as '%d/%m/%Y %H:%M:%S.%f'"),
        )

    def _plain(self, cells: Sequence[str]) -> Sequence[str]:
        if self.decimal == ".":
            return cells
        text = "\0".join(cells)
        plain = text.replace(",", ".").split("\0")
        return plain if "." not in text and len(plain) == len(cells) else ()

    def _spelled_out(self, cell: str) -> str:
        """The cell as Python would write it."""
        text = unicodedata.normalize("NFKC", cell).replace("−", "-").partition(" #")[0].strip().lower()
        mark, other = repr(self.decimal), "," if self.decimal == "." else "."
        grouped = _GROUPED.fullmatch(text)
        if grouped and (grouped[1] != self.decimal or text.count(self.decimal) > 1 or other in text):
            if not self.stated and grouped[1] == other and sum(map(text.count, ".,")) == 1:
                raise RecordingError(
                    f"is ambiguous, as other numbers have the decimal mark {mark}; ",
                    Message("pass ", Argument("decimal", mark), f" if {other!r} separates thousands"),
                )
            if grouped[1] == self.decimal:
                raise RecordingError(
                    f"is not a number with the decimal mark {mark}; see ", Argument("decimal")
                )
            text = text.replace(grouped[1], "")
        elif self.stated and other in text:
            raise RecordingError("is not a number with ", Argument("decimal", mark))
        return text.replace(",", ".")


@lru_cache(maxsize=64)
def _minute(day: str | None, minute: str, zone: str | None) -> int:
    readings = set()
    for form in (*_DAYS, *_EITHER_WAY):
        with suppress(ValueError):
            readings.add(datetime.strptime(f"{day or '1970-01-01'} {minute}", f"{form} %H:%M"))
    if len(readings) != 1:
        raise ValueError(day)
    digits = re.sub(r"\D", "", zone or "").ljust(4, "0")
    ahead = (3600 * int(digits[:2]) + 60 * int(digits[2:])) * (-1 if zone and zone[0] == "-" else 1)
    return _microseconds(readings.pop()) // 10**6 - ahead


def _microseconds(moment: datetime) -> int:
    return (moment.replace(tzinfo=moment.tzinfo or timezone.utc) - _EPOCH) // timedelta(microseconds=1)
