"""Whether a fit has gained anything, on the stretches that it left out."""

import random
from collections.abc import Sequence

from torch import Tensor

from ..filter import EqF
from .draws import Piece, drawn_left_out
from .score import LONG, Terms, joined, on_threads, terms

_DRAWS = 4


def _ends(trial: Terms) -> Tensor:
    """The first sensor's readings after each outage that was left out."""
    ends = trial.left_out & (trial.since > LONG)
    return ends & (trial.sensor == trial.sensor[ends][:1]) if ends.any() else ends


def _misses(trial: Terms) -> Tensor:
    return trial.miss[_ends(trial)].sqrt()


class Judge:
    def __init__(
        self, eqf: EqF, pieces: Sequence[Piece], hidden: Tensor, lengths: tuple[float, float], seed: int
    ) -> None:
        draw = random.Random(seed)
        self.eqf = eqf
        self.draws = [drawn_left_out(pieces[k % len(pieces)], hidden, lengths, draw) for k in range(_DRAWS)]
        terms(eqf, self.draws[0])  # or each thread would trace the filter

    def trial(self) -> Terms:
        """Of the filter as it is now."""
        return joined(on_threads(lambda draw: terms(self.eqf, draw).detached(), self.draws), 1.0)

    def choice(self, start: Terms, trials: Sequence[Terms], in_metres: int = -1) -> tuple[int | None, str]:
        """Which is best of the fit with its noise and the fit without, or None for the start; and why, in words.

        `in_metres` is the number of a sensor whose misses are known to be so.
        """
        rises = [x.rise_from(start, start.left_out) for x in trials]
        sound = [k for k, x in enumerate(trials) if rises[k] < 0 and not _drifts_more(x, start)]
        if not sound:
            fails = "; it fails on this log, so check its units, axes and clocks" * (
                not start.total().isfinite()
            )
            return (
                None,
                f"The filter is unchanged: a fit gained nothing on the stretches that it left out{fails}.",
            )
        best = min(sound, key=lambda k: trials[k].rise_from(trials[sound[0]], start.left_out))
        # An outage that begins before the heading is known would rule a mean.
        before, after = (_misses(x).nanmedian() for x in (start, trials[best]))
        drift = ""
        if (before + after).isfinite():
            sensor = int(start.sensor[_ends(start)][0])
            name, unit = self.eqf.system.signature.sensors[sensor].name, " m" * (sensor == in_metres)
            drift = f". The median miss of {name} after an outage goes from {before:.3g} to {after:.3g}{unit}"
            drift += ", which is within the scatter of those outages" * bool(after > before)
        what = (
            "The fit"
            if best == 0
            else "The noise stays as it was, since a fit of it gained nothing. The calibration"
        )
        return best, f"{what} predicts the stretches that were left out better{drift}."


def _drifts_more(trial: Terms, start: Terms) -> bool:
    """By more than a standard error, since a likelihood also gains from owning up to a worse estimate."""
    after, before = _misses(trial), _misses(start)
    worse = (after - before)[before.isfinite()] if after.shape == before.shape else before[:0]
    return len(worse) > 1 and bool(worse.mean() > worse.std() / len(worse) ** 0.5)
