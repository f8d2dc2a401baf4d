"""Where the table is in a text file and how its cells are separated, judged from its first lines."""

import csv
import re
import sys
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any

from ...errors import Argument
from ..recording import RecordingError
from .cells import MISSING, decimal_mark, is_value
from .names import is_header
from .text import COMMENT, TextFile

_HEAD_LINES = 1000
_DELIMITERS = {";": "semicolon", "\t": "tab", ",": "comma", "|": "bar", " ": "space"}
_DATE_THEN_CLOCK = re.compile(r"(?<=[-/.]\d\d) (?=\d\d?:\d\d)")


@dataclass(frozen=True)
class Layout:
    """What the first lines of a file show.

    Attributes:
        delimiter: Between cells; a space stands for any run of spaces and tabs.
        decimal: The decimal mark of most numbers.
        skip: The number of lines above the first row of data.
        headers: The rows on those lines that are not blank, without comment marks.
        lengths: The numbers of cells that a row may have. Some loggers leave out a slower, last sensor.
        filled: The number of columns up to the last that holds anything.
        head: The text down to the first row of data.
        sample: The first rows of data.
    """

    delimiter: str
    decimal: str
    skip: int
    headers: list[list[str]]
    lengths: frozenset[int]
    filled: int
    head: str
    sample: list[list[str]]

    @property
    def width(self) -> int:
        return max(self.lengths)


def split(lines: Iterable[str], delimiter: str, strict: bool = False) -> Any:
    """A ``csv.reader`` of the lines."""
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
        lines = (_DATE_THEN_CLOCK.sub("T", line) if ":" in line else line for line in lines)
    if sys.version_info < (3, 11):  # whose reader raises at a zero byte
        lines = (line.replace("\0", "\ufffd") for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)


def find_layout(file: TextFile, delimiter: str | None = None) -> Layout:
    """Look at the head of a file. ``delimiter`` is a character or its name, if the user knows it."""
    lines = list(islice(file.lines(), _HEAD_LINES))
    for k in range(
        len(lines) - 1
    ):  # a quoted cell may end on the next line, as a sentence with its line end does
        if (
            lines[k].count('"') % 2
            and lines[k + 1].count('"') % 2
            and re.search(r'(?:^|[,;\t|] ?)"[^"]*$', lines[k])
        ):
            lines[k : k + 2] = lines[k].rstrip("\n") + lines[k + 1], "\n"
    plain = {number: line for number, line in enumerate(lines) if line.strip() and not COMMENT.match(line)}
    delimiter = (
        _named(delimiter) if delimiter else _likeliest_delimiter(lines[:50], list(plain.values())[-50:])
    )
    rows = {number: _cells(line, delimiter) for number, line in plain.items()}
    rows = {number: row for number, row in rows.items() if any(row) and not COMMENT.match(",".join(row))}
    skip = _first_data_line(rows)
    if skip is None:
        where = f" in its first {_HEAD_LINES} lines" if len(lines) == _HEAD_LINES else ""
        raise NoRowsError(
            f"{file.path} has no rows of numbers{where}; a recording has one sample on each line"
        )

    data = [row for number, row in rows.items() if number >= skip and any(map(is_value, row))]
    counts = Counter(map(len, data))
    lengths = {length for length, count in counts.items() if count >= max(3, len(data) / 10)}
    lengths = lengths or {counts.most_common(1)[0][0]}
    common = [row for row in data if len(row) in lengths]
    headers = list(_headers(lines[:skip], delimiter, max(map(extent, common)), max(lengths)))
    lengths |= {len(row) for row in headers[-3:] if len(row) in counts and len(row) > max(lengths)}
    filled = max(extent(row) for row in data if len(row) in lengths)
    decimal = decimal_mark([cell for row in data[:: len(data) // 50 + 1] for cell in row])
    head = "".join(line[:5000] for line in lines[: skip + 1])
    return Layout(delimiter, decimal, skip, headers, frozenset(lengths), filled, head, common)


class NoRowsError(RecordingError):
    """A file has no data under its header."""


def extent(row: list[str]) -> int:
    """The length of a row without the empty cells at its end."""
    return max((index + 1 for index, cell in enumerate(row) if cell.strip()), default=0)


def _named(delimiter: str) -> str:
    delimiter = {name: mark for mark, name in _DELIMITERS.items()}.get(delimiter, delimiter).replace(
        "\\t", "\t"
    )
    if len(delimiter) != 1 or delimiter in '"\r\n':
        raise RecordingError(
            Argument("delimiter"), f" is {delimiter!r}; give a character or {', '.join(_DELIMITERS.values())}"
        )
    return delimiter


def _cells(line: str, delimiter: str) -> list[str]:
    return [cell.strip() for cell in next(split([line], delimiter), [])]


def _likeliest_delimiter(head: list[str], lines: list[str]) -> str:
    """The one that gives a header as wide as the rows, and then most numbers, since one cell may hold a list of them.

    ``csv.Sniffer`` goes by regularity, which decimal commas have too.
    """

    def headed(delimiter: str) -> bool:
        widths = {len(row) for line in lines if sum(map(is_value, row := _cells(line, delimiter))) > 1}
        rows = (_cells(line, delimiter) for line in head)
        return any(len(row) in widths and not any(map(is_value, row)) and is_header(row, 2) for row in rows)

    def numbers(delimiter: str) -> int:
        rows = [row for line in lines if len(row := _cells(line, delimiter)) > 1]
        # Spaces also stand inside cells, as in a quoted (0.0, 0.0, 0.0), so they have to win clearly.
        rows = [[cell for cell in row if not cell.endswith(",")] for row in rows]
        return sum(max(sum(map(is_value, row)) - (delimiter == " "), 0) for row in rows)

    return max(_DELIMITERS, key=lambda delimiter: (headed(delimiter), numbers(delimiter)))


def _first_data_line(rows: dict[int, list[str]]) -> int | None:
    tail = [row for row in list(rows.values())[-50:] if sum(map(is_value, row)) >= 2]
    if not tail:
        return None
    width = Counter(map(len, tail)).most_common(1)[0][0]
    tail = [row for row in tail if len(row) == width]
    numeric = [k for k in range(width) if any(is_value(row[k]) for row in tail)]

    def tally(row: list[str]) -> tuple[int, int]:
        cells = [row[k] for k in numeric if k < len(row) and row[k].lower() not in MISSING]
        values = sum(map(is_value, cells))
        return values, len(cells) - values

    tallies = {number: tally(row) for number, row in rows.items()}
    solid = [
        n for n, (values, words) in tallies.items() if values > max(words, 1) and len(rows[n]) > width / 2
    ]
    if not solid:
        return None
    # Settings above the header can look like data, so start below the header if there is one.
    names = [n for n, (values, words) in tallies.items() if not values and words >= max(len(numeric), 2)]
    header = names[0] if names and names[0] < solid[min(len(solid) - 1, 20)] else -1
    start = next(number for number in solid if number > header)
    # A damaged first row must be reported, not taken for a part of the header.
    for number in reversed([number for number in rows if header < number < start]):
        values, words = tallies[number]
        if values < max(words, 1) or (header < 0 and values < 2 and len(rows[number]) != width):
            break
        start = number
    return start


def _headers(lines: list[str], delimiter: str, filled: int, width: int) -> Iterator[list[str]]:
    for line in lines:
        line = line[mark.end() :] if (mark := COMMENT.match(line)) else line
        row = _cells(line, delimiter)
        if delimiter in " \t" and not filled <= len(row) <= width:
            # Names may hold spaces: try wider gaps, then keep units and lone axes with the word before.
            gaps = (r"\s{2,}|\t", r"\s+(?![\[(#]|[xyzXYZ]\b)(?![^\[(]*[\])])")
            options = [re.split(gap, line.strip()) for gap in gaps]
            row = next((option for option in options if filled <= len(option) <= width), row)
        if any(row):
            yield row
