"""Which of a source's samples are readings, and whether they can be what the model says."""

from dataclasses import replace

import numpy as np

from ...checks.imu import check_imu
from ...recording import RecordingError, warn
from ...resample import held, unit
from ...streams import Stream
from ...tables.units import given_unit
from ..merge import evenly, imu_rows
from ..options import Options
from .source import Source

_OFTEN_REPEATED = ("fix", "position", "pose")


def checked_imu(gyro: Stream, acc: Stream, options: Options) -> tuple[Stream, np.ndarray]:
    """Both as one stream in SI; and the times of all the gyroscope's samples, spread out if they came in bursts."""
    gyro, acc = (
        stream if given is None else replace(stream, unit=[given_unit(stream.sensor, given)], unknown="")
        for stream, given in ((gyro, options.gyro_unit), (acc, options.acc_unit))
    )
    found = evenly({"gyro": gyro, "acc": acc})
    _, gyro, acc = imu_rows(found["gyro"], found["acc"], every_row=False)
    check_imu(gyro, acc, None, None, options.vouched)
    return replace(gyro, values=np.hstack([gyro.in_si(), acc.in_si()]), unit=None), found["gyro"].ticks


def readings(stream: Stream, source: Source, is_motion: bool) -> Stream:
    """Only the samples that are readings, one for each stamp, with an accuracy that is positive or NaN."""
    if source.quantity == "tracks":  # a frame is a reading even if all its slots are empty
        return stream
    stream = replace(stream, values=np.where(np.isfinite(stream.values), stream.values, np.nan))
    if "quaternion" in source.kinds:
        stream = unit_quaternions(stream, source.kinds.index("quaternion"))
    known = ~np.isnan(stream.values)
    needed = known[:, :2] if source.quantity in ("fix", "velocity") else known
    kept = needed.any(axis=1)
    if is_motion:  # a logger may write each of its numbers on a row of its own
        stream = replace(stream, values=held(stream.values))
        kept &= ~np.isnan(stream.values).any(axis=1)
    elif source.quantity and (partial := kept & ~needed.all(axis=1)).any():
        place = stream.place(int(partial.argmax()))
        warn(f"{source.key}: {place}: {partial.sum()} reading(s) that lack a number were left out")
        kept &= ~partial
    if not kept.any():
        raise no_readings(stream.name, stream.source)
    stream = one_for_each_stamp(stream.only(kept), source.key)
    if stream.lines is not None and source.quantity in _OFTEN_REPEATED:
        stream = _fresh(stream)
    if stream.accuracy is None:
        return stream
    reported = (stream.accuracy > 0) & np.isfinite(stream.accuracy + stream.values)
    return replace(stream, accuracy=np.where(reported, stream.accuracy, np.nan))


def no_readings(topic: str, file: str) -> RecordingError:
    return RecordingError(f"{topic} in {file} has no readings: each is empty or marked as absent")


def unit_quaternions(stream: Stream, start: int) -> Stream:
    """With the quaternion that begins at a column made unit. Four zeros are how many trackers write a gap."""
    values, columns = stream.values.copy(), slice(start, start + 4)
    length = np.linalg.norm(values[:, columns], axis=1)
    if (wrong := (abs(length - 1) > 0.05) & (length > 0)).any():
        first = int(wrong.argmax())
        raise RecordingError(f"{stream.place(first)}: the quaternion has length {length[first]:.4g}, not 1")
    values[:, columns] = unit(values[:, columns])
    values[length == 0] = np.nan
    return replace(stream, values=values)


def one_for_each_stamp(stream: Stream, key: object) -> Stream:
    """Of samples with one stamp, the last."""
    again = np.diff(stream.ticks) == 0
    if (differ := again & _changes(stream)).any():
        place = stream.place(int(differ.argmax()))
        warn(
            key,
            f": {place}: {differ.sum()} reading(s) were left out, as the next has the same stamp and other values",
        )
    return stream.only(np.r_[~again, True]) if again.any() else stream


def _changes(stream: Stream) -> np.ndarray:
    return np.asarray(np.diff(np.nan_to_num(stream.values), axis=0).any(axis=1))


def _fresh(stream: Stream) -> Stream:
    """A table often has a slow sensor's last reading again in every row, and that counts once."""
    fresh = np.r_[True, _changes(stream)]
    runs = np.diff(np.flatnonzero(fresh))
    fast = len(runs) > 2 and np.median(np.diff(stream.ticks)) < 0.15e9
    return stream.only(fresh) if fast and np.median(runs) >= 2 else stream
