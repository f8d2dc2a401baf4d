"""How far the sensor's acceleration is from averaging out, as it does in a hand and does not in a vehicle."""

from typing import NamedTuple

import torch
from torch import Tensor

from ...symmetry.records import zeros
from ...systems.attitude.signals import average, share, square

_PUSH_SPAN = 1.5  # s
_SURGE_SPAN = 40.0  # s of motion
_LARGEST_PUSH = 4.0  # m/s²
_WALKING = 0.6  # m/s², which a person's sustained acceleration stays below
_AGILITY_SPAN = 5.0  # s
# The rad/s of tilting that a vehicle stays below: if quiet, if shaken, and if it has not stopped yet either. A start
# under way calls for more caution, since the first seconds would otherwise teach the filter a false bias.
_SMOOTH_RIDE, _ROUGH_RIDE, _UNDER_WAY = 0.06, 0.13, 0.22
_RELEASE = 1.5  # s; trusting the velocity all at once would be like starting in motion
_PICKED_UP = 0.15  # of the time in motion, if that is shorter and a stop has fixed the tilt
_NOTHING = 1e-9  # a decay stops here, short of the slow subnormal numbers
_DOUBT = 20.0  # s of motion in which the surge becomes known
_STOPPED, _PULLING = 1.2, 25.0  # s of stillness that make a stop: with no horizontal force, and with 1 m/s²


class TravelMemory(NamedTuple):
    """`push` is the sustained acceleration to the east and north, and `surge` the mean of its square.

    `agility` is the mean squared rate of tilting, and `level` runs from 0 in a hand to 1 in a car.
    """

    push: Tensor = zeros(2)
    surge: Tensor = zeros()
    agility: Tensor = zeros()
    level: Tensor = zeros()
    stopped: Tensor = zeros()
    moved_for: Tensor = zeros()


class Travel(NamedTuple):
    """The features of the same names in `AdaptiveImuFrontend`."""

    doubt: Tensor
    ride: Tensor
    surge: Tensor
    thrust: Tensor


def track_travel(
    memory: TravelMemory,
    force: Tensor,
    trusted: Tensor,
    tilting: Tensor,
    interval: Tensor,
    still_for: Tensor,
    shaken: Tensor,
) -> tuple[TravelMemory, Travel]:
    """Take the recent mean of the horizontal force, and the squared rate about the horizontal axes."""
    # A smooth train that gathers speed is still too, but for a force that the gyroscope did not lead us to expect.
    patience = (_STOPPED + _PULLING * square(force)).clamp(max=_PULLING)
    moving = (1 - (still_for / patience).square()).clamp(min=0)
    elapsed = moving * interval
    push = torch.where(trusted, average(memory.push, force, interval, _PUSH_SPAN), 0)
    thrust = square(push).clamp(max=_LARGEST_PUSH**2)
    surge = average(memory.surge, thrust, elapsed, memory.moved_for.clamp(max=_SURGE_SPAN))
    tilting = tilting.clamp(max=5 * _UNDER_WAY**2)
    agility = average(memory.agility, tilting, elapsed, memory.moved_for.clamp(max=_AGILITY_SPAN))
    stopped = torch.maximum(memory.stopped, 1 - moving)
    rough = _UNDER_WAY**2 + stopped * (_ROUGH_RIDE**2 - _UNDER_WAY**2)
    most = _SMOOTH_RIDE**2 + shaken * (rough - _SMOOTH_RIDE**2)
    release = torch.where(memory.stopped > 0.5, (_PICKED_UP * memory.moved_for).clamp(max=_RELEASE), _RELEASE)
    fading = (1 - share(interval, release)) * memory.level * (memory.level > _NOTHING)
    held = torch.maximum((interval > 0) * (1 - agility / most).clamp(min=0).square(), fading)
    level = moving * held
    doubt = level / (1 + memory.moved_for / _DOUBT).square()
    beyond = moving * (torch.stack([surge, thrust]) - _WALKING**2).clamp(min=0)
    travel = Travel(doubt, level * surge, *beyond)
    return TravelMemory(push, surge, agility, held, stopped, memory.moved_for + elapsed), travel
