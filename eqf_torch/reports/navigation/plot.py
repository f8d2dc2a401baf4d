"""The track from above, with its fixes, its outages and ellipses of two standard deviations."""

from typing import Any

import numpy as np
import pymap3d
from numpy import ndarray

_POINTS, _ELLIPSES = 20_000, 40
_OUTAGE = 3.0  # usual intervals between fixes


def draw_track(axes: Any, track: ndarray, times: ndarray, fixes: ndarray, shown: ndarray) -> None:
    """`track` has rows of time, latitude, longitude and the 2 by 2 covariance; `fixes` goes with `times`."""
    from matplotlib.patches import Ellipse

    track, fixed = track[np.isfinite(track).all(1)], np.isfinite(fixes[:, 0])
    origin = fixes[fixed][0]

    def flat(places: ndarray) -> ndarray:
        return np.stack(pymap3d.geodetic2enu(places[:, 0], places[:, 1], 0, origin[0], origin[1], 0)[:2])

    for chosen, colour, label in (
        (fixed & shown, "0.55", "fixes"),
        (fixed & ~shown, "tab:green", "hidden fixes"),
    ):
        if chosen.any():
            axes.plot(
                *flat(fixes[chosen][:: 1 + chosen.sum() // _POINTS]),
                ".",
                color=colour,
                markersize=3,
                label=label,
            )
    used, points = times[fixed & shown], flat(track[:, 1:3])
    usual = np.median(np.diff(used)) if len(used) > 1 else 1.0
    out = track[:, 0] - used[(np.searchsorted(used, track[:, 0], "right") - 1).clip(0)] > _OUTAGE * max(
        usual, 0.5
    )
    axes.plot(*np.where(out, np.nan, points), color="tab:blue", linewidth=1, label="estimate")
    if out.any():
        axes.plot(
            *np.where(out, points, np.nan), color="tab:red", linewidth=1.4, label="estimate in an outage"
        )
    axes.set_aspect("equal", "datalim")
    ends = np.flatnonzero(out & ~np.r_[out[1:], False])
    for count, index in enumerate(
        np.union1d(ends, np.arange(len(track))[len(track) // _ELLIPSES :: 1 + len(track) // _ELLIPSES])
    ):
        variances, directions = np.linalg.eigh(track[index, 3:].reshape(2, 2))
        (width, height), angle = 4 * np.sqrt(variances.clip(0)), np.degrees(np.arctan2(*directions[::-1, 0]))
        label = "" if count else "two standard deviations"
        axes.add_artist(
            Ellipse(
                tuple(points[:, index]),
                width,
                height,
                angle=angle,
                color="tab:orange",
                alpha=0.3,
                label=label,
            )
        )
    axes.set(xlabel=f"metres east of {origin[0]:.5f}°, {origin[1]:.5f}°", ylabel="metres north")
    axes.grid(alpha=0.3)
    axes.legend(fontsize="small")
