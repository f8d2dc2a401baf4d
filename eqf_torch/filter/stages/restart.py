"""Starting afresh, when the gate has run out of patience or the system says so.

A gate alone would shut out, for good, every sample that contradicts a wrong estimate.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from ...hints import when
from ...symmetry import Sample, System
from ...symmetry.algebra import block_diagonal, diagonal_blocks
from ...symmetry.moment import starts_afresh
from ..maths.covariance import as_matrix, symmetric
from ..maths.sensors import per_part
from ..model import Model
from ..values import Carry
from .predict import Prediction


class Restart(NamedTuple):
    lost: Tensor
    """Which parts start afresh at this sample."""
    covariance: Tensor
    """Their Σ₀, with zeros for the other parts."""


def restart(model: Model, belief: Carry, guess: Tensor, ready: Tensor) -> tuple[Carry, Restart]:
    """Move to the guess those parts that are `ready` and out of patience, and forget what Σ says of them."""
    assert belief.refusals is not None and model.patience
    system, lost = model.system, ready & (belief.refusals >= model.patience)
    # The origin stays, since the earlier samples' observers are relative to it.
    observer = per_part(lost, system.reach(belief.origin, guess), belief.observer)
    initial = as_matrix(model.initial_covariance.precise().to(belief.covariance.dtype), system.dim)
    initial = block_diagonal(per_part(lost, diagonal_blocks(initial, system.parts)))
    kept = per_part(~lost, per_part(~lost, belief.covariance).mT)
    observer, covariance = (
        when(lost.any(), observer, belief.observer),
        when(lost.any(), symmetric(kept + initial), belief.covariance),
    )
    return belief._replace(observer=observer, covariance=covariance), Restart(lost, initial)


def overrule(
    system: System, belief: Carry, prediction: Prediction, sample: Sample
) -> tuple[Carry, Prediction]:
    """Put the system's `fresh_start`, if it has one now, in place of the prediction."""
    if not starts_afresh(system):
        return belief, prediction
    fresh = system.fresh_start(system.act(belief.observer, belief.origin), sample)
    if fresh is None:
        return belief, prediction
    now = fresh.now if belief.started is None else fresh.now & belief.started.all()
    kept, added = fresh.kept[:, None], fresh.covariance.to(belief.covariance.dtype)
    belief = belief._replace(
        observer=when(now, system.reach(belief.origin, fresh.state), belief.observer),
        covariance=when(
            now, symmetric(torch.where(kept & kept.mT, belief.covariance, 0) + added), belief.covariance
        ),
    )
    transition = torch.where(kept | ~now, prediction.transition, 0)
    return belief, prediction._replace(transition=transition, added=when(now, added, torch.zeros_like(added)))


def count_refusals(belief: Carry, measured: Tensor, weight: Tensor) -> Carry:
    if belief.refusals is None:
        return belief
    seen, used = (mask.reshape(len(belief.refusals), -1).any(-1) for mask in (measured, weight > 0))
    return belief._replace(refusals=torch.where(used, 0, belief.refusals.detach() + seen))
