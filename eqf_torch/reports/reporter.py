"""What the commands read, write, score and draw for a system."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

from numpy import ndarray
from torch import Tensor

from ..filter import EqF, Estimate
from ..recordings import Recording
from ..recordings.writer import csv_output
from .findings import Findings, Words
from .panels import Curve, Panels

NO_SCORE = "No score: no sample that counts has ground truth"


class Table(NamedTuple):
    """The rows for one chunk of a run, and the means to draw it."""

    ticks: ndarray
    """The time of each row, in int64 nanoseconds on the file's clock."""
    columns: dict[str, ndarray]
    """NaN is written as an empty cell."""
    curves: Callable[[], Iterable[Curve]] = tuple


class Reporter:
    """Subclass this and write `add`. One is made for each recording, so it may remember what it has seen.

    `eqf-run` calls the methods in the order in which they stand here. `eqf-train` uses `reading`, `prepare`
    and `assess`.
    """

    flags: ClassVar[Mapping[str, Mapping[str, Any]]] = {}
    """Flags of `eqf-run`, each with its arguments for argparse. Those that are given reach `__init__` by name."""
    keep: ClassVar[tuple[str, ...]] = ("state", "covariance", "observer")
    """The results that `add` reads."""
    words = Words()
    """How the summary of the filter's health speaks of its input and its sensors."""
    monitored: ClassVar[bool] = True
    """Whether `eqf-run` gives the filter a `Health`, if it has none."""
    recording: Recording
    refit: Callable[[Recording], EqF] | None = None

    def __init__(self, eqf: EqF) -> None:
        self.eqf, self.system = eqf, eqf.system

    @property
    def reading(self) -> Mapping[str, Any]:
        """Options for `read_recording`, under those of the user."""
        return {}

    @property
    def aids(self) -> Collection[str]:
        """Those of `read_csv` that the filter uses."""
        return self.reading.get("aids", ())

    def remedy(self, refused: Recording) -> str | None:
        """How to read a recording that the reader has found implausible."""
        return None

    def suited(self, recording: Recording) -> EqF:
        """The filter for a recording as it was read. If it is another, that gets a reporter of its own."""
        return self.eqf

    def prepare(self, recording: Recording) -> Recording:
        """The recording as the filter takes it, from the recording as it was read."""
        return recording

    def begin(self, recording: Recording) -> str:
        """Meet the whole recording that will be filtered, and say what is in it."""
        self.recording = recording
        return "no ground truth" if recording.truth is None else "with ground truth"

    def take(self, eqf: EqF, refit: Callable[[Recording], EqF]) -> None:
        """Report on this filter, which was fitted to the recording. `refit` does the same for another."""
        self.eqf, self.system, self.refit = eqf, eqf.system, refit

    def first_call(self) -> Mapping[str, Tensor]:
        """Arguments with which the filter starts, such as `origin`, unless the user gives that."""
        return {}

    @contextmanager
    def output(self, path: Path) -> Iterator[Callable[[Table], None]]:
        """Open the file, and give the function that appends a table to it."""
        with csv_output(path) as file:
            yield lambda table: file.write(table.ticks, table.columns)

    def add(self, part: Recording, estimate: Estimate) -> Table:
        """The rows of the next chunk."""
        raise NotImplementedError(f"{type(self).__name__} must define add(part, estimate)")

    def advice(self, findings: Findings) -> Iterable[str]:
        """Warnings, beyond the faults that were found, of what may be wrong with the log or the model."""
        return ()

    def score(self) -> str | None:
        """The closing line, if there is anything to score."""
        return None

    def plot_title(self) -> str:
        """What the plot shows. The filter's name and the recording's are added below it."""
        return f"Estimated state of {type(getattr(self.system, 'part', self.system)).__name__}"

    def draw(self, figure: Any, panels: Panels) -> None:
        """Fill a Matplotlib figure. `panels` holds the curves of every table."""
        figure.set_size_inches(10, 1 + 2.2 * len(panels))
        panels.draw(figure)

    def assess(self, recordings: Sequence[tuple[Recording, int]]) -> dict[str, float]:
        """Further figures for the table that closes training.

        Each recording is prepared, and comes with the first of its samples that was not trained on.
        """
        return {}

    def example(self) -> Recording | None:
        """A short prepared recording in which the filter starts and meets every sensor, for an export's self-test.

        None leaves it to a simulation of the system.
        """
        return None


def deviations(covariance: Tensor) -> Tensor:
    return covariance.detach().diagonal(dim1=-2, dim2=-1).clamp_min(0).sqrt()


def trusted_column(estimate: Estimate, rows: Tensor | slice = slice(None)) -> dict[str, ndarray]:
    return {"trusted": estimate.health.trusted[rows].long().numpy()} if estimate.monitored else {}


def counted(chunk: Recording, errors: Tensor) -> Tensor:
    """Which errors count in a score."""
    return errors.isfinite() if chunk.scored is None else errors.isfinite() & chunk.scored
