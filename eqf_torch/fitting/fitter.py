"""A filter fitted to logs: search, judge on what was left out, and report."""

import copy
import os
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import torch
from torch import Tensor
from tqdm import tqdm

from ..filter import EqF
from ..models import Composed
from ..recordings import Recording, read_recording
from ..reports import reporter_of
from ..storage import load
from .calibration import Entry, Fit
from .composed import ComposedSubject
from .descent import RATE, bracket, descend, polish, released
from .draws import Piece, busiest, spans_of, unhidden
from .judge import Judge
from .objective import AT_ONCE, Objective
from .space import Space
from .subject import LEARNED, Number, Subject

STEPS = 24
_FINE = 2  # times as many rows to judge on as to search on
_FULL = 9
"""Likewise for the final estimates. A mean of the IMU's samples lags by half its span, which would pass for a delay."""
_PARTS = 2  # the draws that would cover all that is taken of one log
_SLIGHT = 1e-5

Log = Recording | str | os.PathLike[str]


def fit(
    eqf: EqF | str | os.PathLike[str], logs: Log | Sequence[Log], *, progress: bool = False, seed: int = 0
) -> Fit:
    """Fit a filter's noise and calibration to logs of one robot, with no ground truth. It is left as it is.

    Args:
        eqf: a filter, or what `load` takes.
        logs: files or recordings.
        progress: show a bar.
        seed: chooses the stretches that are hidden.
    """
    eqf = copy.deepcopy(eqf) if isinstance(eqf, torch.nn.Module) else load(eqf)
    if not isinstance(eqf, EqF):
        raise TypeError(f"fit takes a filter, and not a {type(eqf).__name__}; train that with eqf-train")
    kind, given = reporter_of(eqf.system), [logs] if isinstance(logs, Recording | str | os.PathLike) else logs
    read = [
        x if isinstance(x, Recording) else read_recording(os.fspath(x), **kind(eqf).reading) for x in given
    ]
    if not read:
        raise ValueError("logs is empty; give a file or a recording")
    eqf = kind(eqf).suited(read[0])
    return Fitter(eqf, progress=progress, seed=seed)([kind(eqf).prepare(x) for x in read])


class Fitter:
    """Fits one filter to one set of prepared recordings after another, and traces it only once."""

    def __init__(
        self, eqf: EqF, steps: int = STEPS, rate: float = RATE, progress: bool = False, seed: int = 0
    ) -> None:
        self.start, self.steps, self.rate, self.progress, self.seed = eqf, steps, rate, progress, seed
        own = copy.deepcopy(eqf).cpu().double().eval()
        self.subject = (ComposedSubject if isinstance(own.system, Composed) else Subject)(own)
        self._first = _tensors(self.subject.eqf)

    @torch.enable_grad()
    def __call__(self, recordings: Sequence[Recording]) -> Fit:
        if not self.start.system.has_likelihood:
            verdict = (
                f"The filter is unchanged: the likelihood of {type(self.start.system).__name__} says nothing of its "
                "accuracy, so it is learned only against ground truth, by eqf-train."
            )
            return Fit(copy.deepcopy(self.start), {}, False, verdict)
        bar = tqdm(total=self.steps + 8, desc="Fitting", leave=False, disable=not self.progress or None)
        with bar, quietly():
            return self._fitted(recordings, bar)

    def _spans(self, recordings: Sequence[Recording], rows: int) -> list[list[Piece]]:
        """What is searched on, judged on and calibrated on: the same times, in more and more rows."""
        subject = self.subject
        spans = [busiest(x, subject.span(x, _PARTS * rows), subject.starts_anywhere) for x in recordings]
        return [spans_of([subject.thinned(x, k * _PARTS * rows) for x in spans]) for k in (1, _FINE, _FULL)]

    def _fitted(self, recordings: Sequence[Recording], bar: tqdm) -> Fit:
        subject, eqf, rows = self.subject, self.subject.eqf, self.subject.rows(recordings[0])
        eqf.load_state_dict(self._first)
        coarse, fine, full = self._spans(recordings, rows)
        judge = Judge(eqf, fine, subject.hidden(), subject.outage(fine), self.seed)
        start, unseen = judge.trial(), [piece.without_left_out() for piece in fine]
        subject.linearise(unseen)
        subject.begin(fine)
        bar.update()

        objective = Objective(
            eqf, coarse, rows, subject.hidden(), subject.outage(coarse), self.seed, subject.drifting()
        )
        space = objective.search(list(subject.free()))
        space.move(place := bracket(objective, [unhidden(draw) for draw in objective.draws(1)]))
        subject.linearise(unseen)
        begun = _tensors(eqf)
        subject.settle(unseen)
        objective.refresh()
        objective.gauge(objective.draws(AT_ONCE))
        place = descend(objective, place, self.steps, self.rate, bar.update)
        draws = objective.draws(AT_ONCE)
        curvature = objective.curvature(place, draws, lambda: bar.update(5 / space.size))
        loose = torch.linalg.inv(curvature.information).diagonal() > LEARNED**2
        place, back = released(objective, polish(objective, place, curvature, draws), loose, draws)
        place = subject.pruned(objective, place, draws)
        bar.update()

        # The estimates that the filter holds in its state are taken up too, with and without the new noise.
        subject.end(begun)
        space.move(place)
        searched, trials = _tensors(eqf), []
        for tensors in (searched, self._first):
            eqf.load_state_dict(tensors)
            subject.settle(unseen)
            trials.append(judge.trial())
        best, verdict = judge.choice(start, trials, subject.drifting())
        eqf.load_state_dict(searched)
        entries = _entries(subject, space, place, curvature.covariance, back, taken=best == 0)
        eqf.load_state_dict(searched if best == 0 else self._first)
        entries = subject.settle(full) | entries
        bar.update()
        result = copy.deepcopy(self.start) if best is None else _like(subject.finished(), self.start)
        return Fit(result, subject.ordered(entries), best is not None, verdict, subject.imu_rate(recordings))


@contextmanager
def quietly() -> Iterator[None]:
    """A filter with its readings hidden, or with numbers that are only tried, may stray."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the prediction is inaccurate|the estimate has run off|.*diverged")
        yield


def _tensors(eqf: EqF) -> dict[str, Any]:
    return copy.deepcopy(eqf.state_dict())


def _like(eqf: EqF, other: EqF) -> EqF:
    return eqf.to(other.device, other.dtype).train(other.training)


@torch.no_grad()
def _entries(
    subject: Subject, space: Space, place: Tensor, covariance: Tensor, back: Tensor, taken: bool
) -> dict[str, Entry]:
    """Numbers that were not `taken` are given as they started, with errors that reach to where they were found."""

    def at(where: Tensor) -> dict[str, Number]:
        space.move(where)
        return subject.numbers()

    moved = [at(place + _SLIGHT * axis) for axis in torch.eye(space.size, dtype=place.dtype)]
    first, found, entries = at(0 * place), at(place), {}
    for name, number in found.items():
        slopes = (
            torch.stack([0 * number.plain, *(x[name].plain - number.plain for x in moved)], -1)[..., 1:]
            / _SLIGHT
        )
        spread, prior = ((slopes @ covariance) * slopes).sum(-1).sqrt(), slopes.norm(dim=-1)
        spread = torch.where(prior > 0, spread, number.spread)
        if not taken:
            number, spread = first[name], spread.hypot(number.plain - first[name].plain)
        known = (slopes[..., ~back].abs().sum(-1) > 0) & (spread < LEARNED * prior) & taken
        # Two of these reach to the upper end of the interval of a logarithm.
        error = number.value * (2 * spread).expm1() / 2 if number.is_size else spread
        known = known & (error < number.value) if number.is_size else known  # or the log only bounds it
        entries[name] = Entry.of(name, number.value, error, number.unit, bool(known.any()))
    return entries
