"""What the simulators of bodies in space share."""

import torch
from torch import Generator, Tensor
from torch.nn.functional import normalize

from ...groups import SO3
from ...systems.sphere import turn_back
from .signals import Waves, white_noise

_ROTATIONS = SO3()


def tumble(runs: int, rate: float, times: Tensor, generator: Generator) -> tuple[Tensor, Tensor]:
    """Smooth random attitudes from the identity, ``(runs, T, 4)``, and their exact body rates."""
    waves = Waves.random((runs, 3), rate, generator)
    angle = waves.integral(times)
    return _ROTATIONS.exp(angle), _ROTATIONS.dexp(-angle, waves(times))


def noisy_bearings(vectors: Tensor, level: float, dt: float, generator: Generator) -> Tensor:
    """Unit vectors along ``vectors``, turned by white noise about each axis."""
    error = white_noise(vectors.shape, level, dt, generator)
    return turn_back(_ROTATIONS.exp(error), normalize(vectors, dim=-1))


def turned_aside(vectors: Tensor, angle: Tensor, towards: Tensor) -> Tensor:
    """Each vector turned by exactly its ``angle``, in the plane that it spans with ``towards``."""
    axis = normalize(torch.linalg.cross(vectors, towards), dim=-1)
    return _ROTATIONS.rotate(_ROTATIONS.exp(angle * axis), vectors)
