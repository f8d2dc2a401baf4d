"""Directions in space, for the systems that SO(3) turns."""

import torch
from torch import Tensor

from ..groups import SO3
from ..groups.tensors import cross, dot

_ROTATIONS = SO3()


def unit(vector: Tensor) -> Tensor:
    return vector * dot(vector, vector).rsqrt()


def turn_back(rotation: Tensor, vector: Tensor) -> Tensor:
    """Rᵀ x."""
    return _ROTATIONS.rotate(_ROTATIONS.inverse(rotation), vector)


def tangent_axes(vector: Tensor) -> Tensor:
    """Two orthonormal columns across `vector`: the x and y axes, carried there the short way from z."""
    x, y, z = unit(vector).split(1, -1)
    zero = torch.zeros_like(z)
    # No choice is smooth on the whole sphere. This one jumps only on a small circle about -z.
    turn = torch.where(z > -0.9, torch.cat([1 + z, -y, x, zero], -1), torch.cat([-y, 1 - z, zero, x], -1))
    return _ROTATIONS.matrix(unit(turn))[..., :2]


def shortest_turn(start: Tensor, end: Tensor) -> Tensor:
    """The smallest rotation that points `start` along `end`, as a quaternion."""
    start, end = torch.broadcast_tensors(unit(start), unit(end))
    between = start + end
    turn = torch.cat([dot(between, between) / 2, cross(start, between)], -1)
    half_turn = torch.cat([torch.zeros_like(start[..., :1]), tangent_axes(start)[..., 0]], -1)
    return unit(torch.where(dot(between, between) < torch.finfo(start.dtype).eps, half_turn, turn))
