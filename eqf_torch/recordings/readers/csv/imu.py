"""An IMU log from CSV, in SI units and checked against physics."""

import numpy as np
from numpy import ndarray

from ....errors import Argument, Message
from ...checks.agreement import doubt_agreement
from ...checks.plausible import doubt_accelerometer, doubt_gyroscope, doubt_rate, doubt_truth
from ...frames import swap_enu_ned
from ...recording import Recording, RecordingError, warn
from ...resample import held, seconds
from ...tables.columns import column
from ...tables.table import Rows
from ...tables.units import given_unit
from .log import Log

# Beyond the widest common ranges, 4,000°/s and 400 g.
_RANGES = (("gyroscope", 100.0, "rad/s"), ("accelerometer", 5000.0, "m/s²"))


def read_imu(
    log: Log, gyro_unit: str | float | None, acc_unit: str | float | None, order: str | None, frame: str
) -> Recording:
    """Read the sensors. A unit that looks wrong is an error, or a warning if the user gave it."""
    columns, path = log.columns, log.table.path
    axes = {role: columns.axes(role) for role in ("gyro", "acc", "mag")}
    given, sizes = {"gyro": gyro_unit, "acc": acc_unit}, {}
    for role, stated in given.items():
        if not axes[role]:
            raise columns.missing(f"{role} columns", "name them with ", column(role, "A,B,C"))
        sizes[role] = (
            columns.unit(role, axes[role]) or [1.0] if stated is None else [given_unit(role, stated)]
        )
    quaternion, scored = _quaternion_columns(log, order), columns.indexed("scored").get(None, [])
    rows, ticks = log.read([*axes["gyro"], *axes["acc"], *axes["mag"], *quaternion, *scored], imu=True)

    inputs = np.hstack([rows.vectors(axes[role]) * sizes[role] for role in given])
    start = log.first_complete(rows, axes["gyro"] + axes["acc"])
    _check_clock(rows, ticks, inputs)
    inputs = held(inputs)
    gyro, acc = inputs[start:, :3], inputs[start:, 3:]
    doubts = {
        "time": doubt_rate(seconds(ticks)),
        "acc": doubt_accelerometer(acc, sizes["acc"][0]),
        "gyro": doubt_gyroscope(seconds(ticks[start:]), gyro, acc, sizes["gyro"][0]),
    }
    # Before any refusal, which one wild number can cause. Many of them are rather a wrong unit.
    if wild := _doubt_range(rows, inputs, most=0.01 if any(doubts.values()) else 1):
        warn(wild)
    vouched = [role for role in given if given[role] is not None] + ["time"] * log.clock_given
    if refusals := [doubt for role, doubt in doubts.items() if doubt and role not in vouched]:
        raise RecordingError(f"{path}: ", refusals[0], *(Message(". Also, ", x) for x in refusals[1:]))
    for complaint in filter(None, doubts.values()):
        warn(f"{path}: ", complaint)

    mag = np.full((len(ticks), 3), np.nan)
    if axes["mag"]:
        scale = np.array(columns.unit("mag", axes["mag"]) or [1.0])
        mag = rows.vectors(axes["mag"]) * (scale / scale[0])
        mag[(mag == 0).all(axis=1)] = np.nan  # how many loggers write "no reading"
    sound = not wild and not any(doubts.values())
    if sound and (doubt := doubt_agreement(seconds(ticks[start:]), gyro, acc, mag[start:])):
        warn(f"{path}: ", doubt)
    truth = _true_orientation(rows, quaternion, frame) if quaternion else None
    if truth is not None and np.isfinite(truth[start:]).any() and (doubt := doubt_truth(truth[start:], acc)):
        warn(f"{path}: ", doubt)
    counted = np.nan_to_num(rows.take(scored)[:, 0]) != 0 if scored else None
    fields = {"inputs": inputs, "outputs": mag, "truth": truth, "scored": counted}
    return log.recording(ticks, start, fields, true_heading=bool(np.isfinite(mag[start:]).any()))


def _quaternion_columns(log: Log, order: str | None) -> list[int]:
    """The truth's columns as w, x, y, z. The truth is optional, so doubt about it does not stop a run."""
    columns = log.columns.axes("quaternion") or log.columns.indexed("truth").get(None, [])
    if columns and len(columns) != 4:
        raise RecordingError(
            f"{log.table.path} has {len(columns)} truth columns; an IMU's truth is a quaternion"
        )
    if not columns or log.columns.says_order(columns):
        return columns
    if order is None:
        warn(
            f"{log.table.place(column=columns[0])}: the names do not say which part of the quaternion is w, ",
            Message("so it was not read; pass ", Argument("quaternion_order", "wxyz"), " or xyzw"),
        )
        return []
    return [columns[order.index(axis)] for axis in "wxyz"]


def _true_orientation(rows: Rows, columns: list[int], frame: str) -> ndarray | None:
    truth = rows.quaternions(columns)
    if np.isnan(truth).all():
        return None
    return swap_enu_ned(truth) if frame == "NED" else truth


def _doubt_range(rows: Rows, inputs: ndarray, most: float) -> str | None:
    """A glitch, or a number such as -9999 that stands for no reading, would be integrated like any other."""
    for values, (name, limit, unit) in zip(np.hsplit(inputs, 2), _RANGES, strict=True):
        beyond = np.flatnonzero((abs(values) > limit).any(axis=1))
        if 0 < beyond.size <= most * len(values):
            return (
                f"{rows.table.place(rows.lines[beyond[0]])}: the {name} reads "
                f"{abs(values[beyond[0]]).max():.4g} {unit}, beyond the range of common sensors "
                f"({beyond.size} row(s) in all); leave the cells empty where there is no reading"
            )
    return None


def _check_clock(rows: Rows, ticks: ndarray, inputs: ndarray) -> None:
    """Complain of a clock that is too coarse for its samples, and of a sensor that falls silent."""
    for name, values in (("gyroscope", inputs[:, 0]), ("accelerometer", inputs[:, 3])):
        measured = np.flatnonzero(~np.isnan(values))
        steps = np.diff(ticks[measured], append=ticks[-1]) / 1e9
        repeated = (steps[:-1] == 0).sum() / len(steps)
        message = f"{rows.table.path}: {repeated:.0%} of the {name}'s samples repeat the time before them"
        if repeated > 0.6:
            raise RecordingError(f"{message}, so the clock is too coarse; pass ", Argument("rate"), " in Hz")
        if repeated > 0.2:
            return warn(f"{message}; if the clock is too coarse, pass ", Argument("rate"), " in Hz")
        if steps.max() > max(1.0, 10 * np.median(steps)):
            line = rows.lines[measured[steps.argmax()]]
            return warn(
                f"{rows.table.place(line)}: the {name} has no sample for the next {steps.max():.4g} s"
            )
