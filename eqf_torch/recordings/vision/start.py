"""The first state of a visual-inertial filter, from the seconds that follow it.

At a steady velocity nothing shows the size of the world, and a filter that starts there is wrong by a factor until the
first turn. So it runs over the opening of the log, and then back over the same rows to where it began.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from ...filter import Belief, EqF
from ...models.body import ROTATIONS, about_vertical, angle_of, levelling
from ...models.component import Blocks
from ...models.fusion import MOTION
from ...models.supervision.start import ANY_SPEED, GIVEN
from ..recording import Recording

_ROOM = 3.0  # times the deviations that a pass ends with, since the next meets the same evidence
_SLIGHT = 1e-8  # the factor on the variance of what is known by definition
_LEVELLING = 2.0  # s of the accelerometer
_TILT = 0.1  # rad, by which their mean may miss the vertical
_BACKWARDS = (-1, -1, -1, 1, 1, 1)


@torch.no_grad()
def first_estimate(eqf: EqF, recording: Recording, seconds: float = 30.0) -> dict[str, Any]:
    """`origin` and `initial_covariance` for a call on these `visual_signals`, found in their first `seconds`.

    It is empty if the filter diverges on them.
    """
    ahead = recording[: int((recording.times - recording.times[0] <= seconds).sum())]
    inputs = (ahead.inputs * ahead.inputs.new_tensor(_BACKWARDS)).flip(0).roll(1, 0)
    back = replace(ahead, times=-ahead.times.flip(0), inputs=inputs, outputs=ahead.outputs.flip(0))
    back.inputs[0], system = back.inputs[1], eqf.system
    like = ahead.inputs.to(eqf.dtype)
    up = like[ahead.times - ahead.times[0] <= _LEVELLING, 3:].nanmean(0)
    if not up.isfinite().all():
        return {}
    start = _start(system, {"rotation": levelling(up)}, {"rotation": _TILT**2, "velocity": ANY_SPEED**2})
    for part in (ahead, back):
        estimate = eqf(part.times, part.inputs, part.outputs, keep="state", on_divergence="flag", **start)
        if estimate.diverged:
            return {}
        start = _reversed(system, estimate.state[-1], estimate.belief)
    return start


def _reversed(system: Any, state: Tensor, belief: Belief) -> dict[str, Any]:
    """The start of a pass in the other direction of time."""
    found, spread = system.blocks(state), _ROOM**2 * belief.covariance.diagonal().to(state.dtype)
    spread, own = system.layout.split_chart(spread), [key for key, _ in system.estimated(MOTION)]
    blocks = {key: found[key] for key in ("rotation", "velocity", f"{system.camera}.log_range", *own)}
    blocks |= {key: -found[key] for key in ("velocity", f"{MOTION}.gyro_bias") if key in found}
    variances = {"rotation": spread["rotation"][:2].mean(), "velocity": spread["velocity"].mean()}
    return _start(system, blocks, variances | {key: spread[key] for key in own})


def _start(system: Any, blocks: Blocks, variances: Mapping[str, Any]) -> dict[str, Any]:
    """At the origin of a world of its own, facing x. `initial_covariance` is a factor on the usual variances."""
    like = blocks["rotation"]
    blocks = system.first_blocks(like) | blocks
    turn = about_vertical(-angle_of(ROTATIONS.rotate(like, like.new_tensor([1, 0, 0]))))
    blocks |= {
        "rotation": ROTATIONS.compose(turn, like),
        "velocity": ROTATIONS.rotate(turn, blocks["velocity"]),
    }
    factors = system.layout.split_chart(like.new_ones(system.dim))
    for key in ("rotation", "velocity"):
        factors[key] *= variances[key] / GIVEN[key] ** 2
    factors["rotation"][2], factors["position"][:] = _SLIGHT, _SLIGHT
    for key, name in system.estimated(MOTION):
        if key in variances:
            factors[key] = (variances[key] / system.motion.first_deviation(name) ** 2).clamp(max=1)
    return {"origin": system.layout.join(blocks), "initial_covariance": system.layout.vector(factors, like)}
