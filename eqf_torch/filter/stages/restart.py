"""Starting a part afresh. A gate alone would shut out, for good, every sample that contradicts a wrong estimate."""

from typing import NamedTuple

import torch
from torch import Tensor

from ...symmetry.algebra import block_diagonal, diagonal_blocks
from ..maths.covariance import as_matrix
from ..maths.sensors import per_part
from ..model import Model
from ..values import Carry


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
    return belief._replace(observer=observer, covariance=kept + initial), Restart(lost, initial)


def count_refusals(belief: Carry, measured: Tensor, weight: Tensor) -> Carry:
    if belief.refusals is None:
        return belief
    seen, used = (mask.reshape(len(belief.refusals), -1).any(-1) for mask in (measured, weight > 0))
    return belief._replace(refusals=torch.where(used, 0, belief.refusals.detach() + seen))
