"""GnssLogger's text file, which names the columns of each kind of row in a comment at the top."""

import re
from collections.abc import Iterator
from statistics import median_low

from ..tables.text import TextFile

TAGGED_HEADER = re.compile(r"#\s*((?:Uncal)?(?:Accel|Gyro|Mag)|Fix),(?=.*Millis)")
_CLOCKS = ("(?i)(?:utc|unix)TimeMillis", "(?i)elapsedRealtimeNanos")


def android_rows(text: TextFile) -> Iterator[tuple[str, list[str]]]:
    """The header and the rows of each kind, all on the satellites' clock.

    A fix has their UTC, and a sensor the phone's, which may be a second off. The time since boot is common to both.
    """
    lags = [
        int(cells[at[0]]) * 10**6 - int(cells[at[1]]) for tag, cells, at in _rows(text) if at and tag == "Fix"
    ]
    lag = median_low(lags or [0])
    for tag, cells, at in _rows(text):
        if at and lags:
            cells[at[0]] = "{}.{:06}".format(*divmod(int(cells[at[1]]) + lag, 10**6))
        yield tag, cells


def _rows(text: TextFile) -> Iterator[tuple[str, list[str], list[int]]]:
    """Each row's kind and cells, and the columns of its two clocks if it has both."""
    widths, clocks = {}, {}
    for line in text.lines():
        tag, *cells = line.strip("# \n").split(",")
        if TAGGED_HEADER.match(line):
            widths[tag] = len(cells)
            clocks[tag] = [k for form in _CLOCKS for k, name in enumerate(cells) if re.search(form, name)]
            yield tag, cells, []
        elif tag in widths and line.endswith("\n") and (tag != "Fix" or line.upper().startswith("FIX,GPS,")):
            cells = cells[: widths[tag]] + [""] * (widths[tag] - len(cells))
            both = sum(cells[k].lstrip("0").isdecimal() for k in clocks[tag]) == 2
            yield tag, cells, clocks[tag] * both
