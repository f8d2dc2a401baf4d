"""What the IMU alone says: how rough its signal is, whether it is calm, and whether it has been silent.

All of it comes from means over blocks of a tenth of a second, and so does not depend on the IMU's rate.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from ...symmetry.records import NO, choose, zeros
from . import gaps
from .signals import State, square, toward

BLOCK = 0.1  # s
_RECENT, _STEADY, _ROUGH = 0.1, 1.0, 2.0  # s, the spans of the means
_CALM_RATE, _CALM_FORCE = 0.006, 0.08  # rad/s and m/s² by which a block may differ from the steady mean
_COUNTED = 200  # intervals that the usual one is the mean of


class Blocks(NamedTuple):
    """Means of the six raw signals."""

    age: Tensor = zeros()
    last: Tensor = zeros(6)
    change: Tensor = zeros(6)
    recent: Tensor = zeros(6)
    steady: Tensor = zeros(6)
    roughness: Tensor = zeros(3)
    """Noise densities of the gyroscope, of its vertical part, and of the accelerometer."""
    calm_for: Tensor = zeros()


class Motion(NamedTuple):
    blocks: Blocks = Blocks()
    ticked: Tensor = NO
    """Whether this sample ended a block."""
    total: Tensor = zeros(6)
    elapsed: Tensor = zeros()
    intervals: Tensor = zeros()
    usual_interval: Tensor = zeros()
    gap: gaps.Gap = gaps.Gap()


def follow_motion(old: Motion, sample: Tensor, interval: Tensor, state: State) -> tuple[Motion, gaps.Bridge]:
    count = (old.intervals + 1).clamp(max=_COUNTED)
    late = (interval > 1.8 * old.usual_interval) & (count > 2)
    usual = old.usual_interval + (interval - old.usual_interval) / (count - 1).clamp(min=1)
    known = old.gap, sample, interval, gaps.lasting(old.blocks.change[:3] @ state.up / BLOCK)
    bridge = choose(late, gaps.within(*known, state), gaps.outside(*known, old.ticked))

    total, elapsed = old.total + bridge.input * interval, old.elapsed + interval
    ticked = elapsed > 0.93 * BLOCK
    mean = total / elapsed.clamp(min=BLOCK / 2)
    blocks = choose(ticked, _add_block(old.blocks, mean, elapsed, state.up), old.blocks)
    total, elapsed = torch.where(ticked, 0, total), torch.where(ticked, 0, elapsed)
    return Motion(blocks, ticked, total, elapsed, count, usual, bridge.gap), bridge


def _add_block(old: Blocks, mean: Tensor, span: Tensor, up: Tensor) -> Blocks:
    change = torch.where(old.age > 0, mean - old.last, 0)
    # White noise of density N gives the second difference of the means a variance of 6 N / span.
    bend = change - old.change
    roughness = (
        torch.stack([square(bend[:3]) / 3, (bend[:3] @ up).square(), square(bend[3:]) / 3]) * BLOCK / 6
    )
    stray = mean - old.steady
    calm = square(stray[:3]) / _CALM_RATE**2 + square(stray[3:]) / _CALM_FORCE**2 < 1
    calm_for = torch.where(calm, old.calm_for + span, 0)
    return Blocks(
        (old.age + span).clamp(max=_ROUGH),
        mean,
        change,
        toward(old.recent, mean, span, old.age.clamp(max=_RECENT)),
        # After a jolt it starts again, so that a stop is not hidden by the braking before it.
        toward(old.steady, mean, span, (calm_for + BLOCK / 2).minimum(old.age).clamp(max=_STEADY)),
        toward(old.roughness, roughness, span, old.age),
        calm_for,
    )
