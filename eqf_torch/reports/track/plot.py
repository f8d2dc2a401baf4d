"""The track from above, with its readings, its outages and ellipses of two standard deviations."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pymap3d
from numpy import ndarray

POINTS = 20_000
"""The most that are drawn of one curve."""
_ELLIPSES = 40
_OUTAGE = 3.0  # usual intervals between fixes
_COLOURS = ("0.55", "tab:purple", "tab:brown", "tab:cyan", "tab:olive")


class Fixes(NamedTuple):
    """The readings of one sensor."""

    times: ndarray
    points: ndarray
    shown: ndarray
    """Whether the filter was given each."""
    rejected: ndarray | None = None


def draw_track(
    axes: Any,
    track: ndarray,
    readings: Mapping[str, Fixes],
    origin: Sequence[float] | None,
    untrusted: Sequence[tuple[float, float]] = (),
    onboard: ndarray | None = None,
) -> None:
    """`track` has rows of time, two coordinates and their 2 by 2 covariance.

    Coordinates are metres; or, given an `origin`, latitude and longitude as that is.
    """
    from matplotlib.patches import Ellipse

    def flat(places: ndarray) -> ndarray:
        if origin is None:
            return places.T[:2]
        return np.stack(pymap3d.geodetic2enu(places[:, 0], places[:, 1], 0, origin[0], origin[1], 0)[:2])

    for index, (name, (_, places, shown, rejected)) in enumerate(readings.items()):
        for chosen, mark, colour, label in (
            (shown, ".", _COLOURS[index % 5], name),
            (~shown, ".", "tab:green", f"hidden {name}"),
            (rejected, "x", "black", f"rejected {name}"),
        ):
            if chosen is not None and chosen.any():
                some = flat(places[chosen][:: 1 + chosen.sum() // POINTS])
                axes.plot(*some, mark, color=colour, markersize=3 + (mark == "x"), label=label)
    if onboard is not None:
        axes.plot(
            *flat(onboard[:: 1 + len(onboard) // POINTS]), "k--", linewidth=0.6, label="the autopilot's own"
        )
    track = track[np.isfinite(track).all(1)]
    points, out = flat(track[:, 1:3]), _in_outage(track[:, 0], [x.times[x.shown] for x in readings.values()])
    axes.plot(*np.where(out, np.nan, points), color="tab:blue", linewidth=1, label="estimate")
    if out.any():
        axes.plot(
            *np.where(out, points, np.nan), color="tab:red", linewidth=1.4, label="estimate in an outage"
        )
    for count, (first, last) in enumerate(untrusted):
        within, label = (track[:, 0] >= first) & (track[:, 0] <= last), "" if count else "not trusted"
        axes.plot(*points[:, within], color="0.8", linewidth=7, zorder=0, label=label)
    axes.set_aspect("equal", "datalim")
    ends = np.flatnonzero(out & ~np.r_[out[1:], False])
    spaced = np.arange(len(track))[len(track) // _ELLIPSES :: 1 + len(track) // _ELLIPSES]
    for count, index in enumerate(np.union1d(ends, spaced)):
        variances, directions = np.linalg.eigh(track[index, 3:].reshape(2, 2))
        (width, height), angle = 4 * np.sqrt(variances.clip(0)), np.degrees(np.arctan2(*directions[::-1, 0]))
        style = {
            "color": "tab:orange",
            "fill": False,
            "linewidth": 0.6,
            "label": "" if count else "two standard deviations",
        }
        axes.add_artist(Ellipse(tuple(points[:, index]), width, height, angle=angle, **style))  # type: ignore[arg-type]
    if origin is None:
        axes.set(xlabel="x (m)", ylabel="y (m)")
    else:
        axes.set(xlabel=f"east of {origin[0]:.5f}°, {origin[1]:.5f}° (m)", ylabel="north (m)")
    axes.grid(alpha=0.3)
    axes.legend(fontsize="small")


def _in_outage(times: ndarray, stamps: list[ndarray]) -> ndarray:
    used = np.unique(np.concatenate([times[:0], *stamps]))
    if not len(used):
        return np.zeros(len(times), bool)
    usual = np.median(np.diff(used)) if len(used) > 1 else 1.0
    return times - used[(np.searchsorted(used, times, "right") - 1).clip(0)] > _OUTAGE * max(usual, 0.5)
