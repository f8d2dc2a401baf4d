"""The largest recording that is read. Each limit is checked before the memory is taken."""

import errno
import math
import os
from pathlib import Path

from ..errors import Argument
from .recording import RecordingError

FILE_BYTES = 8 * 2**30
LINE_CHARACTERS = 100_000
SAMPLES = 50_000_000
VALUES = 1_000_000_000
SPAN_DAYS = 100  # float64 seconds resolve a nanosecond for 104 days


def check_file(path: Path) -> int:
    """The size in bytes of a file that exists, is not empty and is not too large."""
    size = path.stat().st_size
    if path.is_dir():
        raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR), str(path))
    if not path.is_file():
        raise RecordingError(f"{path} is a pipe or a device; save the recording to a file")
    if size == 0:
        raise RecordingError(f"{path} is empty")
    if size > FILE_BYTES:
        raise RecordingError(f"{path} has {size:,} bytes and the limit is {FILE_BYTES:,}; split it")
    return size


def check_size(path: str | Path, samples: int, width: int) -> None:
    """Refuse too many samples, or too many numbers in all."""
    if samples > SAMPLES:
        raise RecordingError(f"{path} has {samples:,} samples and the limit is {SAMPLES:,}; split it")
    if samples * width > VALUES:
        raise RecordingError(f"{path} has {samples * width:,} values and the limit is {VALUES:,}; split it")


def check_rate(rate: float) -> None:
    """Refuse a rate that gives no clock."""
    if not 0 < rate < math.inf:
        raise RecordingError(
            Argument("rate"), f" is {rate}; it must be a positive number of samples a second"
        )


def check_span(place: str | Path, seconds: float) -> None:
    """Refuse a clock that runs for too long, which is more often damaged than true."""
    if not abs(seconds) <= SPAN_DAYS * 86_400:
        raise RecordingError(
            f"{place}: the times span {abs(seconds) / 86_400:,.4g} days and the limit is {SPAN_DAYS}; "
            "check the times and their unit, or split the recording"
        )
