"""Learning without ground truth: hide stretches of a sensor, and score the estimate against what was hidden.

A system whose frontend changes the outputs, or whose outputs are not in a unit to score by, defines
`miss(state, output, context)`: how far N states are from N raw rows, `(N, k)`. Each row has a reading of a scored
sensor, and NaN for what was not measured. With `miss_covariance(state, covariance)`, `(N, k, k)`, Σ can be
scored too.
"""

import math
from functools import partial

import torch
from torch import Tensor
from torch.func import vmap

from ..filter import Delay, Estimate
from ..recordings.outages import Outages
from ..symmetry import Sample, System
from ..symmetry.moment import at, reads
from .batch import Batch, Hidden, in_float64
from .losses import StateError, tempered
from .metrics import Metric
from .truth import Samples


def _hidden(batch: Batch) -> Hidden:
    if batch.hidden is None:
        raise ValueError(
            "nothing was hidden in this batch; run the filter on batch.hiding(loss.outages, eqf)"
        )
    return batch.hidden


def misses(estimate: Estimate, batch: Batch) -> tuple[Tensor, Tensor]:
    """How far the estimate is from each of the N hidden readings that count, `(N, k)`, and where those are."""
    system, hidden = estimate.system, _hidden(batch)
    started = estimate.started if system.parts > 1 else estimate.started[..., :1]
    known = hidden.scored & started.repeat_interleave(hidden.scored.shape[-1] // system.parts, -1)
    mask = known.any(-1) & batch.counted

    def rows(values: Tensor) -> Tensor:
        return values.expand(*mask.shape, -1)[mask]

    state, output = estimate.state[mask], rows(hidden.outputs)
    context = output[:, :0] if batch.context is None else rows(batch.context)
    if hasattr(system, "miss"):
        return system.miss(state, output, context), mask  # type: ignore[operator]
    own, input = system.signature, rows(batch.inputs)
    needs_input = hidden.delay is not None or "input" in reads(system)
    if (output.shape[1], context.shape[1]) != (own.output_dim, own.context_dim) or (
        needs_input and input.shape[1] != own.input_dim
    ):
        raise ValueError(
            f"the frontend changes the signals, so {type(system).__name__} must define "
            "miss(state, output, context) to be scored against hidden ones"
        )
    if not len(state):
        return output + state.sum(), mask
    time = rows(batch.times[..., None].to(state.dtype).to(state.device))[:, 0]
    each = vmap(partial(_residual, system, hidden.delay))
    return each(state, time, input, output, context, known[mask]), mask


def _residual(
    system: System,
    delay: Delay | None,
    state: Tensor,
    time: Tensor,
    input: Tensor,
    output: Tensor,
    context: Tensor,
    known: Tensor,
) -> Tensor:
    """y - ŷ of one row, as each sensor takes it, and zero where it is not `known`."""
    if delay is None:
        predicted = at(system, time=time, input=input).output(state, context)
    else:
        sample = Sample(0 * time, input, output, known, context)
        predicted = delay.output(system, state, sample, time, input.new_zeros(len(delay()), len(input)))
    sensors = system.signature.sensors
    pairs = (
        x.split([sensor.dim for sensor in sensors])
        for x in (torch.where(known, output, predicted), predicted)
    )
    return torch.where(
        known, torch.cat([s.difference(*pair) for s, *pair in zip(sensors, *pairs, strict=True)]), 0
    )


def _scattered(values: Tensor, mask: Tensor) -> Samples:
    return Samples(values.new_zeros(mask.shape).masked_scatter(mask, values), mask)


class OutageError(StateError):
    """The size of the error against readings that the filter was not shown. It needs no ground truth.

    Training puts the outages at random, and validation on the schedule.

    Args:
        outages: what to hide, and when.
        kind, scale: as for `StateError`.
        honesty: the weight of the readings' negative log-density, for a system with `miss_covariance`.
        tails: the degrees of freedom of a Student's t in place of that Gaussian.
    """

    needs_truth = False

    def __init__(
        self,
        outages: Outages,
        kind: str = "log_rms",
        scale: float = 1.0,
        honesty: float = 0.0,
        tails: float | None = None,
    ) -> None:
        super().__init__(kind, scale)
        if not honesty >= 0 or (tails is not None and not tails > 0):
            raise ValueError(
                f"honesty is {honesty} and tails is {tails}; neither may be negative, nor tails zero"
            )
        self.outages, self.honesty, self.tails = outages, honesty, tails
        self.keep = frozenset({"state", "covariance"} if honesty else {"state"})

    def __call__(self, estimate: Estimate, batch: Batch) -> Tensor:
        miss, mask = misses(estimate, batch)
        loss = self.reduce(_scattered(torch.linalg.vector_norm(miss, dim=-1), mask))
        if not self.honesty:
            return loss
        if not hasattr(estimate.system, "miss_covariance"):
            raise ValueError(
                f"honesty needs {type(estimate.system).__name__}.miss_covariance; without one, leave it at 0 and "
                "add the likelihood, as loss=outage does"
            )
        covariance = estimate.system.miss_covariance(estimate.state[mask], estimate.covariance[mask])  # type: ignore[operator]
        factor, failed = torch.linalg.cholesky_ex(in_float64(covariance))
        square = (
            torch.linalg.solve_triangular(factor, in_float64(miss)[..., None], upper=False)
            .square()
            .sum((1, 2))
        )
        size = miss.shape[-1]
        twice = tempered(square, size, self.tails) + 2 * factor.diagonal(dim1=1, dim2=2).log().sum(-1)
        density = torch.where(failed == 0, twice / size + math.log(2 * math.pi), torch.nan) / 2
        return loss + self.honesty * _scattered(density.to(loss.dtype).to(loss.device), mask).mean()


class Drift(Metric):
    """The error at the last hidden reading of each whole outage; by default its RMS."""

    needs_truth = False

    def __init__(
        self, outages: Outages, statistic: str = "rms", per_recording: bool = False, scale: float = 1.0
    ) -> None:
        super().__init__(statistic, per_recording, scale)
        self.outages = outages

    def samples(self, estimate: Estimate, batch: Batch) -> Samples:
        miss, mask = misses(estimate, batch)
        distance, _ = _scattered(torch.linalg.vector_norm(miss, dim=-1), mask)
        return Samples(distance, mask & _hidden(batch).last)
