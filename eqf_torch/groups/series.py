"""Even functions of an angle θ, taken as functions of θ² so that they are smooth at zero.

Their closed forms are 0/0 there and their derivatives cancel badly nearby, so a Taylor series stands in.
"""

import torch
from torch import Tensor


def _polynomial(x: Tensor, *coefficients: float) -> Tensor:
    value = coefficients[-1] * x
    for coefficient in coefficients[-2:0:-1]:
        value = (value + coefficient) * x
    return value + coefficients[0]


def _near_zero(square: Tensor, scale: float = 1.0) -> tuple[Tensor, Tensor]:
    """Where the series is exact to rounding, and a θ² that keeps the unused closed form finite there."""
    small = square < scale * (0.005 if square.dtype == torch.float64 else 0.5)
    return small, torch.where(small, 1.0, square)


def half_angle(square: Tensor) -> tuple[Tensor, Tensor]:
    """cos(θ/2) and sin(θ/2) / θ."""
    small, safe = _near_zero(square)
    angle = safe.sqrt()
    half = 0.5 * angle
    return (
        torch.where(small, _polynomial(square, 1, -1 / 8, 1 / 384, -1 / 46080), half.cos()),
        torch.where(small, _polynomial(square, 1 / 2, -1 / 48, 1 / 3840, -1 / 645120), half.sin() / angle),
    )


def sine_remainder(square: Tensor, cosine: Tensor, sine: Tensor) -> Tensor:
    """(θ - sin θ) / θ³, given the two results of `half_angle`."""
    small, safe = _near_zero(square)
    series = _polynomial(square, 1 / 6, -1 / 120, 1 / 5040, -1 / 362880)
    return torch.where(small, series, (1 - 2 * sine * cosine) / safe)


def cotangent_remainder(square: Tensor) -> Tensor:
    """(1 - (θ/2) cot(θ/2)) / θ²."""
    small, safe = _near_zero(square)
    half = 0.5 * safe.sqrt()
    series = _polynomial(square, 1 / 12, 1 / 720, 1 / 30240, 1 / 1209600)
    return torch.where(small, series, (1 - half * half.cos() / half.sin()) / safe)


def arctangent_ratio(square: Tensor) -> Tensor:
    """atan(t) / t, given t²."""
    small, safe = _near_zero(square, 1 / 16)
    root = safe.sqrt()
    return torch.where(small, _polynomial(square, 1, -1 / 3, 1 / 5, -1 / 7, 1 / 9), root.atan() / root)
