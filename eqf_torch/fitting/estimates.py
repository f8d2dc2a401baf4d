"""The final estimates of the blocks of a composed system, with errors that allow for faults of the model."""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from ..filter import EqF
from ..models import Block, Composed
from ..models.body import ROTATIONS, to_angles, unit
from ..models.supervision.revision import LEAST
from ..recordings import Recording
from .score import run

_CHECKS = 16
"""How often an estimate is looked at on its way, to see whether it has moved more than it said it would."""
_TRUNCATION = 0.03
"""The share of a delay by which it is misjudged, since the motion is taken back at a steady acceleration."""


class Point(NamedTuple):
    state: Tensor
    covariance: Tensor
    memory: Tensor


def path_of(eqf: EqF, recording: Recording) -> list[Point]:
    """At even steps; or nothing, if the filter fails."""
    path, belief, size = [], None, -(-len(recording) // _CHECKS)
    for first in range(0, len(recording), size):
        estimate = run(eqf, recording[first : first + size], belief)
        if estimate.diverged:
            return []
        belief = estimate.belief.detach()
        path.append(
            Point(eqf.system.act(belief.observer, belief.origin), belief.covariance, belief._carry["memory"])
        )
    return path


def final_estimate(system: Composed, key: str, block: Block, path: Sequence[Point]) -> tuple[Tensor, Tensor]:
    """With its standard error.

    An estimate should move from one time to the next by as much as its variance falls. Where the model is not quite
    right it moves by more, and the error is raised to match.
    """
    rows = system.layout.rows[key]
    values = torch.stack([system.blocks(x.state)[key] for x in path])
    covariances = torch.stack([x.covariance[rows, rows] for x in path])
    if block.direction:
        across = torch.eye(3) - unit(values)[:, :, None] * unit(values)[:, None]
        values, covariances = (
            unit(values),
            across @ covariances @ across / values.square().sum(1)[:, None, None],
        )
    variances = covariances.diagonal(dim1=1, dim2=2)
    if block.rotation:
        moves = ROTATIONS.log(ROTATIONS.compose(values[1:], ROTATIONS.inverse(values[:-1])))
        values, variances = to_angles(values), _of_angles(values[-1], covariances)
    else:
        moves = values.diff(dim=0)
    own = covariances.diagonal(dim1=1, dim2=2)
    expected = (own[:-1] - own[1:]).abs() + own[1:] / _CHECKS + LEAST**2
    excess = (
        (moves.square() / expected)[_CHECKS // 4 :].mean().nan_to_num(1).clamp(min=1) if block.lasts else 1
    )
    truncation = _TRUNCATION * values[-1] * key.endswith(".delay")
    return values[-1], (variances[-1] * excess + truncation.square()).sqrt()


def _of_angles(rotation: Tensor, covariances: Tensor) -> Tensor:
    """The variances of the roll, the pitch and the yaw, from covariances of a turn."""
    with torch.enable_grad():
        slopes = torch.autograd.functional.jacobian(
            lambda turn: to_angles(ROTATIONS.compose(ROTATIONS.first_order_exp(turn), rotation)),
            rotation.new_zeros(3),
        )
    return (slopes @ covariances @ slopes.mT).diagonal(dim1=1, dim2=2)
