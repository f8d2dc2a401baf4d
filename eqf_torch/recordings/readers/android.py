"""GnssLogger's text file, which names the columns of each kind of row in a comment at the top."""

import re
from collections.abc import Iterator
from statistics import median_low

from ..tables.text import TextFile

TAGGED_HEADER = re.compile(r"\W*((?:Uncal)?(?:Accel|Gyro|Mag)|Fix),(?=.*Millis)")
_UTC, _SINCE_BOOT = re.compile("(?i)(?:utc|unix)timemillis"), re.compile("(?i)elapsedRealtimeNanos")


def android_rows(text: TextFile) -> Iterator[tuple[str, list[str]]]:
    """The header and the rows of each kind, all on the satellites' clock.

    A fix has their UTC, and a sensor the phone's, which may be a second off. The time since boot is common to both.
    """
    lags = [x[1] * 10**6 - x[2] for tag, _, x in _rows(text, ("Fix",)) if x]
    lag, seen = median_low(lags) if lags else None, set()
    for tag, (header, cells), times in _rows(text):
        if tag not in seen:
            seen.add(tag)
            yield tag, header
        if times and lag is not None:
            cells[times[0]] = "{}.{:06}".format(*divmod(times[2] + lag, 10**6))
        yield tag, cells


def _rows(
    text: TextFile, tags: tuple[str, ...] = ("",)
) -> Iterator[tuple[str, tuple[list[str], list[str]], tuple[int, int, int] | None]]:
    """Each row's kind, its header and cells, and if it has both clocks, the column of its UTC and the two times."""
    headers: dict[str, tuple[list[str], list[int]]] = {}
    for line in text.lines():
        tag, *cells = line.strip("# \n").split(",")
        if TAGGED_HEADER.match(line):
            clocks = [k for form in (_UTC, _SINCE_BOOT) for k, name in enumerate(cells) if form.search(name)]
            headers[tag] = cells, clocks
        elif tag in headers and tag.startswith(tags) and line.endswith("\n") and cells:
            header, clocks = headers[tag]
            cells = cells[: len(header)] + [""] * (len(header) - len(cells))
            times = [int(cells[k]) for k in clocks if cells[k].strip().isdecimal()]
            if tag != "Fix" or cells[0].strip().upper() == "GPS":
                yield tag, (header, cells), (clocks[0], *times) if len(times) == 2 and all(times) else None
