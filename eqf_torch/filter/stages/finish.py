"""The bookkeeping after a sample: refusals, padding and faults."""

import torch
from torch import Tensor

from ...symmetry import Sample, System
from ..model import Model
from ..values import Carry, Row, Scores, named
from .restart import count_refusals


def finish(
    model: Model, before: Carry, belief: Carry, row: Row, sample: Sample, scores: Scores, coarse: Tensor
) -> Carry:
    belief = count_refusals(belief, sample.measured, scores.weight)
    belief = _held_over_padding(before, belief, row.valid)
    return _count_faults(model.system, belief, row.input.sum() + sample.context.sum(), coarse)


def _held_over_padding(before: Carry, belief: Carry, valid: Tensor | None) -> Carry:
    if valid is None:
        return belief
    changed = {name: new for name, new in named(belief).items() if new is not getattr(before, name)}
    return belief._replace(
        **{name: torch.where(valid, new, getattr(before, name)) for name, new in changed.items()}
    )


def _count_faults(system: System, belief: Carry, signals: Tensor, coarse: Tensor) -> Carry:
    """Count the rows since each kind of fault first happened, which tells the place with no pass over the results."""
    variances = belief.covariance.diagonal()
    total = system.act(belief.observer, belief.origin).sum() + variances.sum() + signals
    sound = total.isfinite() & (variances > 0).all()
    faults = torch.stack([~sound, coarse, system.has_run_off(belief.observer)])
    return belief._replace(faults=belief.faults.detach() + (faults | (belief.faults > 0)))
