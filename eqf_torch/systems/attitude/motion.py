"""What the gyroscope and accelerometer say about the kind of motion: rest, turning, and lost time."""

from typing import NamedTuple

import torch
from torch import Tensor

from ...symmetry.records import zeros
from .signals import GRAVITY, average, seen_after, square

_FAST, _SLOW = 0.15, 1.0  # s; the sensor is steady while its means over these two spans agree
_STEADY_RATE, _STEADY_FORCE = 0.015, 0.2  # rad/s and m/s²
_REST = 1.0  # s of steadiness
_LARGEST_BIAS = 0.09  # rad/s; a steady rate below this is taken for bias, until the bias is known
_BIAS_DRIFT = 0.02  # rad/s by which a known bias may differ at the next rest
_TURNING_SPAN, _TURNING_RATE = 0.3, 0.55  # s and rad/s
_SPEED_SPAN, _TOP_SPEED = 15.0, 2.0  # s and m/s
_SETTLING = 8.0  # s
LONGEST_GAP = 0.3  # s, beyond which a held rate says nothing
FORCE_SPAN, LARGEST_MISS = 2.0, 3.5  # s and m/s²: a tilt error of 20°
_COUNTED = 1000  # intervals that the usual one is the mean of


class MotionMemory(NamedTuple):
    """`fast` and `slow` are means of the raw inputs, and `age` is the time since the start or the last gap."""

    age: Tensor = zeros()
    intervals: Tensor = zeros()
    usual_interval: Tensor = zeros()
    gap: Tensor = zeros()
    fast: Tensor = zeros(6)
    slow: Tensor = zeros(6)
    steady_for: Tensor = zeros()
    rested_for: Tensor = zeros()
    mean_turn: Tensor = zeros()
    speed: Tensor = zeros()
    mean_force: Tensor = zeros(3)


class Pace(NamedTuple):
    """The features of the same names in `ImuFrontend`."""

    turn: Tensor
    turning: Tensor
    speed: Tensor
    settling: Tensor


def track_gap(
    count: Tensor, usual: Tensor, gap: Tensor, interval: Tensor, longest: float = LONGEST_GAP
) -> tuple[Tensor, Tensor, Tensor]:
    """The number of intervals, their usual length, and the seconds for which samples have been missing."""
    count = (count + (interval > 0)).clamp(max=_COUNTED)
    usual = usual + (interval > 0) * (interval - usual) / count.clamp(min=1)
    # The filter splits a long interval into several rows, so a gap is a run of long ones.
    gap = torch.where(interval > 2 * usual, gap + interval - 2 * usual, 0).clamp(max=longest)
    return count, usual, gap


def lost_in_gap(gap: Tensor, turn: Tensor) -> Tensor:
    """The error of a held rate grows with the square of the gap's length, so its variance at the cube."""
    return (gap / LONGEST_GAP) ** 3 * (turn + _TURNING_RATE**2)


def track_pace(
    mean_turn: Tensor, speed: Tensor, turn: Tensor, state: Tensor, interval: Tensor, span: Tensor, age: Tensor
) -> tuple[Tensor, Tensor, Pace]:
    """Update the two means, which stand for at most `span` seconds, with the squared turn rate and the state."""
    mean_turn = average(mean_turn, turn, interval, span.clamp(max=_TURNING_SPAN))
    speed = average(speed, square(state[4:6]).clamp(max=_TOP_SPEED**2), interval, span.clamp(max=_SPEED_SPAN))
    turning = mean_turn / (mean_turn + _TURNING_RATE**2)
    return mean_turn, speed, Pace(turn, turning, speed, (1 / (1 + age / _SETTLING)).square())


def track_motion(
    memory: MotionMemory, input: Tensor, interval: Tensor, turned: Tensor, up: Tensor, state: Tensor
) -> tuple[MotionMemory, Tensor, Pace, Tensor]:
    """Take the raw inputs, and give also whether the sensor rests and how fast it is getting lost.

    `turned` is this interval's rotation, `up` its end, and `state` its start.
    """
    bias = state[7:10]
    count, usual, gap = track_gap(memory.intervals, memory.usual_interval, memory.gap, interval)
    # The linearised filter would blame a large tilt error, as after a bad first sample, on the bias.
    mean_force = seen_after(turned, memory.mean_force)
    mean_force = average(mean_force, input[3:], interval, (memory.intervals * usual).clamp(max=FORCE_SPAN))
    adrift = square(mean_force - GRAVITY * up).clamp(min=LARGEST_MISS**2) - LARGEST_MISS**2
    age = torch.where((gap < LONGEST_GAP) & (adrift == 0), memory.age + interval, 0)

    fast = average(memory.fast, input, interval, memory.age.clamp(max=_FAST))
    slow = average(memory.slow, input, interval, memory.age.clamp(max=_SLOW))
    steady = _steady(fast, slow, bias, memory.rested_for > _REST) & (age > 0)
    steady_for = torch.where(steady, memory.steady_for + interval, 0)
    resting = steady_for > _REST
    rested_for = memory.rested_for + resting * interval

    turn = square(input[:3] - bias)
    mean_turn, speed, pace = track_pace(
        memory.mean_turn, memory.speed, turn, state, interval, memory.age, age
    )
    new = MotionMemory(
        age, count, usual, gap, fast, slow, steady_for, rested_for, mean_turn, speed, mean_force
    )
    return new, resting, pace, lost_in_gap(gap, turn) + adrift / GRAVITY**2


def _steady(fast: Tensor, slow: Tensor, bias: Tensor, bias_known: Tensor) -> Tensor:
    """A steady turn about the vertical looks just like a bias, so only its size can tell them apart."""
    rate, change = fast[:3], fast - slow
    calm = square(change[:3]) / _STEADY_RATE**2 + square(change[3:]) / _STEADY_FORCE**2 < 1
    # The second case frees a filter that took a slow turn for its first rest.
    familiar = (square(rate - bias) < _BIAS_DRIFT**2) | (square(rate) < square(bias))
    return calm & (square(rate) < _LARGEST_BIAS**2) & (familiar | ~bias_known)
