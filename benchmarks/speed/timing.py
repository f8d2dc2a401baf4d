"""Timing on a noisy machine: contenders take turns, and each keeps its best time."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any


@dataclass
class Options:
    brief: bool = False
    release: str | None = None
    """A folder that holds the `eqf_torch` to compare with."""


OPTIONS = Options()


@dataclass
class Row:
    """One line of the table. `value` is compared with `target`, from above unless `at_most`."""

    case: str
    detail: str
    value: float
    unit: str
    target: float | None = None
    at_most: bool = False

    def __str__(self) -> str:
        target = verdict = ""
        if self.target is not None:
            target = f"{'≤' if self.at_most else '≥'} {self.target:g}{self.unit}"
            verdict = (
                "met"
                if (self.value <= self.target if self.at_most else self.value >= self.target)
                else "MISSED"
            )
        value = f"{self.value:,.{0 if self.value >= 100 else 2}f}{self.unit}"
        return f"| {self.case} | {self.detail} | {value} | {target} | {verdict} |"


def best_times(runs: Mapping[str, Callable[[], Any]], rounds: int = 5, turn: float = 0.2) -> dict[str, float]:
    """Seconds for one call of each. A turn lasts at least `turn` seconds, so a quick one is called often."""
    best = dict.fromkeys(runs, float("inf"))
    for _ in range(2 if OPTIONS.brief else rounds):
        for name, run in runs.items():
            end = time.perf_counter() + turn
            while (start := time.perf_counter()) < end:
                run()
                best[name] = min(best[name], time.perf_counter() - start)
    return best


def duration(seconds: float) -> str:
    return (
        f"{seconds * 1e6:.3g} µs"
        if seconds < 1e-3
        else f"{seconds * 1e3:.3g} ms"
        if seconds < 1
        else f"{seconds:.3g} s"
    )
