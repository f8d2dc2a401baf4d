"""The first state of a visual-inertial filter, from the seconds that follow it.

At a steady velocity nothing shows the size of the world, and a filter that starts there is wrong by a factor until the
first turn. So it runs over the opening of the log, and then back over the same rows to where it began.
"""

from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from ...filter import Belief, EqF
from ...models.body import ROTATIONS, about_vertical, angle_of, levelling
from ...models.fusion import MOTION
from ...models.supervision.start import GIVEN
from ..recording import Recording

_ROOM = 3.0  # times the deviations that a pass ends with, since the next meets the same evidence
_SLIGHT = 1e-8  # the factor on the variance of what is known by definition
_BACKWARDS = (-1, -1, -1, 1, 1, 1)


@torch.no_grad()
def first_estimate(eqf: EqF, recording: Recording, seconds: float = 30.0) -> dict[str, Tensor]:
    """`origin` and `initial_covariance` for a call on these `visual_signals`, found in their first `seconds`.

    It is empty if the filter diverges on them.
    """
    ahead = recording[: int((recording.times - recording.times[0] <= seconds).sum())]
    inputs = (ahead.inputs * ahead.inputs.new_tensor(_BACKWARDS)).flip(0).roll(1, 0)
    back = replace(ahead, times=-ahead.times.flip(0), inputs=inputs, outputs=ahead.outputs.flip(0))
    back.inputs[0], start = back.inputs[1], dict[str, Any]()
    for part in (ahead, back):
        estimate = eqf(part.times, part.inputs, part.outputs, keep="state", on_divergence="flag", **start)
        if estimate.diverged:
            return {}
        start = _reversed(eqf.system, estimate.state[-1], estimate.belief)
    return start


def _reversed(system: Any, state: Tensor, belief: Belief) -> dict[str, Tensor]:
    """The start of a pass in the other direction of time, at the origin of a world of its own."""
    blocks, found = system.first_blocks(state), system.blocks(state)
    variances = system.layout.split_chart(_ROOM**2 * belief.covariance.diagonal().to(state.dtype))
    factors = {key: torch.ones_like(x) for key, x in variances.items()}
    up = ROTATIONS.rotate(ROTATIONS.inverse(found["rotation"]), state.new_tensor([0, 0, 1]))
    rotation = levelling(up)
    rotation = ROTATIONS.compose(
        about_vertical(-angle_of(ROTATIONS.rotate(rotation, state.new_tensor([1, 0, 0])))), rotation
    )
    turn = ROTATIONS.compose(rotation, ROTATIONS.inverse(found["rotation"]))
    blocks |= {"rotation": rotation, "velocity": -ROTATIONS.rotate(turn, found["velocity"])}
    tilt = variances["rotation"][:2].mean() / GIVEN["rotation"] ** 2
    factors["rotation"] = torch.stack([tilt, tilt, 0 * tilt + _SLIGHT])
    factors["velocity"] = factors["velocity"] * variances["velocity"].mean() / GIVEN["velocity"] ** 2
    factors["position"] = factors["position"] * _SLIGHT
    for key, name in system.estimated(MOTION):
        blocks[key] = -found[key] if name == "gyro_bias" else found[key]
        factors[key] = (variances[key] / system.motion.first_deviation(name) ** 2).clamp(max=1)
    if (key := f"{system.camera}.log_range") in blocks:
        blocks[key] = found[key]
    return {"origin": system.layout.join(blocks), "initial_covariance": system.layout.vector(factors, state)}
