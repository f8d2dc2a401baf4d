"""The bookkeeping after a sample: the frontend's memory, refusals, padding and faults."""

import torch
from torch import Tensor

from ...symmetry import Sample, System
from ..maths.sensors import measured_sensors
from ..model import Model
from ..values import Carry, Row, named
from .correct import Correction
from .restart import count_refusals


def finish(
    model: Model,
    before: Carry,
    belief: Carry,
    row: Row,
    sample: Sample,
    correction: Correction,
    coarse: Tensor,
) -> Carry:
    belief = belief._replace(
        memory=model.any_frontend._review_outcome(model.system, belief.memory, sample, correction.outcome)
    )
    belief = count_refusals(belief, sample.measured, correction.scores.weight)
    belief = _held_over_padding(before, belief, row.valid)
    signals = torch.where(model.lacks_input(row.input), 0, row.input.sum()) + sample.context.sum()
    if row.context is not None:  # it may be missing only where the outputs are
        needed = measured_sensors(row.output, model.signature.sensors).any() | model.needs_context
        signals = signals + torch.where(needed, row.context.sum(), 0)
    raw = model.signature.sensors == model.system.signature.sensors  # a frontend's own sensors are its affair
    wrapped = correction.wrapped & raw
    return _count_faults(model.system, belief, signals, coarse, wrapped)


def _held_over_padding(before: Carry, belief: Carry, valid: Tensor | None) -> Carry:
    if valid is None:
        return belief
    changed = {name: new for name, new in named(belief).items() if new is not getattr(before, name)}
    return belief._replace(
        **{name: torch.where(valid, new, getattr(before, name)) for name, new in changed.items()}
    )


def _count_faults(system: System, belief: Carry, signals: Tensor, coarse: Tensor, wrapped: Tensor) -> Carry:
    """Count the rows since each kind of fault first happened, which tells the place with no pass over the results."""
    variances = belief.covariance.diagonal()
    total = system.act(belief.observer, belief.origin).sum() + variances.sum() + signals
    sound = total.isfinite() & (variances > 0).all()
    faults = torch.stack([~sound, coarse, system.has_run_off(belief.observer), wrapped])
    return belief._replace(faults=belief.faults.detach() + (faults | (belief.faults > 0)))
