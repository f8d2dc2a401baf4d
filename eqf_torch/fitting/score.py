"""The score that a fit minimises: the negative log-density of each reading that the filter is shown.

The first reading after an outage is predicted over the whole of it, which shows the errors that are slow. Those
readings are few, so each counts by the time that it was predicted over. Otherwise the many that come one after another
would rule, and they are explained as well by a tiny white noise as by a large and slow one.
"""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import NamedTuple, TypeVar

import torch
from torch import Tensor

from ..filter import Belief, EqF, Estimate
from ..models.supervision.start import UNLOCATED
from ..recordings import Recording
from .draws import Draw

KEEP = ("sensor_nis", "sensor_log_likelihood", "innovation")
_OUTLIER = 3.0  # deviations of the root of the NIS, which a Gaussian passes once in a thousand times
LONG = 0.25
"""The share of a usual outage after which a reading shows the drift."""
_WORTH = 2.0
"""The weight of an outage. One draw hides half of the log, and the other half says as much again."""

Result = TypeVar("Result")


class Terms(NamedTuple):
    """Each has a number for each reading of each sensor that is evidence."""

    cost: Tensor
    since: Tensor
    """The time since the reading before, in usual outages; zero on a row with no reading."""
    seconds: Tensor
    """Along all the pieces."""
    left_out: Tensor
    miss: Tensor
    """The squared innovation."""
    sensor: Tensor
    withheld: Tensor
    """Whether the filter took no account of the reading, as it does of some until it has found its heading."""
    share: float = 1.0

    @property
    def weight(self) -> Tensor:
        return self.since.clamp(max=1) * _WORTH * self.share

    def detached(self) -> "Terms":
        return self._replace(cost=self.cost.detach(), miss=self.miss.detach())

    def total(self, chosen: Tensor | bool = True) -> Tensor:
        return (self.cost * self.weight * chosen).sum()

    def rise_from(self, other: "Terms", chosen: Tensor | bool = True) -> float:
        """By the readings that both took, or the sooner to trust its heading would win. A failure is infinite."""
        if not other.total().isfinite():
            return -math.inf if self.total().isfinite() else math.inf
        both = ~(self.withheld | other.withheld) & chosen
        return float((self.total(both) - other.total(both)).nan_to_num(math.inf, math.inf))


@torch.enable_grad()
def run(eqf: EqF, recording: Recording, belief: Belief | None = None) -> Estimate:
    """Always in the same way, and with a gradient, so that one trace serves the whole fit."""
    return eqf(
        recording.times,
        recording.inputs,
        recording.outputs,
        recording.origin if belief is None else None,
        belief=belief,
        context=recording.context,
        accuracy=recording.accuracy,
        keep=KEEP,
        on_divergence="flag",
    )


@torch.enable_grad()
def terms(eqf: EqF, draw: Draw) -> Terms:
    """The costs are NaN if the filter diverges."""
    recording, seconds = replace(draw.piece.recording, outputs=draw.outputs), draw.piece.seconds
    estimate = run(eqf, recording, draw.piece.belief)
    found, failed = [], torch.where(estimate.diverged.any(), torch.nan, 0)
    for index, sensor in enumerate(eqf.system.signature.sensors):
        scores = estimate.sensors[sensor.name]
        if sensor.constraint:
            continue
        measured = scores.measured
        nis, limit = scores.nis, (sensor.dof**0.5 + _OUTLIER * 0.5**0.5) ** 2
        tempered = nis.clamp(max=limit) + limit * (nis.clamp(min=limit) / limit).log()
        cost = (tempered - nis) / 2 - scores.log_likelihood + failed
        latest = torch.where(measured, seconds, -torch.inf).cummax(-1).values
        since = (seconds - latest.roll(1, -1)).nan_to_num(posinf=0).clamp(min=0)
        withheld = (-scores.log_likelihood - nis / 2).detach() > sensor.dof * math.log(UNLOCATED)
        miss = scores.innovation.square().sum(-1)
        own = (
            cost,
            since / draw.usual * measured,
            seconds + draw.piece.first,
            draw.piece.left_out,
            miss,
            torch.tensor(index),
            withheld,
        )
        found.append([x.expand_as(cost).flatten() for x in own])
    if not found:
        raise ValueError(
            f"{recording.name or 'the log'} has no readings that the filter could predict, so nothing to fit"
        )
    return Terms._make([*map(torch.cat, zip(*found, strict=True)), 1.0])


def joined(parts: list[Terms], share: float) -> Terms:
    """Several draws as one, each with this share of the weight."""
    return Terms._make([*map(torch.cat, zip(*(part[:-1] for part in parts), strict=True)), share])


def on_threads(work: Callable[[Draw], Result], draws: Sequence[Draw]) -> list[Result]:
    with ThreadPoolExecutor(min(len(draws), torch.get_num_threads())) as pool:
        return list(pool.map(work, draws))
