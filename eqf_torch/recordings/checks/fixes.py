"""Whether a log's fixes are places on the Earth, on the IMU's clock, along the path that the IMU took."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy import ndarray

from ...errors import Argument, Message
from .. import gps_time
from ..recording import RecordingError, warn
from ..streams import Stream
from ..tables.columns import column
from ..tables.units import UNITS
from .mirror import LIKELY, SURE, can_be_swapped, mirroring
from .track import METRES_PER_DEGREE, STEP, Track

_ONLY_ATTITUDE = "Without them only the attitude can be found"
_DAY = 86_400 * 10**9
_WEEK = gps_time.WEEK * 10**9
_ALIKE = 0.75  # the correlation at which the track turns as the gyroscope does


def checked_aids(
    path: Path, aids: dict[str, Stream], gyro: Stream, inputs: ndarray, offset: float | None, sure: bool
) -> dict[str, Stream]:
    """The aids on the IMU's clock, without any that contradict the fixes.

    ``offset`` is the user's, in seconds. If they are ``sure`` of the signs, a mirrored track is only a warning.
    """
    fixed = "position" in aids and abs(aids["position"].values[:, :2]).any()
    if not fixed and len(aids["speed"].ticks if "speed" in aids else ()):  # wheels are enough to reckon by
        return {"speed": aids["speed"]}
    if "position" not in aids:
        columns = Message(
            "name their columns with ", column("lat", "NAME"), " ", column("lon", "NAME"), ", or "
        )
        remedy = (
            columns if gyro.lines is not None else "",
            "add the receiver's file with ",
            Argument("also", "FILE"),
        )
        raise RecordingError(f"{path} has no position fixes; ", *remedy, f". {_ONLY_ATTITUDE}")
    fixes = on_earth(aids["position"])
    shift = round(offset * 1e9) if offset is not None else usual_shift(fixes, gyro.ticks)
    # Whatever else is in the receiver's own file is on its clock too.
    own = [name for name, x in aids.items() if name == "velocity" or x.source == fixes.source != gyro.source]
    aids = aids | {"position": fixes}
    aids |= {name: aids[name].moved(shift) for name in {"position", *own}}
    fixes, track = aids["position"], Track.of(aids["position"])

    offsets, likeness = track.likeness(gyro.ticks, inputs)
    best = int(likeness.argmax())
    found = Argument("gnss_offset", f"{(offsets[best] + shift + _beyond(likeness, best) * STEP) / 1e9:.2f}")
    if not _covered(fixes.ticks, gyro.ticks):
        spans = [f"{x[0] / 1e9:.3f} to {x[-1] / 1e9:.3f} s" for x in (gyro.ticks, fixes.ticks)]
        advice = Message("the track turns as the gyroscope does with ", found)
        if likeness[best] < _ALIKE:
            advice = Message(
                "put both on one clock, or give the seconds to add to the fixes' with ",
                Argument("gnss_offset"),
            )
        raise RecordingError(
            f"{path}: the clocks do not overlap: the IMU runs from {spans[0]}, and the fixes from {spans[1]}; ",
            advice,
        )
    odds = mirroring(fixes, gyro.ticks, inputs)
    if odds > LIKELY and likeness[best] > _ALIKE:  # a slalom that is one bend late looks mirrored too
        odds = max(odds, mirroring(fixes.moved(offsets[best]), gyro.ticks, inputs), key=abs)
    if odds > -LIKELY and "velocity" in aids and _fits_swapped(fixes, track, aids["velocity"]):
        odds = np.inf
    if odds > LIKELY:
        if odds > SURE and not (sure or fixes.named) and len(fixes.axes) == 2:
            raise RecordingError(_mirrored(fixes))
        warn(_mirrored(fixes))
    return {name: x for name, x in aids.items() if _usable(x, gyro.ticks, track)}


def _beyond(values: ndarray, best: int) -> float:
    """The part of a step by which the peak lies past the largest value, by a parabola."""
    before, peak, after = np.pad(values, 1)[best : best + 3]
    return float((after - before) / (2 * max(2 * peak - before - after, 1e-12))) if before and after else 0.0


def on_earth(fixes: Stream) -> Stream:
    """The fixes that are places on the Earth. Receivers write 0, 0 for none."""
    fixes = fixes.only(abs(fixes.values[:, :2]).sum(axis=1) > 0)
    if not len(fixes.ticks):
        raise RecordingError(
            f"{fixes.source} has no position fixes: each is empty, 0, 0 or marked as none. {_ONLY_ATTITUDE}"
        )
    lat, lon, height = fixes.values.T
    outside = (abs(lat) > 90) | (lon < -180) | (lon > 360) | (abs(height) > 1e5)
    if outside.mean() > 0.5:
        first = int(outside.argmax())
        cause: object = "they must be WGS-84 degrees, and metres"
        if fixes.columns:
            example = column("alt", "NAME (mm)") if abs(height[first]) > 1e5 else column("lat", "NAME (1e-7)")
            cause = Message(cause, ", unless you give a unit or a factor, as in ", example)
        if 90 < abs(lat[first]) <= 360 and abs(lon[first]) <= 90:
            cause = Message(
                "latitude and longitude look swapped",
                Message(", so pass ", _swap(fixes)) if len(fixes.axes) == 2 else "",
            )
        elif 90 < abs(lat[first]) < 9000 and abs(lat[first]) % 100 < 60 and abs(lon[first]) % 100 < 60:
            cause = "these look like NMEA's degrees and minutes; give the sentences themselves, or degrees"
        place = f"{lat[first]:.8g}, {lon[first]:.8g} at a height of {height[first]:.6g}"
        raise RecordingError(f"{fixes.place(first)}: {place} is not a place on the Earth; ", cause)
    if outside.any():
        warn(f"{fixes.place(int(outside.argmax()))}: {outside.sum()} fix(es) off the Earth were left out")
    if (
        (abs(lat) < np.pi / 2).all()
        and (abs(lon) < np.pi).all()
        and fixes.lines is not None
        and not fixes.named
    ):
        flags = [Message(" ", column(x.role, f"{x.label} (rad)")) for x in fixes.columns]
        advice = Message("; if they are radians, pass", *flags) if flags else ""
        warn(f"{fixes.source}: the fixes lie in the Gulf of Guinea", advice)
    values = np.c_[lat, np.where(lon > 180, lon - 360, lon), height]
    return _with_rounding(replace(fixes, values=values).only(~outside))


def _with_rounding(fixes: Stream) -> Stream:
    """Angles with few decimals are no more accurate than those, and say nothing new until they change."""
    angles = fixes.values[:, :2]
    decimals = next((k for k in range(2, 5) if np.allclose(angles, angles.round(k), rtol=0, atol=1e-9)), None)
    if decimals is None or len(np.unique(angles, axis=0)) < 10:
        return fixes
    metres = METRES_PER_DEGREE * 10.0**-decimals
    warn(
        f"{fixes.source}: the fixes are rounded to {decimals} decimals, which is {metres:.0f} m; log seven or more"
    )
    stated = np.full_like(fixes.values, np.nan) if fixes.accuracy is None else fixes.accuracy
    fixes = replace(fixes, accuracy=np.c_[np.fmax(stated[:, :2], metres / 2), stated[:, 2]])
    return fixes.only(abs(np.diff(angles, axis=0, prepend=np.inf)).sum(axis=1) > 0)


def _swap(fixes: Stream) -> Message:
    return Message(column("lat", fixes.axes[1]), " ", column("lon", fixes.axes[0]))


def _covered(ticks: ndarray, imu: ndarray) -> bool:
    return bool(((ticks >= imu[0] - (imu[:2][-1] - imu[0])) & (ticks <= imu[-1])).any())


def usual_shift(fixes: Stream, imu: ndarray) -> int:
    """What brings a receiver's dates onto a clock that counts from the start of a day, of a GPS week or of GPS."""
    if _covered(fixes.ticks, imu):
        return 0
    first, start = int(fixes.ticks[0]), int(imu[0])
    shifts = {"the time of day in UTC": round((start - first) / _DAY) * _DAY}
    if fixes.clock == "day":
        return shifts.popitem()[1] if start > 10**18 else 0
    if (
        first < 10**17
    ):  # both may count seconds of the week or of the day, and begin on either side of its end
        ends = (x for x in (_WEEK, _DAY) if x - _DAY // 4 < abs(start - first) < x)
        shift = next(ends, 0) * (1 if start > first else -1)
        return shift if _covered(fixes.ticks + shift, imu) else 0
    since = (gps_time.ahead(first / 1e9) - gps_time.EPOCH) * 10**9
    # The IMU may have started in the week before that of the first fix.
    week = round((first + since - min(start, _WEEK)) / _WEEK) * _WEEK
    by_gps = {"seconds of the GPS week": since - week, "seconds since GPS time began": since}
    shifts = by_gps | shifts if fixes.clock == "gps" else shifts | by_gps
    for name, shift in shifts.items():
        shared = min(fixes.ticks[-1] + shift, imu[-1]) - max(first + shift, start)
        # A clock that starts at the logger's boot could overlap by chance, but hardly so well.
        if (
            shared > 0.8 * min(np.ptp(fixes.ticks), np.ptp(imu))
            and start > 10**12
            and (start < _DAY or "day" not in name)
        ):
            warn(
                f"{fixes.source}: the fixes have dates and the IMU has none, so its clock was read as {name}"
            )
            return shift
    return 0


def _fits_swapped(fixes: Stream, track: Track, velocity: Stream) -> bool:
    """The receiver's own velocity shows a swap even on a straight road."""
    if not can_be_swapped(fixes) or _miss(track, velocity) <= 0.5:
        return False
    return 0 < _miss(Track.of(fixes, swapped=True), velocity) < 0.2


def _mirrored(fixes: Stream) -> Message:
    swap = Message(": pass ", _swap(fixes)) if len(fixes.axes) == 2 else ""
    cause = Message("Latitude and longitude may be swapped", swap, "; or one lacks its sign")
    return Message(
        f"{fixes.source}: the track turns left where the IMU turns right. ",
        cause if can_be_swapped(fixes) else "Latitude or longitude may lack its sign",
        ", or the accelerometer reads -1 g upwards (see ",
        Argument("acc_unit"),
        ")",
    )


def _miss(track: Track, stream: Stream) -> float:
    """How far a velocity or a wheel speed is from that of the track; 0 if there is no telling."""
    if (pair := track.against(stream)) is None:
        return 0.0
    own, values = pair
    found = values[:, 0] if stream.sensor == "speed" else values[:, 0] + 1j * values[:, 1]
    # A wrong size counts double, as a walker's direction is far noisier than their speed.
    size = 2 * abs(float(np.median(abs(found) / abs(own))) - 1)
    return size if stream.sensor == "speed" else max(size, float(np.median(abs(found - own) / abs(own))))


def _usable(stream: Stream, imu: ndarray, track: Track) -> bool:
    name = {"speed": "wheel speed", "mag": "magnetometer"}.get(stream.sensor, stream.sensor)
    if not len(stream.ticks):
        return False
    if not _covered(stream.ticks, imu):
        if stream.sensor == "mag":  # which has been reported
            return False
        fault, remedy = "covers none of the IMU's times", Message("put both on one clock")
    elif stream.sensor in ("velocity", "speed") and _miss(track, stream) > 0.6:
        fault, remedy = _far_off(stream, track)
    else:
        return True
    warn(f"{stream.source}: the {name} {fault}, so it was not used; ", remedy)
    return False


def _far_off(stream: Stream, track: Track) -> tuple[str, Message]:
    """How a speed or a velocity differs from that of the track, and what would mend it."""
    pair = track.against(stream)
    assert pair is not None
    own, values = pair
    ratio = float(np.median(np.linalg.norm(values[:, :2], axis=1) / abs(own)))
    if abs(ratio - 1) < 0.15:
        return "points far off that of the fixes", Message("check its axes")
    if ratio == 0:
        return "is mostly zero while the fixes move", Message("check that it is the right one")
    fault = f"is {_rounded(ratio)} times as large as expected, far off that of the fixes"
    if not (speeds := [x for x in stream.columns if x.role != "course"]):
        return fault, Message("it must be in m/s")
    size = speeds[0].size / ratio
    misses = {unit: abs(np.log(usual / size)) for unit, (usual, _) in UNITS["speed"].items()}
    unit = min(misses, key=misses.__getitem__) if min(misses.values()) < 0.07 else _rounded(size)
    flags = (Message(" ", column(x.role, f"{x.label} ({unit})")) for x in speeds)
    return fault, Message("give its unit, or its factor to m/s, as in", *flags)


def _rounded(number: float) -> str:
    return np.format_float_positional(number, 3, fractional=False, trim="-")
