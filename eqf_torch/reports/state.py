"""The columns, plot and score of a system that has none of its own."""

from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np
import torch
from torch import Tensor

from ..filter import EqF, Estimate
from ..recordings import Recording
from ..recordings.writer import clock_ns
from ..symmetry import System
from ..symmetry.names import Name, Readout
from .panels import Curve
from .reporter import NO_SCORE, Reporter, Table, counted, deviations

_MOST_PANELS = 12


class StateReporter(Reporter):
    """A row for each sample, or for each sighting of a landmark: the state, then standard deviations.

    Those are of each named number, or of the system's `error` if the state has no names.
    """

    flags: ClassVar[dict[str, Any]] = {
        "--every-sample": {
            "action": "store_true",
            "help": "write landmarks at every sample, not only when sighted",
        },
    }

    def __init__(self, eqf: EqF, every_sample: bool = False) -> None:
        super().__init__(eqf)
        self._every_sample, self._readout = every_sample, Readout(self.system)
        self._errors: list[Tensor] = []

    def begin(self, recording: Recording) -> str:
        self._labels = np.array(recording.labels or range(sum(recording.copies)), dtype=np.int64)
        if recording.signals and not recording.outputs.shape[-1]:
            return f"{', '.join(recording.signals)}; {super().begin(recording)}"
        what = f"sightings of {len(self._labels)} landmarks" if recording.copies else "with a measurement"
        return f"{int(recording.outputs.isfinite().any(-1).sum()):,} {what}; {super().begin(recording)}"

    def add(self, part: Recording, estimate: Estimate) -> Table:
        named, read = self._readout.names, self._readout
        started = estimate.started if self.system.parts > 1 else estimate.started[..., 0]
        spread = deviations(estimate.covariance_of(read) if named else estimate.error_covariance())
        state, spread, started = (self._by_copy(values) for values in (estimate.state, spread, started))
        truth = part.truth if part.truth is None or part.copies else part.truth[None]
        if truth is not None:
            errors = self._distance(state, truth).masked_fill(~started, torch.nan)
            self._errors.append(errors[counted(part, errors)])
        value, spread = (
            x.reshape(*started.shape, -1).masked_fill(~started[..., None], torch.nan)
            for x in (read(state), spread)
        )

        shown = torch.ones_like(started)
        if part.copies:
            shown = started if self._every_sample else part.outputs.isfinite().any(-1)
        sample, copy = shown.T.nonzero().T
        names = named or [Name(f"state_{k}") for k in range(value.shape[-1])]
        columns = {"landmark": self._labels[copy.numpy()]} if part.copies else {}
        columns |= {name: x for (name, _), x in zip(names, value[copy, sample].numpy().T, strict=True)}
        columns |= {
            f"sd_{named[k].name if named else k}": x for k, x in enumerate(spread[copy, sample].numpy().T)
        }

        def curves() -> Iterator[Curve]:
            blank = value * np.nan
            true = read(truth) if truth is not None and truth.shape == state.shape else blank
            lines = torch.stack([value, spread if spread.shape == value.shape else blank, true])
            error = str(Name("error", self.system.error_unit))
            for index, rows in enumerate(shown):
                label, times = (
                    f"landmark {self._labels[index]}" if part.copies else "",
                    part.times[rows].numpy(),
                )
                for k, name in enumerate(names[:_MOST_PANELS]):
                    yield Curve(str(name), label, times, *lines[:, index, rows, k].numpy())
                if truth is not None:
                    yield Curve(error, label, times, errors[index, rows].numpy())

        return Table(clock_ns(part)[sample.numpy()], columns, curves)

    def score(self) -> str | None:
        """The median, mean and RMS length of the system's error, if there is ground truth."""
        if not self._errors:
            return None
        errors = torch.cat(self._errors).numpy()
        if not len(errors):
            return NO_SCORE
        scores = {"median": np.median(errors), "mean": errors.mean(), "RMS": np.sqrt((errors**2).mean())}
        figures = (f"{name} {x:.3g} {self.system.error_unit}".strip() for name, x in scores.items())
        return f"Error over {len(errors):,} estimates: {', '.join(figures)}"

    def _by_copy(self, values: Tensor) -> Tensor:
        """``(copies, T, ...)``, from the layout of a joint filter, of independent ones or of a single one."""
        if self.system.parts > 1:
            return values.transpose(0, 1)[: len(self._labels)]
        return values if self.recording.copies else values[None]

    def _distance(self, state: Tensor, truth: Tensor) -> Tensor:
        system = getattr(self.system, "part", self.system)
        if truth.shape != state.shape and type(system).error is System.error:
            raise ValueError(
                f"{self.recording.sources[0]} has {truth[0, 0].numel()} truth columns, but a state has "
                f"{state[0, 0].numel()} numbers; mend them, or leave them out with --columns truth="
            )
        with torch.no_grad():
            return system.error(state, truth).norm(dim=-1)
