"""Finding the least of the objective."""

import math
from collections.abc import Callable, Sequence

import torch
from torch import Tensor

from .draws import Draw
from .objective import Curvature, Objective, Point

RATE = 0.2  # prior deviations in a step, at first
_STEEP = 3.0  # times the usual slope
_LEAP, _CLEAR = math.log(5), 10.0  # and the gain in the score that is worth one
_ROUNDS = 6
_NEAR = 0.05  # prior deviations, which make no difference to a parameter that is loose
_UNSEEN = 0.5
"""A change that costs less than this is within one standard error."""


def bracket(objective: Objective, draws: Sequence[Draw]) -> Tensor:
    """Each noise at the best of a few sizes, for a filter that rejects its readings has no slope to follow.

    The best of all leaps is taken each time, or the first noise to be tried would take the blame for the others.
    """
    here = objective.point(torch.zeros(objective.space.size, dtype=torch.float64), draws)
    leaps = [_LEAP * k * x for x in objective.space.leaps() for k in (-1, 1)]
    for _ in range(_ROUNDS):
        trials = (objective.point(here.place + leap, draws) for leap in leaps)
        best = min(trials, key=lambda trial: trial.rise_from(here), default=here)
        if not best.rise_from(here) < -_CLEAR:
            break
        here = best
    return here.place


def descend(
    objective: Objective, place: Tensor, steps: int, rate: float, done: Callable[[], object]
) -> Tensor:
    """Adam with cosine decay. A step that makes the filter fail is half taken back."""
    place = place.clone()
    optimiser, good, sizes = torch.optim.Adam([place], rate, (0.7, 0.9)), place.clone(), []
    for step in range(steps):
        slope = objective.slope(place)
        if slope.isfinite().all():
            sizes.append(slope.abs())
            most = _STEEP * torch.stack(sizes[-8:]).quantile(0.75, 0)
            good, place.grad = place.clone(), slope.clamp(-most, most)
            optimiser.param_groups[0]["lr"] = rate * (1 + math.cos(math.pi * step / steps)) / 2
            optimiser.step()
        else:
            place.lerp_(good, 0.5)
        if step == steps // 3:
            objective.refresh()
        done()
    return place.detach()


def polish(objective: Objective, place: Tensor, curvature: Curvature, draws: Sequence[Draw]) -> Tensor:
    """A step of Fisher scoring, or a part of it, if that is downhill."""
    step = -torch.linalg.solve(curvature.information, curvature.slope)
    step = step / max([1.0, *(step.abs() / RATE).tolist()])
    points = [objective.point(place + share * step, draws) for share in (0, 0.5, 1)]
    return min(points, key=lambda point: point.rise_from(points[0])).place


def released(
    objective: Objective, place: Tensor, loose: Tensor, draws: Sequence[Draw]
) -> tuple[Tensor, Tensor]:
    """Each `loose` parameter goes back to its prior if the data do not mind. It also gives which did."""
    here, back = objective.point(place, draws), torch.zeros_like(loose)
    for k in sorted(loose.nonzero()[:, 0].tolist(), key=lambda k: abs(place[k])):
        prior = here.place.index_fill(0, torch.tensor(k), 0)
        trial = Point(prior, here.terms) if abs(place[k]) < _NEAR else objective.point(prior, draws)
        if trial.rise_from(here) < _UNSEEN:
            here, back[k] = trial, True
    return here.place, back
