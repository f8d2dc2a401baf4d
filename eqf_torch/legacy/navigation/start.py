"""Who is in charge: the alignment, which the filter repeats until the heading is known, or the filter itself."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import torch
from torch import Tensor

from ...symmetry.records import NO, choose, unflat, zeros
from ...systems import earth
from . import alignment
from .alignment import Alignment, Hint
from .motion import BLOCK, Motion
from .receiver import Accuracy, Receiver
from .signals import STANDARD_GRAVITY, Handover, Reading, State, across_and_up, square
from .trust import Judgement, Refusals

CONSUMER_BIAS = 0.008  # rad/s
UNREPORTED_SPEED = 0.3  # m/s, the deviation of a velocity that gives none
_HEADING_FLOOR, _TILT_FLOOR, _SPEED_FLOOR, _PLACE_FLOOR = 0.05, 0.004, 0.1, 0.1
"""Deviations in rad, m/s and m, for the errors that the alignment leaves out."""
_DRIFT_FLOOR = 0.1  # of the first deviation of the gyroscope's bias, likewise
_SURE, _CONTRADICTED = 0.15, 0.7  # rad: an alignment this sure overrules a filter this far from it
_SLOW = 1.5  # m/s
_REST = 0.6  # s of calm
_LARGEST_BIAS, _USUAL_BIAS, _BIAS_DRIFT = 0.12, 0.02, 0.015  # rad/s


class Memory(NamedTuple):
    """What every navigation front end remembers."""

    motion: Motion = Motion()
    receiver: Receiver = Receiver()
    alignment: Alignment = Alignment()
    imu: Judgement = Judgement()
    refusals: Refusals = Refusals()
    aligned: Tensor = NO
    """Whether the filter runs by itself."""
    blind: Tensor = NO
    """Whether it was set going with no heading, until the next fix."""
    contradicted: Tensor = NO
    was_lost: Tensor = NO
    resting: Tensor = NO
    rested: Tensor = NO
    fixed: Tensor = NO
    """Whether the filter was offered a fix at this sample."""
    wander_size: Tensor = zeros()
    restless: Tensor = zeros()
    """What recent changes in the reported accuracy have still to add to the variance of the slow error."""


def align(
    memory: Memory,
    raw: Mapping[str, Reading],
    input: Tensor,
    interval: Tensor,
    state: State,
    errors: Accuracy,
    located: Tensor,
    gyro_bias: Tensor,
) -> Memory:
    """Give the alignment this sample. `located` says whether there was a fix before it."""
    motion, receiver, wander = memory.motion, memory.receiver, 2 * errors.fading * errors.slow[0]
    grade = gyro_bias.detach() / CONSUMER_BIAS
    found = alignment.advance(
        memory.alignment, input, state.gyro_bias, interval, motion.gap.length, wander, located, grade
    )
    taken = alignment.take_fix(
        found, receiver.place, receiver.silent_for, receiver.steps[0], errors, ~located
    )
    found = choose(raw["fix"].present, taken, found)
    # Once the filter runs, standstill is kept from the alignment, which is then its independent witness.
    still = memory.resting & motion.ticked & ~memory.aligned
    velocity = torch.where(still, 0, raw["velocity"].value)
    variance = (
        torch.where(still, 0, raw["velocity_sd"].otherwise(UNREPORTED_SPEED).square()) + _SPEED_FLOOR**2
    )
    taken = alignment.take_velocity(found, velocity, variance)
    return memory._replace(alignment=choose((still | raw["velocity"].present) & located, taken, found))


def hand_over(
    memory: Memory,
    fixed: Tensor,
    state: State,
    errors: Accuracy,
    hint_from: Callable[[Memory], Hint],
    tuning: Mapping[str, Tensor],
    starts_blind: bool,
) -> tuple[Memory, Handover]:
    """Decide whether the filter repeats the alignment, goes on from it, doubts itself, or is left alone."""
    receiver, refusals = memory.receiver, memory.refusals
    lost = memory.aligned & (refusals.lost | memory.contradicted)
    running = memory.aligned & ~lost & ~(memory.blind & fixed)
    memory = memory._replace(was_lost=memory.was_lost | lost)
    hint = hint_from(memory)
    hinted = hint.present & fixed & ~running
    found = choose(hinted, alignment.take_hint(memory.alignment, hint), memory.alignment)
    known = fixed & alignment.knows_heading(found)
    ready, conclusion = known & ~running, alignment.conclude(found, errors, known)
    if starts_blind:
        # The filter has then levelled itself at rest, while the alignment takes the first push for a tilt.
        left_rest = memory.rested & ~memory.resting & ~memory.was_lost
        conclusion = choose(left_rest, alignment.with_vertical(conclusion, state.up), conclusion)
    pose, drift, covariance = conclusion
    # Any fix may be the last. A start from rest is soon lost on the alignment, which cannot yet use the IMU.
    slow = square(found.velocity[0]) + found.velocity[1] < _SLOW**2
    silent = receiver.silent_for > 2 * receiver.steps[0] + 0.5
    blind = (receiver.fixes > 0) & ~running & ~fixed & (slow | silent) & starts_blind
    apart = (pose[:4] @ state.rotation).square() < 1 - _CONTRADICTED**2 / 4
    contradicted = running & known & apart & (covariance[2, 2] < _SURE**2)

    # The filter takes this fix afresh, and so learns how it ties the position to the receiver's errors.
    loose = 25 * across_and_up(*(receiver.variances + 1))
    floors = across_and_up(loose.new_tensor(_TILT_FLOOR**2), _HEADING_FLOOR**2 + hinted * hint.variance)
    floors = torch.cat(
        [floors, loose.new_full((3,), _SPEED_FLOOR**2), torch.where(ready, loose, _PLACE_FLOOR**2)]
    )
    # Standstill shows the gyroscope's bias best, but one beyond the filter's doubts would be refused there.
    recalibrates = ready & ~memory.rested
    unexplained = square(memory.motion.blocks.steady[:3] - state.gyro_bias) * memory.resting
    unrested = across_and_up(_DRIFT_FLOOR * tuning["gyro_bias"], tuning["gyro_bias"]).square()
    gyro_bias = torch.where(recalibrates, unrested, torch.where(unexplained > _USUAL_BIAS**2, unexplained, 0))
    counted = torch.cat([recalibrates.new_ones(9), recalibrates.expand(3)])
    starting = torch.where(counted & counted[:, None], covariance, 0) + torch.cat([floors, gyro_bias]).diag()
    doubts = torch.where(refusals.due & fixed, _doubts(state, receiver, refusals, loose), 0).diag()
    covariance, force_variance = (
        torch.where(running, doubts, starting),
        ~running * tuning["force_bias"].square(),
    )
    memory = memory._replace(
        alignment=found,
        refusals=choose(running, refusals, unflat(Refusals(), loose.new_zeros(len(refusals)))),
        aligned=running | ready | blind,
        blind=torch.where(running, memory.blind, blind),
        contradicted=contradicted,
        rested=(memory.rested & ~lost) | memory.resting,
    )
    return memory, Handover(~running, pose, recalibrates, drift, covariance, force_variance)


def _doubts(state: State, receiver: Receiver, refusals: Refusals, loose: Tensor) -> Tensor:
    """The variances that would each explain how far the filter is from the fix."""
    miss, time = earth.offset(state.place, receiver.place).square(), refusals.unused_for.clamp(min=1).square()
    miss = across_and_up(miss[:2].sum(), miss[2])
    tilt = (miss[0] / (time * STANDARD_GRAVITY).square()).clamp(max=0.05**2)
    heading = (miss[0] / time / (square(state.velocity) + 1)).clamp(max=0.1**2)
    turn, velocity = across_and_up(tilt, heading), (miss / time).clamp(max=100)
    return torch.cat([turn, velocity, miss + loose, miss.new_zeros(3)])


def at_rest(memory: Memory, state: State, rate: Tensor, acceleration: Tensor) -> Tensor:
    """An IMU cannot tell rest from steady motion, so the filter and the fixes must both allow it."""
    blocks, silent_for = memory.motion.blocks, memory.receiver.silent_for
    velocity, variance = memory.alignment.velocity
    fixes_allow = (square(velocity) < 9 * variance + 0.05**2) & (memory.aligned | (variance < 1))
    filter_allows = square(state.velocity[:2]) < (0.5 + 0.1 * silent_for).clamp(max=2.5).square()
    level = (square(acceleration[:2]) < 0.25**2) & (square(rate) < _BIAS_DRIFT**2)
    unturned = torch.where(
        memory.aligned, level & filter_allows, square(blocks.steady[:3]) < _LARGEST_BIAS**2
    )
    return (blocks.calm_for > _REST) & unturned & fixes_allow & (memory.motion.gap.length < BLOCK)
