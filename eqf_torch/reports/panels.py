"""Estimates against time, with two standard deviations and the truth."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy import ndarray
from torch import Tensor

from ..filter import Estimate

_POINTS = 5000  # on one curve
_SMALLEST = 0.1  # of the innovations that are drawn
_SETTLED = 10.0  # times its usual deviation, beyond which an estimate does not set the scale


class Curve(NamedTuple):
    """One line of a plot, with its standard deviation and its truth; NaN where there is none."""

    panel: str
    label: str
    times: ndarray
    value: ndarray
    spread: ndarray | float = np.nan
    truth: ndarray | float = np.nan
    style: str = "line"
    """Or "angle", for degrees that are unwrapped; or "ratio", for dots on a logarithmic scale."""
    reference: str = "truth"
    """What its `truth` is."""


def innovation_curves(times: Tensor, estimate: Estimate, called: Mapping[str, str]) -> Iterator[Curve]:
    """The root of each reading's NIS for each degree of freedom, which is about 1 if the filter is right."""
    for name, scores in estimate.sensors.items():
        if (rows := scores.measured).any():
            sizes = (scores.nis[rows] / scores.dof).sqrt().clamp(_SMALLEST, 1 / _SMALLEST**2).numpy()
            yield Curve(
                "normalised\ninnovation (σ)",
                called.get(name, name),
                times[rows].numpy(),
                sizes,
                style="ratio",
            )


class Panels:
    """Gathers a thinned copy of the curves while the filter runs."""

    def __init__(self) -> None:
        self._panels: dict[str, dict[str, list[ndarray]]] = defaultdict(lambda: defaultdict(list))
        self._kinds: dict[str, tuple[str, str]] = {}
        self.shaded: list[tuple[float, float]] = []
        """The spans that are not trusted."""

    def __len__(self) -> int:
        return len(self._panels)

    def add(self, curves: Iterable[Curve], share: float) -> None:
        """Keep the curves of one chunk, which is this share of the run."""
        for curve in curves:
            step = math.ceil(len(curve.times) / (_POINTS * share)) or 1
            lines = np.broadcast_arrays(curve.times, curve.value, curve.spread, curve.truth)
            kept = np.stack(lines)[:, ::step].copy()
            if curve.style == "ratio":  # the worst must not be thinned away
                kept[1] = np.maximum.reduceat(curve.value, np.arange(0, len(curve.value), step))
            self._panels[curve.panel][curve.label].append(kept)
            self._kinds[curve.panel] = curve.style, curve.reference

    def draw(self, figure: Any) -> None:
        """Fill a Matplotlib figure or subfigure with the panels, one above another."""
        if not self._panels:
            return
        panels = figure.subplots(len(self), sharex=True, squeeze=False)[:, 0]
        notes: set[str] = set()
        for axes, (name, curves) in zip(panels, self._panels.items(), strict=True):
            whole = {label: np.concatenate(pieces, axis=1) for label, pieces in curves.items()}
            notes |= _draw(axes, whole, *self._kinds[name])
            for span in self.shaded:
                axes.axvspan(*span, color="0.85", zorder=0)
                notes.add("grey: not trusted")
            axes.set_ylabel(name, parse_math=False)
        panels[-1].set_xlabel(f"time from the start (s)\n{'; '.join(sorted(notes))}".strip())


def _draw(axes: Any, curves: dict[str, ndarray], style: str, reference: str) -> set[str]:
    """One panel, and notes on what its marks mean."""
    from matplotlib import colormaps

    colours = colormaps["tab10" if len(curves) <= 10 else "tab20"]
    notes, settled = set(), [np.empty(0)]
    for index, (label, (times, value, spread, truth)) in enumerate(curves.items()):
        colour, steps = colours(index % colours.N), np.diff(times)
        if style == "angle":
            known = np.isfinite(value)
            value[known] = np.unwrap(value[known], period=360)
            value -= 360 * np.round(np.median(value[known]) / 360) if known.any() else 0
            truth = value + (truth - value + 180) % 360 - 180
        sure = ~(spread > _SETTLED * np.median(spread[spread > 0])) if (spread > 0).any() else slice(None)
        settled += [value[sure], truth[sure]]
        # A line would invent what lies in the gaps.
        if (
            style == "ratio"
            or len(times) < 2
            or (steps.max() > 20 * np.median(steps) and not (spread > 0).any())
        ):
            axes.plot(times, value, ".", color=colour, markersize=2, label=label)
            continue
        gaps = np.flatnonzero(steps > 20 * np.median(steps)) + 1
        times, value, spread, truth = (np.insert(x, gaps, np.nan) for x in (times, value, spread, truth))
        lone = (
            np.isfinite(value)
            & ~np.isfinite(np.r_[np.nan, value[:-1]])
            & ~np.isfinite(np.r_[value[1:], np.nan])
        )
        axes.plot(
            times, value, color=colour, linewidth=1, label=label, marker=".", markevery=lone, markersize=2
        )
        if np.isfinite(truth).any():
            axes.plot(times, truth, "--", color="black", linewidth=0.6)
            notes.add(f"dashes: {reference}")
        if np.isfinite(spread).any():
            axes.fill_between(
                times, value - 2 * spread, value + 2 * spread, color=colour, alpha=0.2, linewidth=0
            )
            notes.add("bands: two standard deviations")
            settled += [(value + k * np.nanmedian(spread))[np.isfinite(times)][sure] for k in (-2.5, 2.5)]
    shown = np.concatenate(settled)
    if style == "ratio":
        axes.set_yscale("log")
        axes.axhline(1, color="black", linewidth=0.6)
    elif len(shown := shown[np.isfinite(shown)]) and (margin := 0.05 * np.ptp(shown)):
        axes.set_ylim(shown.min() - margin, shown.max() + margin)
    axes.grid(alpha=0.3)
    if any(curves) and (len(curves) <= 20 or style == "ratio"):
        columns = 1 + (len(curves) > 8)
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize="x-small", ncols=columns, markerscale=3)
    return notes
