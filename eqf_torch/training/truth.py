"""An estimate against the ground truth, sample by sample."""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from ..filter import Estimate
from ..symmetry.algebra import diagonal_blocks
from .batch import Batch, in_float64, widened

ErrorFunction = Callable[[Tensor, Tensor], Tensor]


class Samples(NamedTuple):
    """Values whose first axis is the recording, and a mask over their leading axes of those that count."""

    values: Tensor
    mask: Tensor

    def mean(self) -> Tensor:
        """For each recording, `(B,)`; zero for one with nothing to count."""
        mask = self.mask.expand_as(self.values)
        return torch.where(mask, self.values, 0).flatten(1).sum(1) / mask.flatten(1).sum(1).clamp(min=1)


def _scored(estimate: Estimate, batch: Batch) -> tuple[Tensor, Tensor]:
    if batch.truth is None or batch.scored is None:
        raise ValueError(f"{batch.names[0]} has no ground truth; train on the innovations (loss=likelihood)")
    return batch.truth, batch.scored & estimate.started.reshape(batch.scored.shape)


def errors(
    estimate: Estimate, batch: Batch, function: ErrorFunction | None = None, predicted: bool = False
) -> Samples:
    """The error vectors, by the system's `error` unless another function is given. Zero where not scored."""
    system, (truth, mask) = estimate.system, _scored(estimate, batch)
    state = estimate.predicted_state if predicted else estimate.state
    try:
        error = (function or system.error)(state, truth).reshape(*mask.shape, -1)
    except (RuntimeError, IndexError) as failure:
        raise ValueError(
            f"the truth of {batch.names[0]}, {tuple(truth.shape[mask.ndim :])} a sample, cannot be compared "
            f"with a state of {type(system).__name__}: {failure}"
        ) from failure
    if function is None and not batch.true_heading.all():
        tilt_error: ErrorFunction | None = getattr(system, "tilt_error", None)
        if tilt_error is None:
            raise ValueError(f"a truth has no heading, and {type(system).__name__} defines no tilt_error")
        error = torch.where(widened(batch.true_heading, error), error, tilt_error(state, truth))
    return Samples(torch.where(mask[..., None], error, 0), mask)


def distances(
    estimate: Estimate, batch: Batch, function: ErrorFunction | None = None, predicted: bool = False
) -> Samples:
    error, mask = errors(estimate, batch, function, predicted)
    return Samples(torch.linalg.vector_norm(error, dim=-1), mask)


class Surprise(NamedTuple):
    """The terms of a Gaussian density: εᵀΣ⁻¹ε, log det Σ and the dimension."""

    nees: Tensor
    log_determinant: Tensor
    dof: Tensor
    mask: Tensor


def surprise(estimate: Estimate, batch: Batch, in_chart: bool | None = None) -> Surprise:
    """How unlikely the truth is, in the filter's chart or in the coordinates of the system's `error`.

    By default the chart is used if the truth is a whole state. Each copy in a joint system stands alone.
    """
    truth, mask = _scored(estimate, batch)
    parts = estimate.system.parts
    whole = truth.shape == estimate.state.shape and bool(batch.true_heading.all())
    error = errors(estimate, batch).values
    # An error with more numbers than the state has dimensions, as between unit vectors, has no density.
    singular = error.shape[-1] > estimate.system.dim // parts
    if singular or (whole if in_chart is None else in_chart):
        error = estimate.chart_error(torch.where(widened(mask, truth), truth, torch.nan))
        error = error.reshape(*mask.shape, -1)
        covariance = diagonal_blocks(estimate.covariance, parts) if parts > 1 else estimate.covariance
    else:
        covariance = estimate.error_covariance()

    # Few samples may be scored, so only those are factorised.
    error, covariance = in_float64(error[mask]), in_float64(covariance[mask])
    used = torch.ones_like(error, dtype=torch.bool)
    used[:, -1] = widened(batch.true_heading, mask).expand_as(mask)[mask].to(error.device)
    identity = torch.eye(error.shape[-1], device=error.device)
    factor, failed = torch.linalg.cholesky_ex(
        torch.where(used[:, None] & used[..., None], covariance, identity)
    )
    white = torch.linalg.solve_triangular(factor, (error * used)[..., None], upper=False)
    nees = torch.where(failed == 0, white.square().sum((-2, -1)), torch.nan)
    terms = nees, 2 * factor.diagonal(dim1=-2, dim2=-1).log().sum(-1), used.sum(-1)
    blank = truth.new_zeros(mask.shape)
    nees, log_determinant, dof = (
        blank.masked_scatter(mask, term.to(truth.dtype).to(truth.device)) for term in terms
    )
    return Surprise(nees, log_determinant, dof, mask)
