"""When the gyroscope has lost track: in a gap, beyond its range, or for a cause that only gravity shows."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from ...symmetry.records import NO, zeros
from .motion import FORCE_SPAN, LARGEST_MISS, LONGEST_GAP, lost_in_gap, track_gap
from .signals import GRAVITY, average, seen_after, square

SMALLEST_RANGE = 2.0
"""In rad/s. No common gyroscope has a range below 125°/s."""
PIECE = 0.06  # s; the filter splits a gap into rows that are longer than this
_NEAR_PEAK = 0.9  # of the largest reading so far, since a logger may have taken a bias off
_OVERSHOOT = 0.25  # s; a turn that is clipped for T loses about the range times T² over this
_FAR_OFF = 0.3  # rad², above which the rate of a clipped turn no longer matters


class LostMemory(NamedTuple):
    """`age` is the time since the filter started or was last lost, and `mean_force` is in the sensor's axes."""

    age: Tensor = zeros()
    intervals: Tensor = zeros()
    usual_interval: Tensor = zeros()
    gap: Tensor = zeros()
    peak: Tensor = zeros()
    clipped_for: Tensor = zeros()
    elapsed: Tensor = zeros()
    mean_force: Tensor = zeros(3)


def track_loss(
    memory: LostMemory,
    previous: Tensor,
    input: Tensor,
    interval: Tensor,
    rate: Tensor,
    up: Tensor,
    stuck: Tensor = NO,
) -> tuple[LostMemory, Tensor, Tensor]:
    """Take two raw inputs in a row. Those of an IMU that is `stuck` count as a gap.

    Gives about the variance in rad² that the orientation gains each second: by a gap, and by the other causes.
    """
    size, change = input[:3].abs(), (input - previous).abs()
    repeated = change.sum() == 0
    count, usual, gap = track_gap(memory.intervals, memory.usual_interval, memory.gap, interval, math.inf)
    # A gap after the very first sample is no longer than usual, but its rows all repeat one sample.
    opening = repeated & (memory.intervals == 1) & (interval > PIECE)
    count, gap = torch.where(opening, 1, count), torch.where(opening | stuck, memory.gap + interval, gap)

    peak = torch.maximum(memory.peak, size.amax())
    flat = ((size > (_NEAR_PEAK * peak).clamp(min=SMALLEST_RANGE)) & (change[:3] == 0)).any()
    # A logger that is faster than its sensor repeats whole samples, which says nothing either way.
    clipped_for = torch.where(repeated, memory.clipped_for, flat * (memory.clipped_for + interval))
    clipped_for = clipped_for.clamp(max=_OVERSHOOT)
    turn = square(rate)
    clipped = 4 / _OVERSHOOT**2 * turn * clipped_for**3

    span = memory.elapsed.clamp(max=FORCE_SPAN)
    force = average(seen_after(rate * interval, memory.mean_force), input[3:], interval, span)
    vertical, whole = force @ up, square(force)
    # An acceleration leaves the vertical part at g and a tilt error leaves the whole at g, so see which is nearer.
    tilted = (whole + vertical * vertical.abs() < 2 * GRAVITY**2) | (memory.age < FORCE_SPAN)
    adrift = tilted * (whole - 2 * GRAVITY * vertical + GRAVITY**2 - LARGEST_MISS**2).clamp(min=0)

    age = torch.where((gap < LONGEST_GAP) & (adrift == 0) & (clipped < _FAR_OFF), memory.age + interval, 0)
    new = LostMemory(age, count, usual, gap, peak, clipped_for, memory.elapsed + interval, force)
    return new, lost_in_gap(gap.clamp(max=LONGEST_GAP), turn), clipped + adrift / GRAVITY**2
