"""Quaternions inside a state, where q and -q are one rotation although their numbers are far apart."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import torch
from torch import Tensor

from ..hints import unit_length
from .algebra import eye

if TYPE_CHECKING:
    from .system import System

Places = list[list[int]]
"""For each quaternion, its four indices in the flattened state."""


@torch.no_grad()
def find_quaternions(system: System) -> Places:
    """They are the entries that a whole turn negates, while it leaves all others as they were."""
    group, origin = system.group, system.origin
    axes = eye(group.dim, origin)
    state = system.act(group.exp(0.3 * axes.sum(0).cumsum(0).sin()), origin)
    found = set()
    for turn in group.exp(2 * math.pi * axes):
        before, after = state.reshape(-1), system.act(turn, state).reshape(-1)
        same, negated = (torch.isclose(after, sign * before, rtol=1e-3, atol=1e-4) for sign in (1, -1))
        if (same | negated).all() and (~same).sum() % 4 == 0:
            found |= set(map(tuple, (~same).nonzero().reshape(-1, 4).tolist()))
    return sorted(map(list, found))


def with_signs_of(state: Tensor, other: Tensor, places: Places) -> Tensor:
    """`other`, flattened like `state`, with each quaternion negated if that brings it nearer."""
    for place in places:
        inside = torch.tensor([index in place for index in range(state.shape[-1])], device=state.device)
        opposed = (state * other)[..., place].sum(-1, keepdim=True) < 0
        other = torch.where(inside & opposed, -other, other)
    return other


def with_unit_length(state: Tensor, quaternions: Places) -> Tensor:
    """One flat state, with each of its quaternions normalised."""
    entries = list(state)
    for places in quaternions:
        own = torch.stack([entries[k] for k in places])
        for place, entry in zip(places, unit_length(own * own.square().sum().rsqrt()), strict=True):
            entries[place] = entry
    return torch.stack(entries)
