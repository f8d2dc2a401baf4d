"""What the health monitor found over a run, in words."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import torch
from numpy import ndarray
from torch import Tensor

from ..filter.health.status import Status

Spans = list[tuple[float, float]]
_JOINED = 10.0  # s, within which two spans are told as one
_MOST = 4  # spans or times in one sentence
_OFTEN = 0.2  # the share of a sensor's readings that is too many outliers


class Words(NamedTuple):
    """How a filter's input and sensors are spoken of."""

    input: str = "the input"
    sensors: Mapping[str, str] = {}
    """By the names of the system's. Those that are called alike are told as one."""
    senses: bool = False
    """Whether the input comes from a sensor, so that it is a fault for it to be stuck or clipped."""
    recovers: bool = False
    """Whether the filter sets aside what has failed."""
    aligns: bool = False
    """Whether it is not trusted until it has found its heading."""


class Findings:
    def __init__(self, words: Words) -> None:
        self._words, self._spans = words, defaultdict[tuple[str, str], Spans](list)
        self._resets: list[float] = []
        self._counts: dict[str, tuple[float, float]] = {}
        self._waited = False
        self._first: float | None = None
        self._before = 0.0

    def add(self, times: Tensor, status: Status) -> None:
        """Any leading axes are copies of one filter, and are told as one."""
        seconds, words = times.numpy(), self._words

        def rows(values: Tensor) -> ndarray:
            return values.reshape(-1, len(seconds)).numpy()

        def note(
            name: str, kind: str, flag: Tensor, began: Tensor | None = None, ended: Tensor | None = None
        ) -> None:
            copy, row = rows(flag).nonzero()
            first, last = (seconds[row] - (0 if x is None else rows(x)[copy, row]) for x in (began, ended))
            self._spans[name, kind] = _joined(self._spans[name, kind], first, last)

        for kind, flag in status.input._asdict().items():
            note(words.input, kind, flag)
        for name, own in status.sensors.items():
            called, fails = words.sensors.get(name, name), (own.too_large | own.correlated) & ~own.stuck
            note(called, "outvoted", fails & own.outvoted, own.began, own.ended)
            note(called, "disagrees", fails & ~own.outvoted, own.began, own.ended)
            note(called, "stuck", own.stuck)
            note(called, "clipped", own.clipped)
            self._counts[name] = rows(own.outliers)[:, -1].sum(), rows(own.readings)[:, -1].sum()
        trusted = rows(status.trusted)
        self._waited |= self._first is None and not trusted[:, 0].any()
        if self._first is None and trusted.any():
            self._first = float(seconds[trusted.any(0).argmax()])
        ready = seconds > (np.inf if self._first is None else self._first)
        note("", "untrusted", torch.from_numpy(~trusted.any(0) & ready))
        resets = rows(status.resets).sum(0)
        self._resets += seconds[np.diff(resets, prepend=self._before) > 0].tolist()
        self._before = resets[-1]

    @property
    def untrusted(self) -> Spans:
        """After the first row that is trusted."""
        return self._spans["", "untrusted"]

    @property
    def disagrees(self) -> bool:
        return any(spans for (_, kind), spans in self._spans.items() if kind == "disagrees")

    def faults(self) -> Iterator[str]:
        words, spans = self._words, {key: x for key, x in self._spans.items() if x}
        explained = [x for (name, kind), x in spans.items() if name == words.input and words.senses]
        for (name, kind), own in spans.items():
            is_input = name == words.input
            if kind == "untrusted":
                continue
            blamed = any(_overlap(own, other) for other in explained)
            happened = _HAPPENED[kind].format(when=_when(own), input=words.input)
            yield f"{name} {happened}{self._remedy(kind, is_input, blamed)}"
        for name, (outliers, readings) in self._counts.items():
            called = words.sensors.get(name, name)
            if outliers > _OFTEN * readings and not any(key[0] == called for key in spans):
                yield f"{outliers / readings:.0%} of the readings of {called} were outliers, a few at a time"
        if self._resets and spans.keys() - {("", "untrusted")}:
            times = _listed([f"at {time:.1f} s" for time in self._resets])
            yield f"the filter started again from its readings {times}, so the estimate may jump there"

    def _remedy(self, kind: str, is_input: bool, blamed: bool) -> str:
        words = self._words
        if kind == "disagrees":
            if blamed:
                return f", when {words.input} had failed"
            return ". Either may be wrong: check their clocks, units, axes and mountings"
        if kind == "stuck" and (words.recovers or (is_input and words.senses)):
            return f", which was treated as {'a gap' if is_input else 'an outage'}"
        if kind == "clipped" and is_input and words.senses:
            return ". The estimate is less certain there; set the sensor to a wider range"
        return ""

    def verdict(self, healthy: bool) -> str:
        if self._first is None:
            return "Health: no row is trusted"
        found = ", when the heading was found" * self._words.aligns
        rows = "all rows are trusted" + f" from {self._first:.1f} s{found}" * self._waited
        return f"Health: {'no sensor shows a fault, and ' * healthy}{rows}" + (
            f", but for those {_when(self.untrusted)}" if self.untrusted else ""
        )


_HAPPENED = {
    "stuck": "was stuck at one value {when}",
    "clipped": "was clipped at the end of its range {when}",
    "missing": "had no samples {when}",
    "outvoted": "disagreed with the other sensors {when}, and the estimate followed them",
    "disagrees": "disagreed with {input} {when}",
}


def _joined(spans: Spans, first: ndarray, last: ndarray) -> Spans:
    if not len(first):
        return spans
    every = np.r_[np.reshape(spans, (-1, 2)), np.c_[first, last]]
    first, last = every[every[:, 0].argsort(kind="stable")].T
    last = np.maximum.accumulate(last)
    apart = first[1:] - last[:-1] > _JOINED
    return list(zip(first[np.r_[True, apart]].tolist(), last[np.r_[apart, True]].tolist(), strict=True))


def _overlap(spans: Spans, others: Spans) -> bool:
    return all(any(c - _JOINED < a < d + _JOINED for c, d in others) for a, _ in spans)


def _listed(items: list[str]) -> str:
    items = items if len(items) <= _MOST else [*items[: _MOST - 1], f"{len(items) - _MOST + 1} more times"]
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def _when(spans: Spans) -> str:
    return _listed([f"from {a:.1f} to {b:.1f} s" if b - a > 0.1 else f"at {a:.1f} s" for a, b in spans])
