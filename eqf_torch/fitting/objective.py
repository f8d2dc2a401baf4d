"""The score over the free parameters, with its gradient and its curvature."""

import random
from collections.abc import Callable, Sequence
from itertools import chain, count
from typing import NamedTuple

import torch
from torch import Tensor

from ..filter import EqF
from .draws import Draw, Piece, drawn
from .score import LONG, Terms, joined, on_threads, run, terms
from .space import Free, Space

AT_ONCE = 2
"""The draws in a step, each on a thread of its own if there is one."""

_ACCURACY = 3.0
_STEP = 1e-6
_BLOCKS = 32


class Point(NamedTuple):
    place: Tensor
    terms: Terms

    def rise_from(self, other: "Point") -> float:
        """With the prior's."""
        return (
            self.terms.rise_from(other.terms)
            + float(self.place.square().sum() - other.place.square().sum()) / 2
        )


class Curvature(NamedTuple):
    slope: Tensor
    information: Tensor
    """With the prior's."""
    covariance: Tensor
    """Of the parameters."""


class Objective:
    """The score on parts of the spans of up to so many `rows`, without the stretches that the judge takes.

    A likelihood gains as much from owning up to a drift as from removing it, where the model is not quite right. So the
    misses of the sensor that `drifts`, if there is one, count once more by their size alone.
    """

    space: Space

    def __init__(
        self,
        eqf: EqF,
        spans: Sequence[Piece],
        rows: int,
        hidden: Tensor,
        lengths: tuple[float, float],
        seed: int,
        drifts: int,
    ) -> None:
        self.eqf, self._drifts, self._typical, draw = eqf, drifts, torch.inf, random.Random(seed)
        self._spans = [span.parts(rows) for span in spans]
        self.refresh()
        order = chain.from_iterable(draw.sample(range(len(self.pieces)), len(self.pieces)) for _ in count())
        self._draws = (drawn(self.pieces[k], hidden, lengths, draw) for k in order)

    def refresh(self) -> None:
        """Each part of a span goes on from where the filter, as it is now, ends the one before."""
        self.pieces: list[Piece] = []
        for first, *others in self._spans:
            self.pieces.append(first)
            for part in others:
                estimate = run(self.eqf, self.pieces[-1].recording, self.pieces[-1].belief)
                if estimate.diverged.any():
                    break
                self.pieces.append(part._replace(belief=estimate.belief.detach()))
        self.pieces += self.pieces[-1:] * (sum(map(len, self._spans)) - len(self.pieces))

    def draws(self, number: int) -> list[Draw]:
        return [next(self._draws) for _ in range(number)]

    def search(self, free: Sequence[Free]) -> Space:
        """Choose the parameters: those of the `free` that have any effect on these logs."""
        whole, draws = Space(free), self.draws(max(len(self.pieces), AT_ONCE))
        slopes = on_threads(lambda draw: whole.slopes(self._terms(draw).total()), draws)
        self.space = Space(
            [one for one, *own in zip(free, *slopes, strict=True) if any(x.any() for x in own)]
        )
        return self.space

    def gauge(self, draws: Sequence[Draw]) -> None:
        """Take the present misses for typical ones."""
        found = self.terms(draws)
        misses = found.miss[(found.sensor == self._drifts) & (found.since > LONG) & found.miss.isfinite()]
        self._typical = float(misses.quantile(0.75)) + 1e-12 if len(misses) else torch.inf

    def _terms(self, draw: Draw) -> Terms:
        found = terms(self.eqf, draw)
        size = _ACCURACY * (found.miss / self._typical).log1p() * (found.sensor == self._drifts)
        return found._replace(cost=found.cost + size, since=found.since * ~found.left_out)

    def terms(self, draws: Sequence[Draw]) -> Terms:
        """They stand for one pass over all the pieces."""
        return joined(
            on_threads(lambda draw: self._terms(draw).detached(), draws), len(self.pieces) / len(draws)
        )

    def point(self, place: Tensor, draws: Sequence[Draw]) -> Point:
        self.space.move(place)
        return Point(place, self.terms(draws))

    def slope(self, place: Tensor) -> Tensor:
        """On new draws. It is NaN if the filter fails."""

        def slope(draw: Draw) -> Tensor:
            total = self._terms(draw).total()
            return torch.cat([place[:0], *self.space.slopes(total)]) + 0 * total.detach()

        self.space.move(place)
        return torch.stack(on_threads(slope, self.draws(AT_ONCE))).nanmean(0) * len(self.pieces) + place

    def curvature(self, place: Tensor, draws: Sequence[Draw], done: Callable[[], object]) -> Curvature:
        """From each reading's own slopes, which take a forward pass for each parameter.

        Their squares give the information. The errors come from the scatter of their sums over blocks of time (the
        sandwich estimator), which holds with weights, and where the model is not quite right.
        """
        self.space.move(place)
        here, columns = self.terms(draws), []
        used = (here.weight > 0) & here.cost.isfinite()
        for axis in torch.eye(len(place), dtype=place.dtype):
            for step in (_STEP, -_STEP):  # a reading may cross a gate, which makes the later ones jump
                self.space.move(place + step * axis)
                column = (self.terms(draws).cost - here.cost)[used] / step
                if (column.abs() < 1e-3 / _STEP).all():
                    break
            columns.append(torch.where(column.abs() < 1e-3 / _STEP, column, 0))
            done()
        self.space.move(place)
        slopes, weight, seconds = (
            torch.stack([here.cost[used], *columns], 1)[:, 1:],
            here.weight[used, None],
            here.seconds[used],
        )
        prior = torch.eye(len(place), dtype=place.dtype)
        information = slopes.mT @ (weight * slopes) + prior
        block = (seconds / here.seconds.max() * _BLOCKS).long().clamp(max=_BLOCKS - 1)
        sums = slopes.new_zeros(_BLOCKS, len(place)).index_add_(0, block, weight * slopes)
        inverse = torch.linalg.inv(information)
        return Curvature(sums.sum(0) + place, information, inverse @ (sums.mT @ sums + prior) @ inverse)
