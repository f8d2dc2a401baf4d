"""Estimates against time, with two standard deviations and the truth."""

import math
from collections import defaultdict
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy import ndarray

_POINTS = 5000  # on one curve


class Curve(NamedTuple):
    """One line of a plot, with its standard deviation and its truth; NaN where there is none."""

    panel: str
    label: str
    times: ndarray
    value: ndarray
    spread: ndarray | float = np.nan
    truth: ndarray | float = np.nan


class Panels:
    """Gathers a thinned copy of the curves while the filter runs."""

    def __init__(self) -> None:
        self._panels: dict[str, dict[str, list[ndarray]]] = defaultdict(lambda: defaultdict(list))

    def __len__(self) -> int:
        return len(self._panels)

    def add(self, curves: Iterable[Curve], share: float) -> None:
        """Keep the curves of one chunk, which is this share of the run."""
        for curve in curves:
            step = math.ceil(len(curve.times) / (_POINTS * share)) or 1
            lines = np.broadcast_arrays(curve.times, curve.value, curve.spread, curve.truth)
            self._panels[curve.panel][curve.label].append(np.stack(lines)[:, ::step].copy())

    def draw(self, figure: Any) -> None:
        """Fill a Matplotlib figure or subfigure with the panels, one above another."""
        if not self._panels:
            return
        panels = figure.subplots(len(self), sharex=True, squeeze=False)[:, 0]
        notes: set[str] = set()
        for axes, (name, curves) in zip(panels, self._panels.items(), strict=True):
            notes |= _draw(axes, {label: np.concatenate(pieces, axis=1) for label, pieces in curves.items()})
            axes.set_ylabel(name, parse_math=False)
        panels[-1].set_xlabel("; ".join(["seconds from the start", *sorted(notes)]))


def _draw(axes: Any, curves: dict[str, ndarray]) -> set[str]:
    """One panel, and notes on what its marks mean."""
    from matplotlib import colormaps

    colours = colormaps["tab10" if len(curves) <= 10 else "tab20"]
    notes, bands = set(), []
    for index, (label, (times, value, spread, truth)) in enumerate(curves.items()):
        colour, steps = colours(index % colours.N), np.diff(times)
        if len(times) < 2 or steps.max() > 20 * np.median(steps):  # a line would invent what lies in the gaps
            axes.plot(times, value, ".", color=colour, markersize=2, label=label)
            continue
        axes.plot(times, value, color=colour, linewidth=1, label=label)
        if np.isfinite(truth).any():
            axes.plot(times, truth, "--", color="black", linewidth=0.6)
            notes.add("dashes: truth")
        if np.isfinite(spread).any():
            bands.append((times, value - 2 * spread, value + 2 * spread, colour))
            notes.add("bands: two standard deviations")
    axes.set_ylim(axes.get_ylim())  # the first deviations are huge, and must not set the scale
    for times, low, high, colour in bands:
        axes.fill_between(times, low, high, color=colour, alpha=0.2, linewidth=0)
    axes.grid(alpha=0.3)
    if 1 < len(curves) <= 20:
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize="x-small", ncols=1 + (len(curves) > 8))
    return notes
