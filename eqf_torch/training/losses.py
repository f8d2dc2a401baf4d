"""What training minimises. A loss gives one number for each recording or window of a batch."""

import math
from collections.abc import Mapping

import torch
from torch import Tensor

from ..filter import Estimate
from ..recordings.outages import Outages
from .batch import Batch
from .truth import ErrorFunction, Samples, distances, surprise


class Loss:
    """Subclass this, name in `keep` the results that are read, and write `__call__`."""

    keep: frozenset[str] = frozenset({"state"})
    needs_truth: bool = True
    outages: Outages | None = None
    """What to hide from the filter. The batch then has a second axis, of runs."""

    def __call__(self, estimate: Estimate, batch: Batch) -> Tensor:
        """`(B,)`, with zero for a recording that has nothing to score."""
        raise NotImplementedError(f"{type(self).__name__} must define __call__(estimate, batch)")


class StateError(Loss):
    """The size d of the error against the truth, over `scale`.

    Args:
        kind: "squared" is the mean of d², "rms" its root in each recording, and "log_rms" the logarithm of
            that, which has no unit and so adds well to a likelihood. "absolute" is the mean of d, and
            "log" is the mean of log(1 + d), which like a median gives little weight to large errors.
        scale: the unit of d.
        error: a function of the state and the truth, in place of the system's `error`.
        predicted: score the prediction, before each sample's correction.
    """

    predicted = False

    def __init__(
        self,
        kind: str = "rms",
        scale: float = 1.0,
        error: ErrorFunction | None = None,
        predicted: bool = False,
    ) -> None:
        if kind not in ("squared", "rms", "log_rms", "absolute", "log"):
            raise ValueError(f"kind is {kind!r}; use squared, rms, log_rms, absolute or log")
        if not scale > 0:
            raise ValueError(f"scale is {scale}; it must be positive")
        self.kind, self.scale, self.error = kind, scale, error
        if predicted:
            self.predicted, self.keep = True, self.keep | {"predicted_state"}

    def __call__(self, estimate: Estimate, batch: Batch) -> Tensor:
        return self.reduce(distances(estimate, batch, self.error, self.predicted))

    def reduce(self, sizes: Samples) -> Tensor:
        distance, mask = sizes.values / self.scale, sizes.mask
        if self.kind in ("absolute", "log"):
            return Samples(distance.log1p() if self.kind == "log" else distance, mask).mean()
        square = Samples(distance.square(), mask).mean()
        if self.kind == "squared":
            return square
        root = torch.where(square == 0, 1, square).sqrt()
        return root.log() if self.kind == "log_rms" else root * (square != 0)


class TruthNLL(Loss):
    """The negative log-density of the truth under the belief, for each dimension. It makes Σ honest.

    Args:
        in_chart: take it in the filter's chart, which needs a whole state as the truth, or else in the
            coordinates of the system's `error`. Those do not depend on the origin, so they are the default:
            in the chart, a learned origin can lower the loss just by shrinking the coordinates. The chart is
            used anyway if `error` has more numbers than the state has dimensions.
        tails: the degrees of freedom of a Student's t density in place of the Gaussian, to forgive outliers.
    """

    keep = frozenset({"state", "observer", "covariance"})

    def __init__(self, in_chart: bool = False, tails: float | None = None) -> None:
        if tails is not None and not tails > 0:
            raise ValueError(f"tails is {tails}; it must be positive, or None for a Gaussian")
        self.in_chart, self.tails = in_chart, tails

    def __call__(self, estimate: Estimate, batch: Batch) -> Tensor:
        nees, log_determinant, dof, mask = surprise(estimate, batch, self.in_chart)
        twice = tempered(nees, dof, self.tails) + log_determinant
        return Samples(twice / dof.clamp(min=1) + math.log(2 * math.pi), mask).mean() / 2


class InnovationNLL(Loss):
    """The negative log-likelihood of the outputs, for each degree of freedom. It needs no ground truth.

    Args:
        tails: as for `TruthNLL`.
    """

    keep = frozenset({"log_likelihood", "nis", "dof"})
    needs_truth = False

    def __init__(self, tails: float | None = None) -> None:
        if tails is not None and not tails > 0:
            raise ValueError(f"tails is {tails}; it must be positive, or None for a Gaussian")
        self.tails = tails

    def __call__(self, estimate: Estimate, batch: Batch) -> Tensor:
        total, count = self.totals(estimate, batch)
        return total / count.clamp(min=1)

    def totals(self, estimate: Estimate, batch: Batch) -> tuple[Tensor, Tensor]:
        """The sum over each recording, and its degrees of freedom."""
        nis, dof = estimate.nis, estimate.dof
        values = (tempered(nis, dof, self.tails) - nis) / 2 - estimate.sample_log_likelihood
        total, count = (torch.where(batch.counted, x, 0).flatten(1).sum(1) for x in (values, dof))
        return total, count


class WeightedSum(Loss):
    """Several losses by name, each times its entry in `weights`, or 1."""

    def __init__(self, weights: Mapping[str, float] | None = None, **losses: Loss) -> None:
        weights = weights or {}
        if unknown := weights.keys() - losses.keys():
            raise ValueError(f"weights names {min(unknown)!r}, but the losses are {', '.join(losses)}")
        self.terms = [(weight, loss) for name, loss in losses.items() if (weight := weights.get(name, 1.0))]
        if not self.terms:
            raise ValueError("a weighted sum needs a loss whose weight is not zero")
        self.keep = frozenset().union(*(loss.keep for _, loss in self.terms))
        self.needs_truth = any(loss.needs_truth for _, loss in self.terms)
        schedules = {loss.outages for _, loss in self.terms} - {None}
        if len(schedules) > 1:
            raise ValueError("the losses of a sum share one run of the filter, so give them the same outages")
        self.outages = next(iter(schedules), None)

    def __call__(self, estimate: Estimate, batch: Batch) -> Tensor:
        return torch.stack([weight * loss(estimate, batch) for weight, loss in self.terms]).sum(0)


def tempered(square: Tensor, dof: Tensor | int, tails: float | None) -> Tensor:
    """What stands for the squared Mahalanobis distance in a Student's t density, apart from a constant."""
    return square if tails is None else (tails + dof) * torch.log1p(square / tails)
