"""Orientation errors as BROAD scores them (Laidig, Caruso, Cereatti and Seel, Data 6(7), 2021)."""

import math

import torch
from torch import Tensor

from ...groups import SO3

_ROTATIONS = SO3()


def heading_and_tilt(rotation: Tensor) -> tuple[Tensor, Tensor]:
    """ψ, `(...)`, and t, `(..., 2)`, such that the rotation is exp(ψ up) exp(t₀ east + t₁ north)."""
    w, _, _, z = torch.where(rotation[..., :1] < 0, -rotation, rotation).unbind(-1)
    heading = 2 * torch.atan2(z, torch.where((w == 0) & (z == 0), 1, w))
    undo = _ROTATIONS.exp(torch.nn.functional.pad(-heading[..., None], (2, 0)))
    return heading, _ROTATIONS.log(_ROTATIONS.compose(undo, rotation))[..., :2]


def attitude_errors(quaternion: Tensor, truth: Tensor) -> Tensor:
    """The total, heading and inclination errors in radians, `(..., 3)`; NaN where the truth is.

    Both arguments are wxyz quaternions from the sensor to a world whose z is up, or states of `Attitude`.
    """
    for name, value in {"quaternion": quaternion, "truth": truth}.items():
        if value.shape[-1:] not in ((4,), (11,)):
            raise ValueError(f"{name} has shape {tuple(value.shape)}; give wxyz quaternions, (..., 4)")
    error = _ROTATIONS.compose(quaternion[..., :4], _ROTATIONS.inverse(truth[..., :4]))
    w, x, y, z = error.abs().unbind(-1)
    tilt = torch.hypot(x, y)
    halves = torch.atan2(torch.hypot(tilt, z), w), torch.atan2(z, w), torch.atan2(tilt, torch.hypot(w, z))
    return 2 * torch.stack(halves, -1)


def attitude_score(quaternion: Tensor, truth: Tensor, scored: Tensor | None = None) -> dict[str, float]:
    """The RMS "total", "heading" and "inclination" errors of one recording in degrees, with no alignment.

    A sample counts if its truth is finite and it is `scored`. If none does, the figures are NaN.
    """
    errors = attitude_errors(quaternion.detach(), truth)
    counts = truth[..., :4].isfinite().all(-1).expand(errors.shape[:-1])
    rms = errors[counts if scored is None else counts & scored].square().mean(0).sqrt()
    return dict(zip(("total", "heading", "inclination"), map(math.degrees, rms.tolist()), strict=True))
