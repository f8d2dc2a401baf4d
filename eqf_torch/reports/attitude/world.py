"""The world frame in which an orientation is written."""

import math

import numpy as np
import torch
from numpy import ndarray
from torch import Tensor

from ...groups import SO3

_ROTATIONS = SO3()
_HALF = math.sqrt(0.5)
FRAMES = {"ENU": (1.0, 0.0, 0.0, 0.0), "NED": (0.0, -_HALF, -_HALF, 0.0), "NWU": (_HALF, 0.0, 0.0, -_HALF)}
"""The quaternion that takes east-north-up to each frame."""


def about_z(angle: float) -> Tensor:
    return torch.tensor([math.cos(angle / 2), 0, 0, math.sin(angle / 2)], dtype=torch.float64)


def world_turn(frame: str, declination: float) -> Tensor:
    """From the filter's world, whose north is magnetic, to this frame. `declination` is in degrees east."""
    turn = torch.tensor(FRAMES[frame], dtype=torch.float64)
    return _ROTATIONS.compose(turn, about_z(-math.radians(declination)))


def zeroed(turn: Tensor, first: Tensor) -> Tensor:
    """The turn after which the orientation `first` has no yaw."""
    yaw = roll_pitch_yaw(_ROTATIONS.compose(turn, first)[None].numpy())[2, 0]
    return _ROTATIONS.compose(about_z(-math.radians(yaw)), turn)


def roll_pitch_yaw(quaternions: ndarray) -> ndarray:
    """Degrees, `(3, T)`, for R = Rz(yaw) Ry(pitch) Rx(roll). SciPy would refuse the NaN in a truth's gaps.

    They come from half sums and differences, so the three still give the rotation at a pitch of ±90°.
    """
    w, x, y, z = quaternions.T
    total, difference = np.arctan2(z + x, w - y), np.arctan2(z - x, w + y)
    pitch = 2 * np.arctan2(np.hypot(w + y, z - x), np.hypot(w - y, z + x)) - np.pi / 2
    return (np.degrees([total - difference, pitch, total + difference]) + 180) % 360 - 180
