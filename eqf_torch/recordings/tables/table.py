"""Columns of numbers from a text file, with the line of every row. All text readers use this."""

import csv
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from decimal import Decimal
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy import ndarray

from ...errors import Argument
from ..recording import RecordingError, warn
from .cells import Notation, is_clock, is_value
from .layout import extent, find_layout, split
from .rows import Clock, Rows
from .text import COMMENT, TextFile
from .units import squashed

_BLOCK_ROWS = 512  # small enough to stay in the processor's cache
_KEPT_ROWS = 100  # what the last row is compared with


class Table:
    """A text file of one sample a line. ``names`` are the column names that messages use."""

    def __init__(
        self,
        path: Path,
        *,
        encoding: str | None = None,
        delimiter: str | None = None,
        decimal: str | None = None,
        time_format: str | None = None,
        label: Path | None = None,
    ) -> None:
        if decimal not in (None, ".", ","):
            raise RecordingError(Argument("decimal"), f" is {decimal!r}; it must be '.' or ','")
        self.path = label or path
        self.names: Sequence[str] = ()
        self._file = TextFile(path, encoding, label)
        self.layout = find_layout(self._file, delimiter)
        self._notation = Notation(decimal or self.layout.decimal, decimal is not None, time_format)

    def place(self, line: int | None = None, column: int | None = None) -> str:
        """The file, line and column, as a message starts."""
        place = f"{self.path}" + ("" if line is None else f", line {line}")
        if column is None:
            return place
        name = self.names[column] if column < len(self.names) else ""
        return f"{place}, column {column + 1}" + (f" ({shown(name)})" if name else "")

    def lines(self) -> Iterator[str]:
        """Every line of the file."""
        return self._file.lines()

    def sample(self, column: int) -> ndarray:
        """A column of the first rows, as numbers or seconds, with NaN for whatever is neither."""
        values = np.full(len(self.layout.sample), np.nan)
        for index, row in enumerate(self.layout.sample):
            with suppress(ValueError, IndexError):
                parse = self._notation.date if is_clock(row[column]) else self._notation.number
                values[index] = parse(row[column])
        return values

    def step(self, name: str) -> float:
        """By how much the column with this name usually rises in the first rows; NaN if there is no telling."""
        named = (k for row in self.layout.headers for k, x in enumerate(row) if squashed(x) == squashed(name))
        column = next(named, None)
        steps = np.empty(0) if column is None else np.diff(self.sample(column))
        return float(np.median(steps[steps > 0])) if (steps > 0).any() else np.nan

    def read(self, columns: Sequence[int], time: int | None = None) -> Rows:
        """The numbers in some columns, NaN where a cell is empty, and the times in another."""
        self._file.check_size(len(columns))
        values: list[ndarray] = []
        lines: list[ndarray] = []
        offsets: list[ndarray] = []
        first, dated, parse = Decimal(0), False, self._notation.count
        for cells, numbers in self._blocks(time):
            if time is not None:
                if not lines:
                    dated = bool(self._notation.time_format) or is_clock(cells[time][0])
                    parse = self._notation.date if dated else parse
                    first = self._each(parse, cells[time][:1], numbers, time)[0]
                block = None if dated else self._notation.counts(cells[time], first)
                if block is None:
                    block = np.array(
                        [float(t - first) for t in self._each(parse, cells[time], numbers, time)]
                    )
                offsets.append(block)
            values.append(np.empty((len(numbers), len(columns))))
            for index, column in enumerate(columns):
                block = cells[column]
                if not isinstance(block, ndarray):
                    block = self._notation.numbers(block)
                if block is None:
                    block = np.array(self._each(self._notation.number, cells[column], numbers, column))
                values[-1][:, index] = block
            lines.append(np.array(numbers))
        if not lines:
            raise RecordingError(f"{self.path} has no complete rows")
        clock = None if time is None else Clock(time, first, np.concatenate(offsets), dated).of_day()
        return Rows(self.place, list(columns), np.concatenate(values), np.concatenate(lines), clock)

    def _each(self, parse: Callable, cells: Sequence[str], lines: list[int], column: int) -> list:
        parsed = []
        for cell, line in zip(cells, lines, strict=False):
            try:
                parsed.append(parse(cell))
            except ValueError as reason:
                what = shown(cell.strip()) if cell.strip() else "an empty cell"
                raise RecordingError(f"{self.place(line, column)}: {what} ", reason) from None
        return parsed

    def _blocks(self, time: int | None) -> Iterator[tuple[list[Any], list[int]]]:
        """Some hundreds of rows at a time: each column as numbers or as cells, and the rows' line numbers.

        NumPy reads for as long as the file is plain, which is several times faster. The end is always left
        to the careful reader, as it may be cut short.
        """
        skip, delimiter = self.layout.skip, self.layout.delimiter
        below = islice(self._file.lines(), skip, None)
        waiting = list(islice(below, _BLOCK_ROWS + _KEPT_ROWS))
        while len(waiting) == _BLOCK_ROWS + _KEPT_ROWS:
            block = waiting[:_BLOCK_ROWS]
            matrix = self._notation.matrix(block, delimiter, self.layout.width)
            if matrix is None:
                break
            cells = list(matrix.T)
            if time is not None:  # left as text, to keep every digit
                cells[time] = [line.split(delimiter.strip(" ") or None, time + 1)[time] for line in block]
            yield cells, list(range(skip + 1, skip + 1 + _BLOCK_ROWS))
            skip, waiting = skip + _BLOCK_ROWS, [*waiting[_BLOCK_ROWS:], *islice(below, _BLOCK_ROWS)]
        for rows, lines in self._rows(chain(waiting, below), skip):
            yield list(zip(*rows, strict=True)), lines

    def _rows(self, below: Iterator[str], skip: int) -> Iterator[tuple[list[tuple[str, ...]], list[int]]]:
        """Rows of full width and their line numbers, from the lines below the first ``skip``."""
        width = self.layout.width
        text = ("" if line[:1] in "#%/` \t" and COMMENT.match(line) else line for line in below)
        reader = split(text, self.layout.delimiter, strict=True)
        rows: list[tuple[str, ...]] = []
        lines: list[int] = []
        line, short = skip, None
        try:
            for row in reader:
                line = skip + reader.line_num
                if len(row) != width or not row[0][-1:].isdigit() or row[0][0] == "#":
                    row = self._mended(row, line)
                    if row is None:
                        continue
                if short:
                    raise self._wrong_length(*short)
                if len(row) < width and line == self.layout.skip + 1 and not self.layout.headers:
                    warn(
                        f"{self.place(line)}: the first line is cut short and was dropped"
                    )  # as on a serial port
                    continue
                if len(row) < width:
                    short = line, len(row)  # damage, unless it is the last row
                    continue
                rows.append(tuple(row))  # the garbage collector soon ignores a tuple of strings
                lines.append(line)
                if len(rows) == _BLOCK_ROWS + _KEPT_ROWS:
                    yield rows[:_BLOCK_ROWS], lines[:_BLOCK_ROWS]
                    del rows[:_BLOCK_ROWS], lines[:_BLOCK_ROWS]
        except csv.Error as error:
            if short or self._file.ends_in_newline or skip + reader.line_num > line + 1:
                raise RecordingError(f"{self.place(line + 1)}: the quotes do not pair up ({error})") from None
            short = line + 1, 0
        if not short and not self._file.ends_in_newline and lines[-1:] == [line] and _is_cut(rows):
            short = lines.pop(), len(rows.pop())
        if short:
            warn(f"{self.place(short[0])}: the last line is cut short and was dropped")
        if rows:
            yield rows, lines

    def _mended(self, row: list[str], line: int) -> list[str] | None:
        """An unusual row brought to full width if that is safe, or None if it holds no sample."""
        width, cells = self.layout.width, [cell.strip() for cell in row]
        if not any(cells) or COMMENT.match(",".join(cells)) or cells in self.layout.headers:
            return None
        if (
            self.layout.delimiter == "\t"
            and len(row) != width
            and len(words := " ".join(row).split()) == width
        ):
            return words
        if len(row) > width:
            if extent(row) > width and " #" not in f"{row[width - 1]} {cells[width]}":
                raise self._wrong_length(line, len(row))
            return row[:width]
        return row + [""] * (width - len(row)) if len(row) in self.layout.lengths else row

    def _wrong_length(self, line: int, length: int) -> RecordingError:
        width = self.layout.width
        return RecordingError(
            f"{self.place(line, min(length, width))}: the row has {length} cell{'s' * (length != 1)} "
            f"where the others have {width}; mend or remove the line"
        )


def shown(text: str) -> str:
    """Text from a file, made short and harmless for a message."""
    return repr(text if len(text) <= 40 else text[:37] + "...")


def _is_cut(rows: list[tuple[str, ...]]) -> bool:
    """Whether the last cell of a file with no final line end is shorter than the cells above it allow."""
    *above, last = (row[-1].strip() for row in rows[-_KEPT_ROWS:])
    if not above or not all(map(is_value, filter(None, above))):
        return False
    if not last:
        pattern = [[bool(cell.strip()) for cell in row[-2:]] for row in rows[-_KEPT_ROWS:]]
        return pattern[-1] not in pattern[:-1]
    if not is_value(last):
        return bool(re.fullmatch(r"[-+]?[\d.,]*(e[-+]?)?", last, re.IGNORECASE))
    *places, own = (len(re.sub(r"^[^.,]*", "", cell)) for cell in (*filter(None, above), last))
    if not places:
        return False
    # Zeros at the end show a fixed number of decimals. Without them, a number may be short by chance.
    fixed = min(places) == max(places) and any(cell.endswith("0") for cell in above)
    fixed &= len(places) >= 10 or min(places) > 3  # a few short rows may have been typed by hand
    return own < min(places) - (0 if fixed else 2)
