"""The figures that a run reports."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence

import torch
from torch import Tensor

from ..filter import EqF, Estimate
from ..pipeline import Pipeline
from ..recordings import Recording
from ..recordings.outages import Outages
from ..symmetry import System
from .batch import Batch, Stretch
from .data import grouped
from .losses import Loss
from .truth import ErrorFunction, Samples, distances, surprise

_STATISTICS: dict[str, Callable[[Tensor], Tensor]] = {
    "mean": torch.mean,
    "rms": lambda values: values.square().mean().sqrt(),
    "median": lambda values: (values.median() - (-values).median()) / 2,
    "max": torch.max,
}


class Metric:
    """A statistic of some value of each sample. Subclass this, set `keep` and write `samples`.

    Args:
        statistic: "mean", "rms", "median" or "max".
        per_recording: take it in each recording and average those, in place of pooling all samples.
        scale: multiplies the result, such as 57.29578 for degrees.
    """

    keep: frozenset[str] = frozenset({"state"})
    needs_truth: bool = True
    outages: Outages | None = None
    """What to hide from the filter for this metric."""

    def __init__(self, statistic: str = "mean", per_recording: bool = False, scale: float = 1.0) -> None:
        if statistic not in _STATISTICS:
            raise ValueError(f"statistic is {statistic!r}; use one of {', '.join(_STATISTICS)}")
        self.statistic, self.per_recording, self.scale = statistic, per_recording, scale

    def samples(self, estimate: Estimate, batch: Batch) -> tuple[Tensor, Tensor]:
        """The values, with the recording as their first axis, and a mask, or how often each one counts."""
        raise NotImplementedError(f"{type(self).__name__} must define samples(estimate, batch)")

    def unit_for(self, system: System) -> str:
        """The unit of the figure, for plots; empty if it has none or it is not known."""
        return ""

    def summarise(self, recordings: Sequence[Tensor]) -> float:
        """The figure, from the values that count in each recording; NaN if there are none."""
        groups = [values for values in recordings if len(values)]
        if not groups:
            return math.nan
        groups = groups if self.per_recording else [torch.cat(groups)]
        return self.scale * float(
            torch.stack([_STATISTICS[self.statistic](group) for group in groups]).mean()
        )


class ErrorMetric(Metric):
    """The size of the system's `error`, or of another function of the state and the truth."""

    def __init__(
        self,
        statistic: str = "rms",
        per_recording: bool = False,
        scale: float = 1.0,
        error: ErrorFunction | None = None,
    ) -> None:
        super().__init__(statistic, per_recording, scale)
        self.error = error

    def samples(self, estimate: Estimate, batch: Batch) -> Samples:
        return distances(estimate, batch, self.error)

    def unit_for(self, system: System) -> str:
        return system.error_unit if self.error is None and self.scale == 1 else ""


class Nees(Metric):
    """NEES for each dimension, which is 1 on average if Σ is honest."""

    keep = frozenset({"state", "observer", "covariance"})

    def samples(self, estimate: Estimate, batch: Batch) -> Samples:
        nees, _, dof, mask = surprise(estimate, batch)
        return Samples(nees / dof, mask)


class Nis(Metric):
    """NIS for each degree of freedom, which is 1 on average if the gains are right."""

    keep = frozenset({"nis", "dof"})
    needs_truth = False

    def samples(self, estimate: Estimate, batch: Batch) -> Samples:
        return Samples(estimate.nis / estimate.dof, batch.counted * estimate.dof)


class LogLikelihood(Metric):
    """The log-likelihood of the outputs, for each degree of freedom."""

    keep = frozenset({"log_likelihood", "dof"})
    needs_truth = False

    def samples(self, estimate: Estimate, batch: Batch) -> Samples:
        return Samples(estimate.sample_log_likelihood / estimate.dof, batch.counted * estimate.dof)

    def unit_for(self, system: System) -> str:
        return "nats"


def with_standard(metrics: Mapping[str, Metric | None] | None = None) -> dict[str, Metric]:
    """The standard metrics with others added, put in their place or, by None, taken out."""
    standard = {"rmse": ErrorMetric("rms"), "median": ErrorMetric("median"), "nees": Nees(), "nis": Nis()}
    merged = {**standard, "log_likelihood": LogLikelihood(), **(metrics or {})}
    return {name: metric for name, metric in merged.items() if metric is not None}


class Scores:
    """Collects metrics over batches. Those that need a truth are left out where there is none."""

    def __init__(self, metrics: Mapping[str, Metric]) -> None:
        self.metrics = metrics
        self.keep = frozenset().union(*(metric.keep for metric in metrics.values()))
        self.recordings: list[tuple[str, dict[str, Tensor]]] = []
        self.diverged = 0

    def add(self, eqf: EqF | Pipeline, batch: Batch, loss: Loss | None = None) -> Tensor | None:
        """Filter a batch and count it. A sequence that diverges is left out, and counted as that.

        It gives the `loss` of each recording too, if there is one and it applies.
        """
        keep = self.keep | (loss.keep if loss else frozenset())

        @functools.cache
        def run(outages: Outages | None) -> tuple[Estimate, Batch]:
            shown = batch.hiding(outages, eqf)
            estimate, rest = shown.run(eqf, keep)
            self.diverged += int(shown.live.sum() - rest.live.sum())
            return estimate, rest

        rows: list[dict[str, Tensor]] = [{} for _ in batch.names]
        for name, metric in self.metrics.items():
            if batch.truth is not None or not metric.needs_truth:
                values, mask = metric.samples(*run(metric.outages))
                for row, own, counts in zip(rows, values, mask.expand_as(values), strict=True):
                    row[name] = own.flatten().repeat_interleave(counts.flatten().long()).cpu().double()
        self.recordings += zip(batch.names, rows, strict=True)
        if loss is None or (batch.truth is None and loss.needs_truth):
            return None
        return loss(*run(loss.outages))

    def _summary(self, rows: Sequence[Mapping[str, Tensor]]) -> dict[str, float]:
        found = {name: [row[name] for row in rows if name in row] for name in self.metrics}
        return {name: self.metrics[name].summarise(values) for name, values in found.items() if values}

    def overall(self) -> dict[str, float]:
        return self._summary([row for _, row in self.recordings]) | {"diverged": self.diverged}

    def by_recording(self) -> dict[str, dict[str, float]]:
        return {name: self._summary([row]) for name, row in self.recordings}


@torch.no_grad()
def score(
    eqf: EqF | Pipeline, stretches: Sequence[Stretch], metrics: Mapping[str, Metric], batch_size: int
) -> Scores:
    scores, training = Scores(metrics), eqf.training
    eqf.eval()
    try:
        for group in grouped(stretches, batch_size):
            scores.add(eqf, Batch.of(group, eqf))
    finally:
        eqf.train(training)
    return scores


def evaluate(
    eqf: EqF | Pipeline,
    recordings: Sequence[Recording],
    metrics: Mapping[str, Metric | None] | None = None,
    batch_size: int = 16,
) -> dict[str, float]:
    """Score a filter: rmse, median, nees, nis, log_likelihood, any further `metrics`, and diverged.

    "diverged" is the number of sequences that did, which are left out of the other figures.
    """
    stretches = [Stretch(recording) for recording in recordings]
    return score(eqf, stretches, with_standard(metrics), batch_size).overall()
