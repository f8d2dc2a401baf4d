"""Using another project's reader, which may be missing, and may raise or print anything."""

import importlib
import io
import mmap
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any

import numpy as np

from ...recording import RecordingError


def library(name: str, source: object) -> Any:
    """A module of the ``robots`` extra."""
    try:
        return importlib.import_module(name)
    except ImportError:
        raise RecordingError(
            f"{source} is read with {name.partition('.')[0]}, which is not installed; "
            'it comes with the extra: pip install "eqf-torch[robots]"'
        ) from None


@contextmanager
def damage(source: object, what: str, advice: str = "") -> Iterator[None]:
    """Turn whatever a parser runs into to one error."""
    try:
        with np.errstate(invalid="ignore"):
            yield
    except (RecordingError, MemoryError, PermissionError, Warning):
        raise
    except Exception as error:
        reason = str(error)[:200] or type(error).__name__
        raise RecordingError(
            f"{source} is cut short or damaged, or is not {what} ({reason}){advice}"
        ) from None


@contextmanager
def mapped(path: Path) -> Iterator[mmap.mmap]:
    """The bytes of a file of any size."""
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        yield data


class _Nowhere(io.TextIOBase):
    def write(self, text: str) -> int:
        return len(text)


@contextmanager
def quietly() -> Iterator[None]:
    """Drop what a parser prints, which may be a line for each damaged byte."""
    with redirect_stdout(_Nowhere()), redirect_stderr(_Nowhere()):  # type: ignore[type-var]
        yield
