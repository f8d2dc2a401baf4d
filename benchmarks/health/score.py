"""How long an estimate is both trusted and wrong."""

from dataclasses import replace

import torch
from torch import Tensor

from eqf_torch import EqF, Estimate, Health, load
from eqf_torch.models.body import ROTATIONS
from eqf_torch.recordings import Recording

GRACE = 5.0  # s after a fault begins
_DEVIATIONS, _METRES, _DEGREES = 5.0, 10.0, 15.0


def monitored(name: str) -> EqF:
    eqf = load(name)
    eqf.health = Health()
    return eqf


@torch.no_grad()
def run(eqf: EqF, log: Recording) -> Estimate:
    return eqf(log.times, log.inputs, log.outputs, keep=("state", "covariance", "health"))


def with_truth(eqf: EqF, log: Recording) -> Recording:
    """Where there is none, the estimate without any fault stands for it, once that is trusted."""
    if log.truth is not None and log.truth[:, 0].isfinite().any():
        return log
    estimate = run(eqf, log)
    pose = eqf.system.pose(estimate.state)
    truth = torch.cat([eqf.system.position(estimate.state), pose.rotation, pose.velocity], 1)
    return replace(log, truth=truth.where(estimate.health.trusted[:, None], torch.nan))


def wrong(estimate: Estimate, log: Recording) -> Tensor:
    """Which rows are off by over five deviations along some axis, and by over 10 m or 15° along it."""
    system, state = estimate.system, estimate.state
    turn = ROTATIONS.log(ROTATIONS.compose(log.truth[:, 3:7], ROTATIONS.inverse(system.pose(state).rotation)))
    variances = system.pose_covariance(state, estimate.covariance).diagonal(dim1=1, dim2=2)
    # A heading that is unknown, and so far off, would pass for a tilt.
    up = ROTATIONS.rotate(ROTATIONS.exp(turn), turn.new_tensor([0, 0, 1]))
    tilt = up[:, 2:].clamp(-1, 1).acos()
    errors = torch.cat([tilt, turn[:, 2:], system.error(state, log.truth)], 1).abs()
    spread = torch.cat(
        [variances[:, :2].amax(1, keepdim=True), variances[:, 2:3], variances[:, 6:]], 1
    ).sqrt()
    least = errors.new_tensor([torch.pi * _DEGREES / 180] * 2 + [_METRES] * 3)
    return ((errors > _DEVIATIONS * spread) & (errors > least)).any(1)


def misled(estimate: Estimate, log: Recording, begin: float) -> float:
    """The seconds of rows that are trusted and wrong, from a little after the fault began."""
    counted = (log.times - log.times[0] > begin + GRACE) & log.inputs[:, 0].isfinite()
    return float((wrong(estimate, log) & estimate.health.trusted & counted).sum() * log.times.diff().median())
