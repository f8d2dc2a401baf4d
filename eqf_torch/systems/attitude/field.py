"""Finding the local magnetic field in a recording, and telling when it is disturbed.

A field is compared by its horizontal and vertical parts, which do not depend on the heading, and always as a
share of its strength, so that the magnetometer's unit does not matter.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from ...symmetry.records import zeros
from .signals import TICK, average, ratio, seen_after, square

_HOLD = 0.25  # s for which a reading is carried along by the gyroscope, for a slower magnetometer
_SMOOTHING = 0.15  # s
_RELEASE = 0.7  # s in which a disturbance is forgotten
_SAME = 0.1**2  # the squared relative distance within which two fields are one
_CLOSE = 0.03**2  # and that within which a sample moves the reference at full weight
_TRUST = 20.0  # s of evidence that the reference can hold, and that a rival must then exceed
# A magnet beside a still sensor gives a steady field too, so a rival gains evidence mostly by turning.
_STILL_EVIDENCE, _TURNING_EVIDENCE = 0.15, 0.6
_LAG_PRIOR = 3.0  # rad²/s of turning at which the estimate of the lag is half trusted
_LAG_MEMORY = 60.0  # s
_LONGEST_LAG = 0.05  # s


class FieldMemory(NamedTuple):
    """Vectors are in the sensor's axes, and `reference` and `rival` are (horizontal, vertical)."""

    reading: Tensor = zeros(3)
    freshness: Tensor = zeros()
    smooth: Tensor = zeros(3)
    smooth_age: Tensor = zeros()
    reference: Tensor = zeros(2)
    reference_age: Tensor = zeros()
    rival: Tensor = zeros(2)
    rival_age: Tensor = zeros()
    disturbance: Tensor = zeros()
    smooth_sweep: Tensor = zeros(3)
    lag: Tensor = zeros()
    lag_evidence: Tensor = zeros()


class Field(NamedTuple):
    present: Tensor
    direction: Tensor
    """A unit vector in the sensor's axes; zero if there is no field."""
    horizontal_share: Tensor
    disturbance: Tensor
    """The squared relative distance from the reference, at most 1."""
    change: Tensor
    """That distance for each second of this interval, if the reference was replaced in it."""


def track_field(
    memory: FieldMemory, reading: Tensor, interval: Tensor, rate: Tensor, up: Tensor, turning: Tensor
) -> tuple[FieldMemory, Field]:
    """Take a reading, zero if there is none. `turning` runs from 0 at rest to 1."""
    fresh, turn = square(reading) > 0, rate * interval
    reading = torch.where(fresh, reading, seen_after(turn, memory.reading))
    freshness = torch.where(fresh, _HOLD, memory.freshness - interval)
    present = freshness > 0
    elapsed = torch.where(present, interval, 0)
    field = seen_after(memory.lag * rate, reading)
    inverse_strength = torch.where(present, square(field), 1).rsqrt()

    smooth = average(seen_after(turn, memory.smooth), field, interval, memory.smooth_age)
    smooth_age = torch.where(present, (memory.smooth_age + interval).clamp(max=_SMOOTHING), 0)
    strength = torch.where(present, square(smooth), 1)
    vertical = torch.where(present, smooth @ up, 0)
    parts = torch.stack([torch.maximum(strength - vertical.square(), 1e-6 * strength).sqrt(), vertical])

    new, distance, replaced = _compare(memory, parts, elapsed, turning)
    disturbance = torch.maximum(distance, average(memory.disturbance, distance, interval, _RELEASE))
    direction = torch.where(present, field * inverse_strength, 0)
    # Only what changes in the world's axes can be seen, so the lag is fitted to what the smoothing removes.
    sweep = torch.linalg.cross(rate, direction)
    smooth_sweep = average(seen_after(turn, memory.smooth_sweep), sweep, interval, memory.smooth_age)
    new = _fit_lag(new, sweep - smooth_sweep, (field - smooth) * inverse_strength, elapsed, disturbance)
    new = new._replace(reading=reading, freshness=freshness, disturbance=disturbance)
    new = new._replace(smooth=smooth, smooth_sweep=smooth_sweep, smooth_age=smooth_age)
    change = torch.where(replaced, distance / (interval + TICK), 0)
    return new, Field(present, direction, parts[0] * strength.rsqrt(), disturbance, change)


def _compare(
    memory: FieldMemory, parts: Tensor, elapsed: Tensor, turning: Tensor
) -> tuple[FieldMemory, Tensor, Tensor]:
    """Average the field into the reference or into its rival, which takes over once it has more evidence."""
    known = (memory.reference_age > 0) & (elapsed > 0)
    distance = torch.where(known, ratio(square(parts - memory.reference), square(memory.reference)), 0)
    same = distance < _SAME
    weight = torch.where(same, elapsed / (1 + distance / _CLOSE), 0)
    reference = memory.reference + ratio(weight, memory.reference_age + elapsed) * (parts - memory.reference)
    reference_age = (memory.reference_age + torch.where(same, elapsed, 0)).clamp(max=_TRUST)

    steady = (elapsed == 0) | (~same & (square(parts - memory.rival) < _SAME * square(parts)))
    evidence = elapsed * (_STILL_EVIDENCE + _TURNING_EVIDENCE * turning)
    rival_age = torch.where(steady, memory.rival_age, 0) + evidence
    rival = memory.rival + ratio(evidence, rival_age) * (parts - memory.rival)

    replaced = ~same & (rival_age > reference_age)
    reference = torch.where(replaced, rival, reference)
    memory = memory._replace(
        reference=reference, reference_age=reference_age, rival=rival, rival_age=rival_age
    )
    return memory, distance.clamp(max=1), replaced


def _fit_lag(
    memory: FieldMemory, sweep: Tensor, surprise: Tensor, elapsed: Tensor, disturbance: Tensor
) -> FieldMemory:
    """Recursive least squares: a magnetometer that lags by τ errs by τ ω × m, which is τ times `sweep`."""
    weight = elapsed / (1 + (disturbance / _SAME).square())
    evidence = memory.lag_evidence * (1 - elapsed / _LAG_MEMORY) + weight * square(sweep)
    lag = memory.lag + weight * (surprise @ sweep) / (evidence + _LAG_PRIOR)
    return memory._replace(lag=lag.clamp(-_LONGEST_LAG, _LONGEST_LAG), lag_evidence=evidence)
