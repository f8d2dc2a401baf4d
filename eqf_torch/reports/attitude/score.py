"""The closing line of a run that has a true orientation."""

import math

import torch
from torch import Tensor

from ...groups import SO3
from ...systems import attitude_errors
from .world import about_z

_ROTATIONS = SO3()
_LEAST_OFFSET = math.radians(10)
_STEADIER = 4  # times the offset must exceed the heading's error about it, to count as constant
PARTS = ("total", "heading", "inclination")


def describe_errors(errors: Tensor, has_heading: bool, trusted: bool) -> str:
    """BROAD's score, from the rotations `(N, 4)` that take the truth to the estimate.

    A large and constant error in the heading is named. It is left out of the score only if it is about a whole number
    of quarter turns and the compass is `trusted`, since iron beside the sensor can cause one too.
    """
    opening, rms = f"RMS error over {len(errors):,} samples", _rms(errors)
    if not has_heading:
        return f"{opening}: inclination {rms[2]:.2f} deg"
    w, z = errors[:, 0], errors[:, 3]
    offset = math.atan2((2 * w * z).mean(), (w * w - z * z).mean())
    aligned = _rms(_ROTATIONS.compose(about_z(-offset), errors))
    if abs(offset) < max(_LEAST_OFFSET, _STEADIER * math.radians(aligned[1])):
        return f"{opening}: {_listed(rms)}"
    constant = f"a constant heading offset of {math.degrees(offset):.1f} deg"
    if trusted and abs(math.remainder(offset, math.pi / 2)) < _LEAST_OFFSET:
        return (
            f"{opening}: {_listed(aligned)}, without {constant} ({rms[0]:.2f} deg with it). "
            "The truth seems to have other axes, such as north-west-up"
        )
    return (
        f"{opening}: {_listed(rms)}. Without {constant} it would be {aligned[0]:.2f} deg; "
        "either the compass is off, or the truth has another north"
    )


def _rms(errors: Tensor) -> Tensor:
    identity = torch.tensor([1, 0, 0, 0], dtype=errors.dtype)
    return attitude_errors(errors, identity).square().mean(0).sqrt().rad2deg()


def _listed(rms: Tensor) -> str:
    return ", ".join(f"{name} {value:.2f} deg" for name, value in zip(PARTS, rms, strict=True))
