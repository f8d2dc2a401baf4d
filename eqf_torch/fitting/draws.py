"""What a fit runs the filter on: pieces of the logs, with stretches of their readings hidden at random."""

import math
import random
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor

from ..filter import Belief
from ..recordings import Recording

_PLACES = 16  # at which a span of a long log may begin
_FOLD, _FOLDS = 4, 3
"""One block in four is left out, and a piece has three such."""
_LONGEST = 1 / 5  # of a piece, that one outage may take


class Piece(NamedTuple):
    """A span of a log, or a part of one."""

    recording: Recording
    left_out: Tensor
    """The rows by which the fit is judged."""
    first: float = 0.0
    """Where it begins, in seconds along all the spans."""
    belief: Belief | None = None
    """What the filter goes on from, if it is not the beginning of its span."""

    @classmethod
    def of(cls, recording: Recording, first: float = 0.0) -> "Piece":
        seconds = recording.times - recording.times[0]
        return cls(recording, (seconds / seconds[-1] * _FOLD * _FOLDS).floor() % _FOLD == _FOLD - 2, first)

    @property
    def seconds(self) -> Tensor:
        return self.recording.times - self.recording.times[0]

    @property
    def duration(self) -> float:
        return float(self.seconds[-1])

    def without_left_out(self) -> "Piece":
        outputs = self.recording.outputs.masked_fill(self.left_out[:, None], torch.nan)
        return self._replace(recording=replace(self.recording, outputs=outputs))

    def parts(self, rows: int) -> list["Piece"]:
        size = math.ceil(len(self.recording) / math.ceil(len(self.recording) / rows))
        return [
            Piece(
                self.recording[k : k + size], self.left_out[k : k + size], self.first + float(self.seconds[k])
            )
            for k in range(0, len(self.recording) - 1, size)
        ]


class Draw(NamedTuple):
    piece: Piece
    outputs: Tensor
    usual: float
    """The seconds of a usual outage."""


def busiest(recording: Recording, rows: int, anywhere: bool) -> Recording:
    """So many rows of a long log: those with the most motion and readings, if the filter starts `anywhere`."""
    last = max(len(recording) - rows, 0) * anywhere
    firsts = sorted({last * k // _PLACES for k in range(_PLACES + 1)})
    return max((recording[k : k + rows] for k in firsts), key=_motion)


def spans_of(recordings: Sequence[Recording]) -> list[Piece]:
    spans: list[Piece] = []
    for one in recordings:
        if len(one) < _FOLD * _FOLDS or one.times[-1] == one.times[0] or not one.outputs.isfinite().any():
            raise ValueError(f"{one.name or 'the log'} is too short to fit to, or has no readings")
        spans.append(Piece.of(one, spans[-1].first + spans[-1].duration if spans else 0.0))
    return spans


def _motion(recording: Recording) -> float:
    inputs = recording.inputs[recording.inputs.isfinite().all(1)]
    spread = float(inputs.std(0).log1p().sum()) if len(inputs) > 1 and inputs.shape[1] else 0.0
    return (spread + 1e-6) * float(recording.outputs.isfinite().double().mean())


def drawn(piece: Piece, hidden: Tensor, lengths: tuple[float, float], draw: random.Random) -> Draw:
    """The `hidden` columns are shown and hidden in turn, for times between these `lengths`."""
    shortest, longest = _within(lengths, _LONGEST * piece.duration)
    edges = [longest * (draw.uniform(0.5, 1.5) if piece.belief is None else draw.random())]
    while edges[-1] < piece.duration:
        edges.append(edges[-1] + draw.uniform(shortest, longest))
    return _hiding(piece, hidden, edges, (shortest + longest) / 2)


def drawn_left_out(piece: Piece, hidden: Tensor, lengths: tuple[float, float], draw: random.Random) -> Draw:
    """With an outage that ends in each block that is left out."""
    (shortest, longest), block = _within(lengths, _LONGEST * piece.duration), piece.duration / _FOLD / _FOLDS
    edges = []
    for k in range(_FOLDS):
        end = block * (k * _FOLD + _FOLD - 2 + draw.uniform(0.1, 0.9))
        edges += [end - draw.uniform((shortest + longest) / 2, longest), end]
    return _hiding(piece, hidden, edges, (shortest + longest) / 2)


def unhidden(draw: Draw) -> Draw:
    return draw._replace(outputs=draw.piece.recording.outputs)


def _within(lengths: tuple[float, float], most: float) -> tuple[float, float]:
    share = min(1, most / lengths[1])
    return share * lengths[0], share * lengths[1]


def _hiding(piece: Piece, hidden: Tensor, edges: list[float], usual: float) -> Draw:
    within = torch.searchsorted(piece.seconds.new_tensor(edges), piece.seconds) % 2 == 1
    return Draw(piece, piece.recording.outputs.masked_fill(within[:, None] & hidden, torch.nan), usual)
