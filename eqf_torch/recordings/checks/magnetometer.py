"""Whether the magnetometer turns as the gyroscope does, and dips as it should. Each gives a complaint, or None."""

from dataclasses import dataclass

import numpy as np
from numpy import ndarray

from ...errors import Argument, Message
from ..frames import rotated
from ..resample import unit
from ..streams import Stream
from ..tables.columns import column
from ..tables.units import GRAVITY
from .agreement import MOST_READINGS, either
from .motion import AXES, Motion, means, orientations

_MISSED = 0.6  # the share of the field's expected change that may be missed


def doubt_magnetometer(motion: Motion, mag: Stream, size: float, offset_known: bool) -> Message | None:
    """``size`` is the gyroscope's unit. Other axes are advised only if the field turns rightly with them."""
    if (
        not motion.long_enough
        or (turns := _Turns.of(motion, size)) is None
        or turns.missed(turns.field) < _MISSED
    ):
        return None
    complaint = "the magnetometer does not turn as the gyroscope does, so the heading may be far off; "
    leave_out, calibrate = Message("leave it out with ", column("mag")), Argument("calibrate_mag")
    fits = {axes: turns.less_offset(turns.field[:, axes[0]] * axes[1]) for axes in AXES}
    best = min(miss for miss, _ in fits.values())
    fitting = [axes for axes, (miss, _) in fits.items() if miss < min(1.3 * best + 0.02, 0.5)]
    if AXES[0] in fitting:
        advice = "an offset explains it, so pass ", calibrate, ", or ", leave_out
        return None if offset_known else Message(complaint, *advice)
    if not fitting or len(fitting) > MOST_READINGS:
        return Message(complaint, "check their axes and calibration and the clock, or ", leave_out)
    # A field and its reverse turn alike. In most of the north it points down, so those readings come first.
    ups = {axes: float(np.nanmedian(turns.upwards(fits[axes][1]))) for axes in fitting}
    flags = [
        Message(
            column("mag", ",".join(mag.labels(*axes))),
            f" if the field there points {'up, as in the south' if ups[axes] > 0 else 'down, as in the north'}",
        )
        for axes in sorted(fitting, key=ups.__getitem__)
    ]
    offset = turns.missed(turns.field[:, fitting[0][0]] * fitting[0][1]) >= _MISSED / 2
    also = Message(", each with ", calibrate) if offset else ""
    return Message(complaint, "it has other axes, so pass ", either(flags), also, "; or ", leave_out)


def field_miss(motion: Motion, size: float) -> float:
    """The share of the field's change that a gyroscope with this unit leaves unexplained; 1 with no field."""
    turns = _Turns.of(motion, size)
    return 1.0 if turns is None or not size else turns.less_offset(turns.field)[0]


def doubt_dip(motion: Motion, acc: Stream, size: float, latitude: float | None) -> Message | None:
    """A reversed accelerometer passes every other check, but then the field seems to dip the other way."""
    if (latitude is not None and not 25 < abs(latitude) <= 90) or (turns := _Turns.of(motion, size)) is None:
        return None
    south = latitude is not None and latitude < 0
    wrong = np.sign(acc.size) * (-1 if south else 1)
    ups = [wrong * turns.upwards(field) for field in (turns.field, turns.less_offset(turns.field)[1])]
    if not all(np.quantile(np.nan_to_num(up), 0.25) > 0.3 for up in ups):
        return None
    degrees = np.degrees(np.arcsin(np.nanmedian(ups[0]).clip(-1, 1)))
    dip = f"the magnetic field points {degrees:.0f}° {'below' if south else 'above'} the horizon"
    if latitude is None:
        dip += ", as in the southern hemisphere. If the log is from the north, the accelerometer"
    else:
        dip += ", unlike the Earth's at these fixes. So the accelerometer"
    reverse = column("acc", ",".join(acc.labels((0, 1, 2), (-1, -1, -1))))
    if name := {1.0: "m/s2", GRAVITY: "g"}.get(acc.size):
        reverse = Argument("acc_unit", f"-{name}")
    return Message(
        f"{dip} may read -1 g upwards, which turns the orientation over: pass ",
        Message(reverse, ". Or else the magnetometer has other axes, or an offset"),
    )


@dataclass(frozen=True)
class _Turns:
    """The field, and the matrices that should take each sample of it to that half a second later.

    In that time neither a small bias nor a change of place does much.
    """

    times: ndarray
    field: ndarray
    up: ndarray
    later: ndarray
    matrices: ndarray

    @classmethod
    def of(cls, motion: Motion, size: float) -> "_Turns | None":
        measured = np.isfinite(motion.mag[:, 0])
        if not measured.any():
            return None
        times, field = motion.times[measured], motion.mag[measured]
        later = np.searchsorted(times, times + 0.5).clip(max=len(times) - 1)
        later = np.where(times[later] - times < 1, later, np.arange(len(times)))
        up, tries = (
            motion.acc[measured] / max(np.quantile(np.linalg.norm(motion.acc, axis=1), 0.4), 1e-12),
            [],
        )
        for rates in motion.rates(size):
            turns = orientations(motion.times, rates)[measured]
            axes = [rotated(turns[later] * [1, -1, -1, -1], rotated(turns, 0 * field + x)) for x in np.eye(3)]
            tries.append(cls(times, field, up, later, np.stack(axes, axis=2)))
        return min(tries, key=lambda one: one.missed(field))

    def upwards(self, field: ndarray) -> ndarray:
        """The sine of its angle above the horizon, in windows over which acceleration averages out."""
        return means(self.times // 3, (unit(field) * self.up).sum(axis=1, keepdims=True))

    def missed(self, field: ndarray) -> float:
        """By what share of its expected change the field is missed; 0 if it turns too little to tell."""
        field = unit(field)
        expected = np.einsum("tij,tj->ti", self.matrices, field)
        turned, missed = (np.linalg.norm(expected - other, axis=1) for other in (field, field[self.later]))
        informative = turned > 0.2
        enough = len(np.unique(self.times[informative] // 0.5)) >= 10
        return float(np.median(missed[informative] / turned[informative])) if enough else 0.0

    def less_offset(self, field: ndarray) -> tuple[float, ndarray]:
        """The share of the field's change that the best offset leaves unexplained, and the field less that offset."""
        slopes = np.eye(3) - self.matrices
        gaps = field[self.later] - np.einsum("tij,tj->ti", self.matrices, field)
        # About an axis that it hardly turns about, any offset would fit; the ridge then prefers none.
        normal = np.einsum("tij,tik->jk", slopes, slopes) + 1e-3 * len(field) * np.eye(3)
        offset = np.linalg.solve(normal, np.einsum("tij,ti->j", slopes, gaps))
        weights = np.linalg.norm(slopes, axis=(1, 2))  # at rest there is only noise to explain
        left = weights @ np.linalg.norm(gaps - slopes @ offset, axis=1)
        change = weights @ np.linalg.norm(field[self.later] - field, axis=1)
        return float(left / max(change, 1e-300)), field - offset
