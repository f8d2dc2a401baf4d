"""The bookkeeping after a sample: the frontend's memory, health, refusals, padding and faults."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from ...hints import when
from ...symmetry import Sample, Sensor, System
from ...symmetry.signals import Condition
from ..health.monitor import Seen
from ..maths.sensors import measured_sensors
from ..model import Model
from ..values import Carry, Row, named
from .correct import Correction
from .restart import count_refusals

_GROSS = 6.0  # deviations


def finish(
    model: Model,
    before: Carry,
    belief: Carry,
    row: Row,
    sample: Sample,
    correction: Correction,
    coarse: Tensor,
    propagated: Tensor,
) -> Carry:
    belief = belief._replace(
        memory=model.any_frontend._review_outcome(model.system, belief.memory, sample, correction.outcome)
    )
    if belief.noise_memory is not None:
        variance = correction.outcome.variance
        surprise = correction.residual * torch.where(variance > 0, variance, 1).rsqrt()
        memory = model.any_noise.remember(belief.noise_memory, sample, surprise.to(row.input.dtype))
        belief = belief._replace(noise_memory=memory)
    if model.health is not None:
        belief = belief._replace(health=_monitored(model, before, belief, row, sample, correction))
    belief = count_refusals(belief, sample.measured, correction.scores.weight)
    belief = _held_over_padding(before, belief, row.valid)
    signals = torch.where(model.lacks_input(row.input), 0, row.input.sum())
    signals = signals + when(sample.measured.any() | model.needs_context, sample.context.sum(), 0)
    if row.context is not None:  # it may be missing only where the outputs are
        needed = measured_sensors(row.output, model.signature.sensors).any() | model.needs_context
        signals = signals + torch.where(needed, row.context.sum(), 0)
    raw = model.signature.sensors == model.system.signature.sensors  # a frontend's own sensors are its affair
    wrapped = correction.wrapped & raw
    return _count_faults(model.system, belief, signals, coarse, wrapped, propagated)


def _monitored(
    model: Model, before: Carry, belief: Carry, row: Row, sample: Sample, correction: Correction
) -> Tensor:
    system, scores, dtype = model.system, correction.scores, row.input.dtype
    assert model.health is not None and scores.sensor_nis is not None
    none, started = torch.zeros_like(sample.measured), belief.has_started(system)
    reset = none.any()
    if model.patience and before.refusals is not None:
        reset = (system.can_start(sample) & (before.refusals >= model.patience)).any()
    allowance = (0.0 if system.has_likelihood else math.inf,) * len(none)
    known = Condition(started.any(), reset, sample.output, allowance, none, none)
    residual, variance = correction.residual.to(dtype), correction.outcome.variance.to(dtype)
    sampled = ~model.lacks_input(row.input)
    seen = Seen(
        sample.interval,
        row.input,
        sampled,
        correction.compared,
        scores.weight,
        _typical_nis(system.signature.sensors, scores.sensor_nis, residual, variance),
        residual,
        variance,
    )
    condition = model.any_frontend._condition(system, belief.memory, sample, known)
    return model.health(system.signature, belief.health, Seen(*map(Tensor.detach, seen)), condition)


def _typical_nis(sensors: Sequence[Sensor], nis: Tensor, residual: Tensor, variance: Tensor) -> Tensor:
    """Among copies a few are always wrong, and some are missing. This is as if all were there, and none gross."""
    each, dofs = list(nis), [sensor.dof for sensor in sensors]
    for k, (own, spread) in enumerate(zip(residual.split(dofs), variance.split(dofs), strict=True)):
        if sensors[k].copies > 1:
            squares = (own.square() / torch.where(spread > 0, spread, 1)).clamp(max=_GROSS**2)
            each[k] = dofs[k] * squares.sum() / (spread > 0).sum().clamp(min=1)
    return torch.stack(each)


def _held_over_padding(before: Carry, belief: Carry, valid: Tensor | None) -> Carry:
    if valid is None:
        return belief
    changed = {name: new for name, new in named(belief).items() if new is not getattr(before, name)}
    return belief._replace(
        **{name: torch.where(valid, new, getattr(before, name)) for name, new in changed.items()}
    )


def _count_faults(
    system: System, belief: Carry, signals: Tensor, coarse: Tensor, wrapped: Tensor, propagated: Tensor
) -> Carry:
    """Count the rows since each kind of fault first happened, which tells the place with no pass over the results."""
    variances = belief.covariance.diagonal()
    positive = when(propagated, variances.sum().isfinite() & (variances > 0).all(), True)
    sound = (system.act(belief.observer, belief.origin).sum() + signals).isfinite() & positive
    faults = torch.stack([~sound, coarse, system.has_run_off(belief.observer), wrapped])
    return belief._replace(faults=belief.faults.detach() + (faults | (belief.faults > 0)))
