"""Priors with a heavy tail: a block is taken to be near its first value until the evidence says otherwise.

A wide prior would let noise carry a poorly observed block far off. Under the narrow one, of variance s, an estimate of
variance v has moved from its first value by a Gaussian of variance s - v, which gives the test.
"""

from collections.abc import Iterator

import torch
from torch import Tensor

from ..component import Component
from ..fusion import Fusion
from .revision import Revision

_CONTRADICTED = 4.0  # standard deviations, which is a false alarm in 16,000


def tailed(system: Fusion) -> Iterator[tuple[str, Component, str]]:
    for owner, component in system.components.items():
        yield from (
            (key, component, name) for key, name in system.estimated(owner) if component.own[name].tail
        )


def widen_tails(system: Fusion, revision: Revision, wide: Tensor) -> tuple[Tensor, Tensor]:
    """Which priors are `wide` now; and the variance that the position may have from a lever arm's that is not yet."""
    flags, doubt = [wide[:0]], revision.state["rotation"].new_zeros(())
    for (key, component, name), before in zip(tailed(system), wide, strict=True):
        narrow, tail, variance = (
            component.first_deviation(name).square(),
            component[f"{name}_tail"],
            revision.variance(key),
        )
        explained = (narrow - variance).clamp(min=0)
        far = (revision.state[key] - component[name]).square() > _CONTRADICTED**2 * explained + narrow / 1e4
        now = far.any() & ~before & (tail > 0)
        revision.widen(now, key, tail)
        if name == "lever_arm":
            revision.widen(now, "position", tail)
            unseen = tail**2 / (1 + tail**2 * explained / (narrow * variance))
            doubt = doubt.maximum(unseen.mean() / 2 * ~(before | now))
        flags.append((before | now)[None])
    return torch.cat(flags), doubt
