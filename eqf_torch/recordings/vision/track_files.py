"""``tracks.csv``, with a row for each sighting of a feature, and the ``data.csv`` that lists a camera's frames."""

import re
from dataclasses import replace
from decimal import Decimal
from pathlib import Path

import numpy as np
import torch
from numpy import ndarray

from ...files import atomic_write
from .. import limits
from ..recording import RecordingError, warn
from ..tables.published import published_table
from ..tables.rows import Rows
from ..tables.table import shown
from ..tables.text import COMMENT, TextFile
from .calibration import Calibration
from .tracks import Tracks

_COLUMNS = {
    "time": "t|time(?:stamp)?(?:ns)?|stamp",
    "id": "(?:feature|track|landmark)?id",
    "u": "[ux](?:px)?",
    "v": "[vy](?:px)?",
}
_DEVIATION = r"(?i)\W*(?:sd|std|sigma|σ|(?:standard.?)?deviation)"
_FRAME = re.compile(r'\s*"?(\d{1,19})"?\s*(?:[,;\s]\s*"?([^",;]*?)"?\s*(?:[,;].*)?)?\s*')
_DATA = re.compile(r'(?i)^\s*"?\d|\d{9}|\.(?:png|jpe?g)\b')  # as against a header or a title
_SHORTEST = 5e5  # nanoseconds between frames; less means another unit
_MARGIN = 0.1  # of the image's size, by which a tracker may follow a feature over the edge


def read_tracks(path: str | Path, calibration: Calibration | None = None) -> Tracks:
    """Columns of the time in ns, an id, u and v in pixels, and perhaps their standard deviation, in any order of rows.

    Frames that a ``data.csv`` beside it lists are kept even if they have no tracks. With ``calibration``, the pixels
    are checked against its resolution.
    """
    rows = _rows(Path(path))
    ticks, values = rows.ticks(1.0), rows.values
    stamps, seen = np.unique(ticks), ~np.isnan(rows.vectors(rows.columns[1:3])[:, 0])
    if not seen.any():
        raise RecordingError(f"{path} has no pixels")
    ids, spread = values[:, :1], values[:, 3:]
    whole = (ids % 1 == 0) & (abs(ids) < 2**53)
    rows.refuse(seen[:, None] & ~whole, rows.columns, "the id must be a whole number, of at most 15 digits")
    positive = (spread > 0) & np.isfinite(spread)
    rows.refuse(seen[:, None] & ~positive, rows.columns[3:], "the standard deviation must be above zero")
    _check_repeats(rows.lines[seen], ticks[seen], ids[seen, 0], path)
    seen &= _within_image(rows, seen, calibration)
    stamps = _with_empty_frames(Path(path), stamps)
    kept = torch.from_numpy(values[seen])
    deviations = kept[:, 3].clone() if spread.size else None
    frames = np.searchsorted(stamps, ticks[seen])
    return Tracks(stamps, frames, ids[seen, 0].astype(np.int64), kept[:, 1:3].clone(), deviations)


def write_tracks(path: str | Path, tracks: Tracks) -> None:
    """The file that ``read_tracks`` reads, to a thousandth of a pixel. A frame with no tracks has no row."""
    columns = [tracks.stamps[tracks.frames], tracks.ids, *tracks.pixels.detach().T]
    header, form = "#timestamp [ns],id,u [px],v [px]", "%d,%d,%.3f,%.3f"
    if tracks.deviations is not None:
        columns, header, form = [*columns, tracks.deviations.detach()], header + ",sd [px]", form + ",%.4g"
    with atomic_write(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        file.write(header + "\n")
        file.writelines(form % row + "\n" for row in zip(*(x.tolist() for x in columns), strict=True))


def read_frames(path: Path) -> dict[int, str]:
    """The file's name for each stamp of a camera's ``data.csv``, in the order of time."""
    frames: dict[int, str] = {}
    repeats = []
    for number, line in enumerate(TextFile(path).lines(), 1):
        if (match := _FRAME.fullmatch(line)) and int(match[1]) < 2**63:
            name = match[2] or f"{match[1]}.png"
            if frames.setdefault(int(match[1]), name) != name:
                repeats.append(number)
        elif _DATA.search(line) and not COMMENT.match(line):
            raise RecordingError(
                f"{path}, line {number}: {shown(line.strip())} is not a time in whole nanoseconds and a file's name"
            )
    if repeats:
        warn(
            f"{path}, line {repeats[0]}: {len(repeats):,} image(s) were left out, as another has the same time"
        )
    frames = dict(sorted(frames.items()))
    if frames:
        limits.check_span(path, (max(frames) - min(frames)) / 1e9)
        _check_unit(path, np.array(list(frames)))
    return frames


def _rows(path: Path) -> Rows:
    """In the order of time, with the columns id, u, v and perhaps the deviation."""
    table, (time, *columns) = published_table(path, _COLUMNS, more=True)
    others = [k for k in range(table.layout.filled) if k not in (time, *columns)]
    if names := next((x for x in reversed(table.layout.headers) if len(x) >= table.layout.filled), None):
        # A tracker's score or a camera's number must not pass for a standard deviation.
        unread = [k for k in others if not re.match(_DEVIATION, names[k])]
        others = [k for k in others if k not in unread]
        if unread:
            warn(
                f"{path}: the column {shown(names[unread[0]])} was ignored; name a standard deviation sd [px]"
            )
    if len(others) > 1:
        raise RecordingError(
            f"{path} has too many columns; give time, id, u, v and perhaps one standard deviation"
        )
    rows = table.read([*columns, *others], time)
    clock = rows.clock
    assert clock is not None
    _check_unit(path, np.unique(clock.offsets))
    order = np.argsort(clock.offsets, kind="stable")
    start = float(clock.offsets[order[0]])
    clock = replace(clock, first=clock.first + Decimal(start), offsets=clock.offsets[order] - start)
    return replace(rows, values=rows.values[order], lines=rows.lines[order], clock=clock)


def _check_unit(path: Path, stamps: ndarray) -> None:
    if len(stamps) > 1 and (step := np.median(np.diff(stamps))) < _SHORTEST:
        raise RecordingError(
            f"{path}: the time rises by {step:.4g} from frame to frame; it must be in nanoseconds"
        )


def _check_repeats(lines: ndarray, ticks: ndarray, ids: ndarray, path: object) -> None:
    order = np.lexsort((ids, ticks))
    if (again := (np.diff(ticks[order]) == 0) & (np.diff(ids[order]) == 0)).any():
        first, second = order[again.argmax() :][:2]
        raise RecordingError(
            f"{path}, line {lines[second]}: the id {ids[first]:.0f} is at the time {ticks[first]} on line "
            f"{lines[first]} too; a feature has one row in each frame, and the times need all their digits"
        )


def _within_image(rows: Rows, seen: ndarray, calibration: Calibration | None) -> ndarray:
    pixels = rows.values[:, 1:3]
    rows.refuse(np.isinf(pixels), rows.columns[1:], "the pixel is infinite")
    if np.quantile(abs(pixels[seen]), 0.99) < 4:
        raise RecordingError(
            f"{rows.place()}: u and v are all near zero, as normalised coordinates are; give pixels of the image "
            "as it was taken"
        )
    if calibration is None:
        return seen
    outside = (abs(pixels / calibration.resolution - 0.5) > 0.5 + _MARGIN).any(axis=1)
    if outside.any():
        (u, v), (width, height) = pixels[outside.argmax()], calibration.resolution
        message = (
            f"{rows.place(rows.lines[outside.argmax()])}: the pixel ({u:g}, {v:g}) is far outside the calibration's "
            f"image of {width} × {height}, as are {outside.sum():,} in all"
        )
        if outside.sum() > 0.01 * seen.sum():
            raise RecordingError(
                f"{message}; give u to the right and v down, in the images that were calibrated"
            )
        warn(f"{message}, which were left out")
    return ~outside


def _with_empty_frames(path: Path, stamps: ndarray) -> ndarray:
    listing = path.with_name("data.csv")
    if path.name != "tracks.csv" or not listing.is_file() or not listing.stat().st_size:
        return stamps
    listed = np.array(list(read_frames(listing)), np.int64)
    if len(listed) and len(strange := np.setdiff1d(stamps, listed)):
        warn(f"{listing} lacks the time {strange[0]} of {path}, so only the frames with tracks were used")
    elif len(listed):
        # If the tracker took every other image, empty frames between would end each of its tracks.
        steps = np.diff(np.searchsorted(listed, stamps))
        return stamps if len(steps) > 2 and np.median(steps) > 1 else listed
    return stamps
