"""What carries the sensor, weighed from two signs by a hidden Markov chain for each.

| The rate of tilting | The swing of the velocity | The carrier                                   |
|---------------------|---------------------------|-----------------------------------------------|
| small               | either                    | road: a car, or a robot on wheels             |
| large               | small                     | a hand, a body, or a multirotor in a room     |
| large               | large                     | air: an aircraft                              |

Neither sign is read from the force in the filter's own world axes. An error in its tilt would pass there for a
vehicle's acceleration, and so keep a wrong verdict alive.
"""

from collections.abc import Mapping
from typing import NamedTuple

import torch
from torch import Tensor

from ...symmetry.records import zeros
from .signals import GRAVITY, TICK, average, seen_after, square

NUMBERS = {
    # Each sign is a horizontal vector with Student's t distribution, on a small or a large scale.
    "tilting_small": 0.02,  # rad/s
    "tilting_large": 0.12,
    "tilting_tails": 4.0,  # degrees of freedom
    "tilting_odds": 1.0,  # on the large scale, before any evidence
    "tilting_time": 0.4,  # s in which the sign gives one independent sample
    "tilting_dwell": 1e4,  # s of motion between changes of scale, which bounds the odds
    "swing_small": 0.7,  # m/s
    "swing_large": 2.5,
    "swing_tails": 15.0,
    "swing_odds": 0.1,
    "swing_time": 6.0,
    "swing_dwell": 1e4,
    "levelling_time": 5.0,  # s; τ of the complementary filter
    "sway_time": 45.0,  # s of motion that the sway is the mean of
    "doubt_time": 20.0,  # s of motion in which it becomes known
    "release_time": 5.0,  # s; trusting the velocity all at once would be like starting in motion
    "unrest_time": 0.5,  # s in which a turn is forgotten
    "turn_rate": 0.2,  # rad/s, above which a rate is likely to be a turn that lasts
    "first_rate": 0.15,  # rad/s of turning to allow for before the first sample
    "usual_bias": 0.04,  # rad/s
    "zero_rate": 1.0,  # rad/s of turning at which the gyroscope says as little of the bias as that prior does
}

_STOPPED, _PULLING = 1.2, 25.0  # s of stillness that make a stop: with no horizontal force, and with 1 m/s²


class Leveller(NamedTuple):
    """A third-order complementary filter with fixed gains, in the sensor's axes.

    It takes the sensor for carried whatever the verdict. Its velocity, the swing, is then the true one through
    the high-pass s³ / (s + 1/τ)³, to which neither a constant tilt nor a constant bias contributes.
    """

    gravity: Tensor = zeros(3)
    velocity: Tensor = zeros(3)
    drift: Tensor = zeros(3)


class CarrierMemory(NamedTuple):
    """`free` and `fast` are the evidence for a large tilting and a large swing: log-odds, less the prior's."""

    leveller: Leveller = Leveller()
    free: Tensor = zeros()
    fast: Tensor = zeros()
    sway: Tensor = zeros()
    release: Tensor = zeros()
    moved_for: Tensor = zeros()


class Carrier(NamedTuple):
    """The features of the same names in `CarrierImuFrontend`."""

    road: Tensor
    doubt: Tensor
    release: Tensor
    sway: Tensor
    ride: Tensor
    surge: Tensor
    thrust: Tensor


def level(
    before: Leveller, rate: Tensor, force: Tensor, interval: Tensor, age: Tensor, span: Tensor
) -> tuple[Leveller, Tensor]:
    """One step, and the squared horizontal swing. It starts afresh at an `age` of zero, with high gains."""
    fresh = age == 0
    gravity = torch.where(fresh, force, before.gravity)
    velocity, drift = (torch.where(fresh, 0, vector) for vector in (before.velocity, before.drift))
    turn = (rate - drift) * interval
    gravity, velocity = seen_after(turn, gravity), seen_after(turn, velocity)
    pole = 1 / (torch.minimum(age / 3, span) + 3 * interval + TICK)
    step = pole * interval
    velocity = (1 - 3 * step) * velocity + (force - gravity) * interval
    across = torch.linalg.cross(velocity, gravity) / GRAVITY
    drift = drift - step / span.square() / GRAVITY * across
    return Leveller(gravity + 3 * pole * step * velocity, velocity, drift), square(across)


def how_moving(still_for: Tensor, push: Tensor) -> Tensor:
    """From 0 at a stop to 1. A smooth train that gathers speed is still too, but for its horizontal `push`."""
    patience = (_STOPPED + _PULLING * square(push)).clamp(max=_PULLING)
    return (1 - (still_for / patience).square()).clamp(min=0)


def track_carrier(
    memory: CarrierMemory,
    numbers: Mapping[str, Tensor],
    tilting: Tensor,
    swing: Tensor,
    interval: Tensor,
    moving: Tensor,
    stirred: Tensor,
) -> tuple[CarrierMemory, Carrier]:
    """Take the squares of the two signs, which count as evidence as far as the sensor is `stirred`."""
    elapsed = moving * interval
    free, tilts = _weigh(memory.free, tilting, stirred * elapsed, numbers, "tilting")
    fast, travels = _weigh(memory.fast, swing, stirred * elapsed, numbers, "swing")
    road, air = moving * (1 - tilts), moving * tilts * travels

    sway = average(memory.sway, swing, elapsed, torch.minimum(memory.moved_for, numbers["sway_time"]))
    doubt = road / (1 + memory.moved_for / numbers["doubt_time"]).square()
    # The floor stops the decay short of the slow subnormal numbers.
    release = average(memory.release, doubt + TICK, interval, numbers["release_time"])
    new = CarrierMemory(memory.leveller, free, fast, sway, release, memory.moved_for + elapsed)
    features = doubt, moving * release, moving * sway, road * sway, air * sway, (road + air) * swing
    return new, Carrier(road, *features)


def _weigh(
    evidence: Tensor, value: Tensor, interval: Tensor, numbers: Mapping[str, Tensor], sign: str
) -> tuple[Tensor, Tensor]:
    """The forward step of a two-state chain: the new evidence for the large scale, and its probability."""
    names = "small", "large", "tails", "odds", "time", "dwell"
    small, large, tails, prior, time, dwell = (numbers[f"{sign}_{name}"] for name in names)
    ratio = (tails * small.square() + value) / (tails * large.square() + value)
    log_likelihood_ratio = (tails / 2 + 1) * ratio.log() + tails * (large / small).log()
    odds, change = prior * (evidence + interval / time * log_likelihood_ratio).exp(), interval / dwell
    odds = (odds + change) / (1 + change * odds)
    return (odds / prior).log(), odds / (1 + odds)
