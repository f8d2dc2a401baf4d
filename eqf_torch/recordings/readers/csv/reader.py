"""Recordings from CSV: IMU logs by their usual column names, and any system by numbered ones."""

from collections.abc import Sequence
from pathlib import Path

from ....errors import Argument, Message
from ... import limits
from ...recording import Recording, RecordingError
from ...tables.columns import Columns, ColumnSpec, column
from ...tables.table import Table
from .generic import read_generic
from .imu import read_imu
from .log import Log


def read_csv(
    path: str | Path,
    *,
    columns: ColumnSpec | None = None,
    rate: float | None = None,
    time_unit: str | float | None = None,
    time_format: str | None = None,
    gyro_unit: str | float | None = None,
    acc_unit: str | float | None = None,
    quaternion_order: str | None = None,
    truth_frame: str = "ENU",
    truth_shape: Sequence[int] | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Recording:
    """A text table with one sample on each line. Options give what the file does not say, or overrule it.

    An IMU log has inputs (gyroscope in rad/s, accelerometer in m/s²), the magnetometer as its output, and
    optionally a true quaternion. Any other system has columns ``input_K``, ``output_K`` and optionally
    ``truth_K``, ``context_K``, ``origin_K`` and ``scored``; with several landmarks, ``output_LANDMARK_K``.
    An empty output is not measured, and an empty input keeps its last value.

    Args:
        path: The file.
        columns: A name for each column in order, in place of the header; or roles and their columns, by name
            or by number from 1, such as ``{"time": "t", "gyro": ["p", "q", "r"]}``.
        rate: Samples a second, in place of a time column.
        time_unit: ``s``, ``ms``, ``us``, ``ns`` or ``min``. Each unit can also be the factor to SI.
        time_format: A ``strptime`` format, for dates such as 01/02/2024.
        gyro_unit: ``rad/s``, ``deg/s``, ``mrad/s``, ``mdeg/s`` or ``rpm``.
        acc_unit: ``m/s2``, ``g``, ``mg`` or ``ft/s2``; with a minus, as in ``-g``, if up reads negative.
        quaternion_order: ``wxyz`` or ``xyzw``, if the names of the true quaternion do not say.
        truth_frame: The world frame of the true quaternion, ``ENU`` or ``NED``.
        truth_shape: The shape of a state that is not a vector; its columns run row by row.
        delimiter: What separates the cells.
        decimal: ``.`` or ``,``; the other then separates thousands.
        encoding: The name of a Python codec.
    """
    if rate is not None:
        limits.check_rate(rate)
    if quaternion_order not in (None, "wxyz", "xyzw"):
        raise RecordingError(
            Argument("quaternion_order"), f" is {quaternion_order!r}; it must be wxyz or xyzw"
        )
    if truth_frame.upper() not in ("ENU", "NED"):
        raise RecordingError(Argument("truth_frame"), f" is {truth_frame!r}; it must be ENU or NED")
    table = Table(
        Path(path), encoding=encoding, delimiter=delimiter, decimal=decimal, time_format=time_format
    )
    log = Log(table, Columns(table, columns), rate, time_unit)
    if log.columns.has("gyro") or log.columns.has("acc"):
        if not log.columns.has("input"):
            return read_imu(log, gyro_unit, acc_unit, quaternion_order, truth_frame.upper())
    elif not log.columns.has("output"):
        raise log.columns.missing(
            "gyroscope or output columns",
            Message("name them with ", column("gyro", "A,B,C"), " ", column("acc", "D,E,F")),
            ", or input=... and output=... for other systems",
        )
    if gyro_unit is not None or acc_unit is not None:
        units = Message(Argument("gyro_unit"), " and ", Argument("acc_unit"))
        raise RecordingError(f"{path} has input and output columns, to which ", units, " do not apply")
    return read_generic(log, truth_shape)
