"""Telling when the gyroscope reads nothing but its bias.

A steady turn about the vertical looks just like a bias. The field tells them apart, if there is one. Otherwise
a steady rate is believed by how long it has lasted, how quiet the sensor is, and what was believed before.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from ...hints import when
from ...symmetry.records import zeros
from .signals import average, share, square

_FAST, _SLOW = 0.15, 1.0  # s; the sensor is steady while its means over these two spans agree
_RECOVERY = 0.4  # s; the slow span just after a motion, which is then soon forgotten
_STEADY_RATE, _STEADY_FORCE = 0.012, 0.2  # rad/s and m/s², for a quiet sensor
_SHAKEN = 3.5  # times as much for one that an engine or a road shakes
_QUIET, _SHAKE_SPAN = 0.18, 0.5  # m/s² of vibration, and s
_NOISY = 0.005  # s; at shorter intervals a sensor's own white noise would pass for vibration
_SHAKEN_EVIDENCE = 0.2  # what a steady second counts for when shaken, as it may be a long bend
_REST, _FIRST_REST = 1.0, 0.4  # s of steadiness, and as much for a small rate while the bias is unknown
_TRUST = 5.0  # s of evidence that a known bias can hold against a smaller one
_SMALL_BIAS, _LARGEST_BIAS = 0.03, 0.65  # rad/s; the second is 20°/s on each axis, and a margin
USUAL_BIAS = 0.08  # rad/s
_BIAS_STEP, _BIAS_DRIFT = 0.005, 0.02  # rad/s by which a known bias may differ at once, and `_AWAY` later
_AWAY = 60.0  # s, which pass faster as the sensor turns
_NEAR, _WATCH = 0.4, 8.0  # s over which the field is smoothed, and its turning is measured
_LEAST_ANGLE = 0.015  # rad by which the field must turn, beyond three deviations of its noise


class RestMemory(NamedTuple):
    """`fast` and `slow` are means of the raw inputs. The last six are for `_turn_of_field`."""

    fast: Tensor = zeros(6)
    slow: Tensor = zeros(6)
    shake: Tensor = zeros()
    steady_for: Tensor = zeros()
    still_for: Tensor = zeros()
    rested_for: Tensor = zeros()
    away_for: Tensor = zeros()
    near: Tensor = zeros(3)
    near_lag: Tensor = zeros()
    scatter: Tensor = zeros()
    angle: Tensor = zeros()
    angle_lag: Tensor = zeros()
    former_bias: Tensor = zeros()


class Rest(NamedTuple):
    """Whether the bias is measured, its value if so, and the features of these names in `CarrierImuFrontend`."""

    measured: Tensor
    bias: Tensor
    shaken: Tensor
    guessed: Tensor
    new_bias: Tensor


def track_rest(
    memory: RestMemory,
    input: Tensor,
    interval: Tensor,
    elapsed: Tensor,
    unmeasured: Tensor,
    bias: Tensor,
    up: Tensor,
    field: Tensor,
    turning: Tensor,
) -> tuple[RestMemory, Rest]:
    """Take the raw inputs and the field's direction. `elapsed` is the time since the start, and `unmeasured`
    says that any bias is still possible.
    """
    fast = average(memory.fast, input, interval, elapsed.clamp(max=_FAST))
    span = torch.minimum(elapsed, (_RECOVERY + memory.steady_for).clamp(max=_SLOW))
    slow = average(memory.slow, input, interval, span)
    shake = square(input[3:] - memory.fast[3:]) * (interval / _NOISY).clamp(max=1)
    shake = shake.clamp(max=10 * _QUIET**2)
    shake = average(memory.shake, (elapsed > 0) * shake, interval, elapsed.clamp(max=_SHAKE_SPAN))
    quiet = 1 / (1 + (shake / _QUIET**2).square().square())
    shaken, change = 1 - quiet, fast - slow
    unrest = square(change[:3]) / _STEADY_RATE**2 + square(change[3:]) / _STEADY_FORCE**2
    calm = (unrest < 1 + shaken * (_SHAKEN**2 - 1)) & (square(fast[:3]) < _LARGEST_BIAS**2)

    new, turn = _turn_of_field(memory, field, interval, slow[:3] @ up, bias @ up, up)
    new = new._replace(steady_for=memory.steady_for + interval, still_for=memory.still_for + quiet * interval)
    rate = fast[:3] - turn * up
    steady, resting, new_bias = _judged(new, rate, turn, bias, shaken, unmeasured)

    def if_calm(value: Tensor, kept: Tensor) -> Tensor:
        nothing = torch.zeros_like(value)
        return when(calm, torch.where(kept, value, nothing), nothing)

    new = RestMemory(*(if_calm(value, steady) for value in new))
    credit = interval * quiet.clamp(min=_SHAKEN_EVIDENCE)
    rate, by_field, new_bias, credit = (if_calm(x, resting) for x in (rate, turn != 0, new_bias, credit))
    resting = if_calm(resting, resting)
    new = new._replace(
        fast=fast,
        slow=slow,
        shake=shake,
        rested_for=torch.where(new_bias > 0, 0, (memory.rested_for + credit).clamp(max=_TRUST)),
        away_for=torch.where(resting, 0, memory.away_for + interval * (1 + 10 * turning)).clamp(max=_AWAY),
    )
    return new, Rest(resting, rate, shaken, by_field.to(rate.dtype), new_bias)


def _judged(
    memory: RestMemory, rate: Tensor, turn: Tensor, bias: Tensor, shaken: Tensor, unmeasured: Tensor
) -> tuple[Tensor, Tensor, Tensor]:
    """Whether a calm stretch goes on, whether its `rate` is the bias, and `new_bias` if it is."""
    evidence = memory.still_for + _SHAKEN_EVIDENCE * (memory.steady_for - memory.still_for)
    leeway = _BIAS_STEP + _BIAS_DRIFT * torch.maximum(memory.away_for / _AWAY, shaken)
    excess = (square(rate - bias) - leeway.square()).clamp(min=0)
    known = memory.rested_for >= _REST
    familiar = known & (excess == 0) & (memory.steady_for > _REST)
    small = ~known & (square(rate) < _SMALL_BIAS**2) & (memory.steady_for > _FIRST_REST)
    first = ~known & (unmeasured | (excess < USUAL_BIAS**2) | (square(memory.near) > 0))
    # This frees a filter that took a slow turn for its first rest.
    mistaken = (square(rate) < square(bias)) | ((turn != 0) & (turn.abs() < USUAL_BIAS))
    proven = (evidence > _REST) & (first | (mistaken & (evidence > memory.rested_for)))
    # A turn that begins too gently to unsettle the means still ends the rest, and is watched from its start.
    steady = ~(known & (memory.away_for == 0) & (turn == 0) & (excess > 0))
    return steady, steady & (small | familiar | proven), proven * excess


def _turn_of_field(
    memory: RestMemory, field: Tensor, interval: Tensor, rate: Tensor, bias: Tensor, up: Tensor
) -> tuple[RestMemory, Tensor]:
    """The rate of turn that the field has shown since the sensor became steady, or zero if it has shown none.

    `rate` and `bias` are about the vertical. A turn counts only if the gyroscope reads it too, since a magnet
    may move beside a still sensor.
    """
    first, seen = memory.steady_for == 0, square(field) > 0
    weight = torch.where(seen, share(interval, memory.steady_for.clamp(max=_NEAR)), 0)
    before = torch.where(square(memory.near) > 0, memory.near, field)
    step = field - before
    level = (square(before) - (before @ up).square()).clamp(min=1e-3)
    # The smoothed field runs `near_lag` behind, so it moves on by its own share of the time.
    passed = weight * (memory.near_lag + interval)
    fading = share(interval, memory.steady_for.clamp(max=_WATCH))
    angle = (1 - fading) * (memory.angle + weight * (torch.linalg.cross(step, before) @ up) / level)
    angle_lag = (1 - fading) * (memory.angle_lag + passed)
    turn = angle / (angle_lag + 1e-6)
    scatter = memory.scatter + weight * (square(step) - memory.scatter)
    former = torch.where(first, bias, memory.former_bias + interval / _WATCH * (bias - memory.former_bias))
    noise = scatter * weight / (6 * level)
    shown = (angle.square() > _LEAST_ANGLE**2 + 9 * noise) & (turn * (2 * (rate - former) - turn) > 0)
    near_lag = torch.where(seen, memory.near_lag + interval - passed, 0)
    memory = memory._replace(near=seen * (before + weight * step), near_lag=near_lag, scatter=scatter)
    memory = memory._replace(angle=angle, angle_lag=angle_lag, former_bias=former)
    return memory, torch.where(shown, turn, 0)
