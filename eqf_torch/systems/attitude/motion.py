"""What the gyroscope and accelerometer say about the kind of motion: rest, turning, and lost time."""

from typing import NamedTuple

import torch
from torch import Tensor

from ...hints import usually
from .signals import GRAVITY, average, seen_after, square

_FAST, _SLOW = 0.15, 1.0  # s; the sensor is steady while its means over these two spans agree
_STEADY_RATE, _STEADY_FORCE = 0.015, 0.2  # rad/s and m/s²
_REST = 1.0  # s of steadiness
_LARGEST_BIAS = 0.09  # rad/s; a steady rate below this is taken for bias, until the bias is known
_BIAS_DRIFT = 0.02  # rad/s by which a known bias may differ at the next rest
_TURNING_SPAN, _TURNING_RATE = 0.3, 0.55  # s and rad/s
_SPEED_SPAN, _TOP_SPEED = 15.0, 2.0  # s and m/s
_SETTLING = 8.0  # s
_LONGEST_GAP = 0.3  # s, beyond which a held rate says nothing
_FORCE_SPAN, _LARGEST_MISS = 2.0, 3.5  # s and m/s²: a tilt error of 20°
_COUNTED = 1000  # intervals that the usual one is the mean of


class MotionMemory(NamedTuple):
    """`fast` and `slow` are means of the raw inputs, and `age` is the time since the start or the last gap."""

    age: Tensor
    intervals: Tensor
    usual_interval: Tensor
    gap: Tensor
    fast: Tensor
    slow: Tensor
    steady_for: Tensor
    rested_for: Tensor
    mean_turn: Tensor
    speed: Tensor
    mean_force: Tensor


MOTION_SHAPES = ((), (), (), (), (6,), (6,), (), (), (), (), (3,))


class Activity(NamedTuple):
    """Whether the sensor is at rest, and the features of the same names in `ImuFrontend`."""

    resting: Tensor
    turn: Tensor
    turning: Tensor
    speed: Tensor
    settling: Tensor
    lost: Tensor


def track_motion(
    memory: MotionMemory, input: Tensor, interval: Tensor, turned: Tensor, up: Tensor, state: Tensor
) -> tuple[MotionMemory, Activity]:
    """Take the raw inputs. `turned` is this interval's rotation, `up` its end, and `state` its start."""
    velocity, bias = state[4:7], state[7:10]

    def mean(old: Tensor, value: Tensor, span: float) -> Tensor:
        return average(old, value, interval, memory.age.clamp(max=span))

    count = (memory.intervals + (interval > 0)).clamp(max=_COUNTED)
    usual = memory.usual_interval + (interval > 0) * (interval - memory.usual_interval) / count.clamp(min=1)
    # The filter splits a long interval into several rows, so a gap is a run of long ones.
    gap = torch.where(interval > 2 * usual, memory.gap + interval - 2 * usual, 0).clamp(max=_LONGEST_GAP)
    # The linearised filter would blame a large tilt error, as after a bad first sample, on the bias.
    mean_force = seen_after(turned, memory.mean_force)
    mean_force = average(mean_force, input[3:], interval, (memory.intervals * usual).clamp(max=_FORCE_SPAN))
    adrift = square(mean_force - GRAVITY * up).clamp(min=_LARGEST_MISS**2) - _LARGEST_MISS**2
    age = torch.where((gap < _LONGEST_GAP) & (adrift == 0), memory.age + interval, 0)

    fast, slow = mean(memory.fast, input, _FAST), mean(memory.slow, input, _SLOW)
    steady = _steady(fast, slow, bias, memory.rested_for > _REST) & (age > 0)
    steady_for = torch.where(steady, memory.steady_for + interval, 0)
    resting = steady_for > _REST
    for common in (False, True):
        usually(resting, common)
    rested_for = memory.rested_for + resting * interval

    turn = square(input[:3] - bias)
    mean_turn = mean(memory.mean_turn, turn, _TURNING_SPAN)
    speed = mean(memory.speed, square(velocity[:2]).clamp(max=_TOP_SPEED**2), _SPEED_SPAN)
    turning = mean_turn / (mean_turn + _TURNING_RATE**2)
    settling = (1 / (1 + age / _SETTLING)).square()
    # Over a gap the error of a held rate grows with the square of its length, so its variance at the cube.
    lost = (gap / _LONGEST_GAP) ** 3 * (turn + _TURNING_RATE**2) + adrift / GRAVITY**2
    new = MotionMemory(
        age, count, usual, gap, fast, slow, steady_for, rested_for, mean_turn, speed, mean_force
    )
    return new, Activity(resting, turn, turning, speed, settling, lost)


def _steady(fast: Tensor, slow: Tensor, bias: Tensor, bias_known: Tensor) -> Tensor:
    """A steady turn about the vertical looks just like a bias, so only its size can tell them apart."""
    rate, change = fast[:3], fast - slow
    calm = square(change[:3]) / _STEADY_RATE**2 + square(change[3:]) / _STEADY_FORCE**2 < 1
    # The second case frees a filter that took a slow turn for its first rest.
    familiar = (square(rate - bias) < _BIAS_DRIFT**2) | (square(rate) < square(bias))
    return calm & (square(rate) < _LARGEST_BIAS**2) & (familiar | ~bias_known)
