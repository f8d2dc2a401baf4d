"""Sample times as intervals, and the rows that padding repeats or a long interval adds."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from ..checks import check_finite, first_true, place

NANOSECOND = 1e-9
SHORTEST_TICKS = 1000
"""Integer times closer than this are sample numbers or some other unit, not nanoseconds."""
MAX_ADDED_ROWS = 50_000_000
_SLACK = 1e-3  # of a step, so that rounding does not split an interval that equals max_step
_COARSEST = 0.02  # the largest rounding error of a time, as a share of the usual interval


class Intervals(NamedTuple):
    seconds: Tensor
    """Since the sample before, in float64."""
    shortest: float
    longest: float
    """Of those that lie between two samples, which the first does not unless a belief is carried."""


def intervals(
    times: Tensor, previous: Tensor | None, fresh: Tensor | None = None, labels: bool = False
) -> Intervals:
    """`previous` is the time of a carried belief, and `fresh` marks its sequences that have had no sample yet.

    Times that are only `labels`, as in discrete time, need only be in order.
    """
    carried = previous is not None
    integer = not times.is_floating_point()
    if integer and times.dtype != torch.int64:
        raise TypeError(f"times is {times.dtype}; give seconds as floats or nanoseconds as int64")
    exact = times if integer else times.double()
    before = exact[..., :1]
    if previous is not None:
        if previous.is_floating_point() == integer and previous.any():
            raise TypeError(
                f"times is {times.dtype} but the belief's time is {previous.dtype}; keep to one kind"
            )
        known = previous.to(exact.dtype)[..., None]
        before = (
            torch.broadcast_tensors(known, before)[0]
            if fresh is None
            else torch.where(fresh[..., None], before, known)
        )
        exact = exact.expand(*before.shape[:-1], -1)
    steps = exact.diff(prepend=before)
    between = steps if carried or times.shape[-1] == 1 else steps[..., 1:]
    shortest, longest = map(float, between.detach().aminmax())
    if not (shortest >= 0 and longest < math.inf):
        _explain_disorder(times, times.diff(), steps[..., :1])
    if integer:
        if 0 < longest < SHORTEST_TICKS and not labels:
            raise ValueError(
                f"times is int64, which means nanoseconds, yet no two are more than {longest:.0f} apart; "
                "give seconds as floats"
            )
        return Intervals(steps.double() * NANOSECOND, shortest * NANOSECOND, longest * NANOSECOND)
    if times.dtype != torch.float64 and not labels:
        _check_resolution(
            times.detach(),
            steps.detach(),
            carried,
            "keep times in float64 seconds or int64 nanoseconds from the start",
        )
    return Intervals(steps, shortest, longest)


def seconds(times: Tensor, steps: Tensor, dtype: torch.dtype) -> Tensor:
    """The times as a system is given them."""
    exact = times.double() * (1 if times.is_floating_point() else NANOSECOND)
    if dtype != torch.float64:
        advice = (
            "the system reads it in the filter's dtype, so count time from the start, or use a float64 filter"
        )
        _check_resolution(exact.detach().to(dtype), steps.detach(), False, advice)
    return exact


def _explain_disorder(times: Tensor, rest: Tensor, first: Tensor) -> None:
    check_finite("times", times, "times must be finite; mark padding with lengths=")
    if (rest < 0).any():
        *sequence, step = first_true(rest < 0)
        later, earlier = (*sequence, step + 1), (*sequence, step)
        raise ValueError(
            f"{place('times', later)} = {times[later].item()} is before {place('times', earlier)} = "
            f"{times[earlier].item()}; samples must be in time order"
        )
    index = first_true(~(first >= 0))
    raise ValueError(
        f"{place('times', index)} = {times[..., :1].expand_as(first)[index].item()} is before the belief's "
        "time; samples must be in time order"
    )


def _check_resolution(times: Tensor, steps: Tensor, carried: bool, advice: str) -> None:
    largest = times.abs().amax(-1).double()
    spacing = torch.finfo(times.dtype).eps * largest.clamp(min=1e-30).log2().floor().exp2()
    usual = torch.where(steps > 0, steps, torch.nan).nanmedian(-1).values
    if carried or times.shape[-1] > 1:
        # All equal: perhaps they really are, unless rounding could have done it.
        usual = usual.nan_to_num(0.05)
    coarse = spacing / 2 > _COARSEST * usual
    if coarse.any():
        index = first_true(coarse)
        raise ValueError(
            f"{place('times', index)} is {times.dtype} and reaches {largest.expand_as(coarse)[index]:.6g} s, where "
            f"it resolves only {spacing.expand_as(coarse)[index]:.3g} s, too coarse for its steps; {advice}"
        )


def take(values: Tensor, index: Tensor) -> Tensor:
    """Pick along time. `index` is `(*batch, T)`, and `values` has as many batch axes, and then any others."""
    axis = index.ndim - 1
    if values.shape[axis] == 1:
        return values
    return torch.take_along_dim(values, index.reshape(*index.shape, *[1] * (values.ndim - index.ndim)), axis)


class Subdivision(NamedTuple):
    """Rows of the time loop. Each tensor is `(*batch, rows)`, except `position`."""

    source: Tensor
    """The sample at the end of this row's interval."""
    pieces: Tensor
    remaining: Tensor
    """Rows to go before that sample; negative in the padding that evens out the batch."""
    position: Tensor
    """The row of each sample, `(*batch, T)`."""


def subdivide(steps: Tensor, max_step: float, sequences: int) -> Subdivision | None:
    """Split each interval into equal pieces of at most `max_step`; None when none is that long."""
    steps = steps.detach()
    if fits(float(steps.max()), max_step):
        return None
    pieces = pieces_of(steps, max_step)
    rows = float(pieces.sum(-1).max())
    if (rows - steps.shape[-1]) * sequences > MAX_ADDED_ROWS:
        index = first_true(steps == steps.max())
        raise ValueError(
            f"{place('times', index)} comes {steps[index]:.6g} s after the sample before, and pieces of "
            f"max_step={max_step} s would add over {MAX_ADDED_ROWS:,} steps; check that times are in seconds, "
            "split the recording, or raise the integrator's max_step"
        )
    position = pieces.long().cumsum(-1).contiguous() - 1
    row = torch.arange(int(rows), device=steps.device).expand(*steps.shape[:-1], -1).contiguous()
    source = torch.searchsorted(position, row).clamp(max=steps.shape[-1] - 1)
    return Subdivision(source, pieces.gather(-1, source), position.gather(-1, source) - row, position)


def pieces_of(interval: Tensor, max_step: float) -> Tensor:
    return (interval / max_step - _SLACK).ceil().clamp(min=1)


def fits(interval: float, max_step: float) -> bool:
    return interval <= max_step * (1 + _SLACK)
