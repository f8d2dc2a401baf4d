"""The physical checks of an IMU log, in order. A wrong unit is an error, or a warning if the user gave it."""

from collections.abc import Collection

import numpy as np
from numpy import ndarray

from ...errors import Argument, Message
from ..frames import from_frame, rotated
from ..recording import RecordingError, warn
from ..resample import seconds
from ..streams import Stream
from ..tables.units import GRAVITY, unit_choices
from . import agreement, units
from .clock import doubt_rate
from .magnetometer import doubt_dip, doubt_magnetometer
from .motion import Motion
from .tilts import Tilts

# Beyond the widest common ranges, 4,000°/s and 400 g.
_RANGES = (("gyroscope", 100.0, "rad/s"), ("accelerometer", 5000.0, "m/s²"))


def check_imu(
    gyro: Stream,
    acc: Stream,
    mag: Stream | None,
    truth: ndarray | None,
    vouched: Collection[str],
    latitude: float | None = None,
) -> None:
    """Check streams that share their rows. ``vouched`` has time, gyro, acc or mag, if the user spoke for it.

    Fixes, whose ``latitude`` is given, show the gyroscope's range and axes far better than gravity does.
    """
    path, times = gyro.source, seconds(gyro.ticks)
    motion = Motion.of(times, gyro.values, acc.values, None if mag is None else mag.in_si())
    tilts = Tilts(times, gyro.values, acc.values, motion.bias)
    turning, sizes = units.doubt_gyroscope(gyro, tilts, motion)
    doubts = {
        "time": doubt_rate(times),
        "acc": units.doubt_accelerometer(acc, motion, sizes),
        "gyro": turning,
    }
    if doubts["time"] or (doubts["acc"] or "").endswith(units.GRAVITY_FREE):
        doubts["gyro"] = None  # its test needs a sound clock, and gravity
    elif doubts["acc"] and "acc" not in vouched:  # so that the next try can mend both
        doubts["gyro"] = turning or units.hint_degrees(gyro, tilts)
    # Before any refusal, which one wild number can cause. Many of them are rather a wrong unit.
    if wild := _doubt_range((gyro, acc), most=0.01 if any(doubts.values()) else 1):
        warn(wild)
    if refusals := [doubt for role, doubt in doubts.items() if doubt and role not in vouched]:
        raise RecordingError(f"{path}: ", refusals[0], *(Message(". Also, ", x) for x in refusals[1:]))
    complaints: list[str | None] = [*doubts.values(), _ignored(gyro), _ignored(acc)]
    if not wild and not any(doubts.values()):
        doubt = None
        if latitude is None:
            doubt = units.hint_degrees(gyro, tilts) or agreement.doubt_gyroscope(motion, gyro, gyro.size)
        if mag is not None and not doubt:
            doubt = doubt_magnetometer(motion, mag, gyro.size, offset_known="mag" in vouched)
            if "acc" not in vouched and not acc.signed and not any(name[0] == "-" for name in acc.axes):
                doubt = doubt or doubt_dip(motion, acc, gyro.size, latitude)
        complaints += [doubt, units.doubt_scale(acc)]
    if truth is not None and np.isfinite(truth).any():
        complaints.append(_doubt_truth(truth, acc.in_si()))
    for complaint in filter(None, complaints):
        warn(f"{path}: ", complaint)


def _ignored(stream: Stream) -> Message | None:
    if not stream.unknown:
        return None
    advice = "pass ", Argument(f"{stream.sensor}_unit"), f" with {unit_choices(stream.sensor)}"
    return Message(f"the unit {stream.unknown[:40]!r} is not known and was ignored; if it matters, ", *advice)


def _doubt_range(streams: tuple[Stream, Stream], most: float) -> str | None:
    """A glitch, or a number such as -9999 that stands for no reading, would be integrated like any other."""
    for stream, (name, limit, unit) in zip(streams, _RANGES, strict=True):
        sizes = abs(stream.values).max(axis=1) * abs(stream.size)
        beyond = np.flatnonzero(sizes > limit)
        if 0 < beyond.size <= most * len(sizes) and np.median(sizes) < limit / 20:
            return (
                f"{stream.place(beyond[0])}: the {name} reads {sizes[beyond[0]]:.4g} {unit}, beyond the range of "
                f"common sensors ({beyond.size} row(s) in all); leave the cells empty where there is no reading"
            )
    return None


def _doubt_truth(truth: ndarray, acc: ndarray) -> Message | None:
    """The true orientation should turn the mean specific force upwards."""
    known = np.flatnonzero(np.isfinite(truth[:, 0]))[:: len(truth) // 50_000 + 1]
    truth, acc = truth[known], acc[known]

    def upright(quaternions: ndarray) -> bool:
        return bool(rotated(quaternions, acc).mean(axis=0)[2] > 0.8 * GRAVITY)

    if upright(truth):
        return None
    frame = Message("with the other ", Argument("truth_frame"), ", ENU or NED, or the accelerometer reversed")
    order = Message("with the other ", Argument("quaternion_order"))
    readings = [
        (frame, from_frame(truth, "NED")),
        *((order, np.roll(truth, shift, axis=1)) for shift in (1, -1)),
        (Message("if inverted, as it turns the world to the sensor"), truth * [1, -1, -1, -1]),
    ]
    fitting = [text for text, reading in readings if upright(reading)]
    advice = (
        Message("it fits ", agreement.either(fitting)) if fitting else "nor does it in another frame or order"
    )
    return Message("by the true orientation, gravity does not point down; ", advice)
