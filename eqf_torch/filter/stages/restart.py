"""Starting afresh: when the gate has run out of patience, or the system or its frontend says so.

A gate alone would shut out, for good, every sample that contradicts a wrong estimate.
"""

from collections.abc import Iterator, Sequence

import torch
from torch import Tensor

from ...hints import when
from ...symmetry import Sample, System
from ...symmetry.algebra import block_diagonal, diagonal_blocks, eye
from ...symmetry.moment import starts_afresh
from ...symmetry.signals import Restart
from ..maths.covariance import as_matrix
from ..maths.sensors import per_copy
from ..model import Model
from ..values import Carry, Move


def restart(belief: Carry, restarts: Sequence[Restart]) -> tuple[Carry, list[Move]]:
    """The belief after those that are due."""
    moves = []
    for now, observer, jacobian, noise in restarts:
        covariance, masks = belief.covariance, jacobian.dtype == torch.bool
        move = Move(jacobian if masks else jacobian.to(covariance.dtype), noise.to(covariance.dtype))
        belief = belief._replace(
            observer=when(now, observer, belief.observer), covariance=when(now, move(covariance), covariance)
        )
        taken = jacobian | ~now if masks else when(now, move.jacobian, eye(len(noise), covariance))
        moves.append(Move(taken, when(now, move.noise, torch.zeros_like(covariance))))
    return belief, moves


def at_guess(model: Model, belief: Carry, guess: Tensor, lost: Tensor) -> Restart:
    """The copies that are `lost` move to the guess, and have their Σ₀ again."""
    system = model.system
    # The origin stays, since the earlier samples' observers are relative to it.
    observer = per_copy(lost, system.reach(belief.origin, guess), belief.observer)
    initial = as_matrix(model.initial_covariance.precise().to(belief.covariance.dtype), system.dim)
    initial = block_diagonal(per_copy(lost, diagonal_blocks(initial, system.parts)))
    return Restart(lost.any(), observer, per_copy(~lost, lost.new_ones(system.dim), False), initial)


def fresh_starts(system: System, belief: Carry, sample: Sample) -> Iterator[Restart]:
    """The system's `fresh_start`, if it has one."""
    state = system.act(belief.observer, belief.origin)
    if starts_afresh(system) and (fresh := system.fresh_start(state, sample)):
        observer = system.reach(belief.origin, fresh.state)
        yield Restart(fresh.now & belief.has_started(system).all(), observer, fresh.kept, fresh.covariance)


def count_refusals(belief: Carry, measured: Tensor, weight: Tensor) -> Carry:
    if belief.refusals is None:
        return belief
    seen, used = (mask.reshape(len(belief.refusals), -1).any(-1) for mask in (measured, weight > 0))
    return belief._replace(refusals=torch.where(used, 0, belief.refusals.detach() + seen))
