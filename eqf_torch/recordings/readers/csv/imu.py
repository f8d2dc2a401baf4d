"""The streams in a table of sensors."""

import re
from dataclasses import replace

import numpy as np
from numpy import ndarray

from ....errors import Argument, Message
from ...frames import from_frame
from ...recording import RecordingError, warn
from ...streams import Stream
from ...tables.cells import is_value
from ...tables.columns import roles_given
from ...tables.names import is_second_best
from ...tables.rows import Rows
from ...tables.units import GRAVITY, given_unit
from ..options import Options
from .aids import aid_columns, aid_streams
from .log import Log

_TRUTH_FILE = re.compile("truth|mocap|reference|(?<![a-z])gt(?![a-z])")


def table_streams(log: Log, options: Options, alone: bool) -> list[Stream]:
    """Every stream that may be wanted. ``alone`` says that no other table is read with this one."""
    columns, title = log.columns, log.table.path.stem
    roles = ["gyro", "acc", "gravity", *["mag", "mag_offset"] * ("mag" in options.wanted)]
    sets = [(role, doubt, places) for role in roles for doubt, places in columns.sets(role)]
    with_truth = columns.has("gyro") or bool(_TRUTH_FILE.search(title.casefold()))
    quaternion = _quaternion_columns(log, options.quaternion_order) if with_truth else []
    # ROS marks an orientation that is not there by a variance of -1, alone or at the head of a list.
    variance = [k for _, k in columns.candidates("orientation_variance")[:1] if quaternion]
    if variance and (lists := [x for x in columns.cells(variance[0]) if not is_value(x)]):
        quaternion, variance = [] if re.match(r"\W*-1", lists[0]) else quaternion, []
    scored = columns.indexed("scored").get(None, []) if columns.has("gyro") else []
    dense = [*(k for *_, places in sets for k in places), *quaternion, *scored]
    aids = aid_columns(columns, options.wanted)
    if not dense and not aids:
        return []
    rows = log.read(list(dict.fromkeys([*dense, *variance, *aids.values()])))

    streams: list[Stream] = []
    used = np.ones(len(rows.lines), bool)
    if dense and (aids or columns.has("lat")):  # a row may hold only a fix, on a clock of its own
        used = ~np.isnan(rows.take(dense)).all(axis=1)
        if rows.clock and rows.clock.column is None:  # a rate counts the IMU's rows alone
            rows = replace(rows, clock=replace(rows.clock, offsets=(np.cumsum(used) - 1.0).clip(0)))
    if dense and used.any():
        own = rows.only(used)
        ticks = log.ticks(own, late=0.25 if alone and not columns.logger.name else 2.0)
        if (np.diff(ticks) < 0).any():
            order = np.argsort(ticks, kind="stable")
            ticks, own = ticks[order], replace(own, values=own.values[order], lines=own.lines[order])
        streams = [_sensor(log, own, ticks, *found, options, alone) for found in sets]
        others = {"quaternion": quaternion and _truth(own, quaternion, variance, options.truth_frame)}
        others |= {"scored": scored and np.nan_to_num(own.take(scored[:1]))}
        streams += [
            Stream(role, str(log.table.path), title, ticks, values)
            for role, values in others.items()
            if isinstance(values, ndarray)
        ]
    streams += aid_streams(log, rows, aids)
    lesser = (
        0 if alone else 200 * is_second_best(title) + 200 * bool(re.search("watch|wrist|head", title, re.I))
    )
    return [replace(stream, doubt=stream.doubt + lesser) for stream in _less_offset(streams)]


def _sensor(
    log: Log,
    rows: Rows,
    ticks: ndarray,
    role: str,
    doubt: int,
    places: list[int],
    options: Options,
    alone: bool,
) -> Stream:
    columns, logger, named = log.columns, log.columns.logger, role in log.columns.given
    values = rows.vectors(places)
    values[:, [k in columns.reversed for k in places]] *= -1
    sizes, unknown = columns.unit(role, places)
    if role == "mag":
        values[(values == 0).all(axis=1)] = np.nan  # how many loggers write "no reading"
        sizes, unknown = sizes and [size / sizes[0] for size in sizes], ""
    if not sizes and logger.units.get(role) == "counts" and (typical := _typical(values)) > 100:
        sizes = [GRAVITY / 2 ** round(np.log2(typical))]
    note = ""
    if role in ("acc", "gravity") and logger.gravity_down:
        sizes = [-size for size in sizes or [1.0]]
        if options.acc_unit is not None and given_unit("acc", options.acc_unit) > 0:
            note = (
                f"{logger.name} writes -1 g on the axis that points up, so a unit with no minus turns it over"
            )
    axes = [columns.label(k) for k in places] if alone or named else "xyz"
    source, title = str(log.table.path), log.table.path.stem
    stream = Stream(role, source, title, ticks, values, sizes, None, doubt - 1000 * named, axes, rows.lines)
    stream = replace(stream, named=named, signed=logger.gravity_down, unknown=unknown, note=note)
    if role == "mag" and "mag" not in roles_given(options.columns) and logger.mag_axes != "x,y,z":
        return stream.turned(logger.mag_axes.split(","))
    return stream


def _truth(rows: Rows, places: list[int], variance: list[int], frame: str) -> ndarray | None:
    if variance:  # a driver may also leave the identity, and say nothing
        unset = (rows.take(variance) == -1) | ~rows.take(places[1:]).any()
        if unset.all():
            return None
        rows = replace(rows, values=np.where(unset, np.nan, rows.values))
    return from_frame(rows.quaternions(places), frame)


def _typical(values: ndarray) -> float:
    lengths = np.linalg.norm(values, axis=1)
    return float(np.nanmedian(lengths)) if np.isfinite(lengths).any() else 0.0


def _less_offset(streams: list[Stream]) -> list[Stream]:
    """Android writes the hard iron that it has found beside an uncalibrated field."""
    offset = next((np.nan_to_num(x.values) for x in streams if x.sensor == "mag_offset"), None)
    return [
        replace(x, values=x.values - offset)
        if x.sensor == "mag" and offset is not None and x.doubt < -50
        else x
        for x in streams
        if x.sensor != "mag_offset"
    ]


def _quaternion_columns(log: Log, order: str | None) -> list[int]:
    """The truth's columns as w, x, y, z. The truth is optional, so doubt about it does not stop a run."""
    sets = log.columns.sets("quaternion")
    if len(sets) > 1 and sets[0][0] == sets[1][0]:
        advice = Argument("columns", ",".join(map(log.columns.label, sets[0][1])), key="quaternion")
        warn(f"{log.table.path} has several quaternions, so none was read; choose one, as in ", advice)
        return []
    columns = sets[0][1] if sets else log.columns.indexed("truth").get(None, [])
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
