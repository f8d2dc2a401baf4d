"""Recordings from CSV: sensor logs by their usual column names, and any system by numbered ones."""

from collections.abc import Sequence
from pathlib import Path

from ...recording import Recording
from ...tables.columns import ColumnSpec
from ...tables.text import TextFile
from ..logs import read_log
from ..options import Options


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
    aids: Sequence[str] | None = None,
    also: str | Path | Sequence[str | Path] = (),
    topic: str | Sequence[str] = (),
    gnss_offset: float | None = None,
    hard_iron: bool = False,
) -> Recording:
    """A text table with one sample on each line. Options give what the file does not say, or overrule it.

    An IMU log has inputs (gyroscope in rad/s, accelerometer in m/s²), the magnetometer as its output, and
    optionally a true quaternion. Any other system has columns ``input_K``, ``output_K`` and optionally
    ``accuracy_K``, ``truth_K``, ``context_K``, ``origin_K`` and ``scored``; with several landmarks,
    ``output_LANDMARK_K``. An empty output is not measured, and an empty input keeps its last value.

    Args:
        path: The file.
        columns: A name for each column in order, in place of the header; or roles and their columns, by name
            or by number from 1, such as ``{"time": "t", "gyro": ["p", "q", "r"]}``. A minus reverses an axis,
            and a name may end in its unit or its factor to SI, as in ``{"wheel_speed": "enc (mm/s)"}``.
            With ``read_recording``, the inputs and outputs may be a bag's or an autopilot's ``TOPIC.field``.
        rate: Samples a second, in place of a time column.
        time_unit: ``s``, ``ms``, ``us``, ``ns`` or ``min``. Each unit can also be the factor to SI.
        time_format: A ``strptime`` format, for dates such as 01/02/2024.
        gyro_unit: ``rad/s``, ``deg/s``, ``mrad/s``, ``mdeg/s`` or ``rpm``.
        acc_unit: ``m/s2``, ``g``, ``mg`` or ``ft/s2``; with a minus, as in ``-g``, if up reads negative.
        quaternion_order: ``wxyz`` or ``xyzw``, if the names of the true quaternion do not say.
        truth_frame: The world frame of the true quaternion, ``ENU``, ``NED`` or ``NWU``.
        truth_shape: The shape of a state that is not a vector; its columns run row by row.
        delimiter: What separates the cells.
        decimal: ``.`` or ``,``; the other then separates thousands.
        encoding: The name of a Python codec.
        aids: The sensors whose readings stand side by side in an IMU log's outputs, of ``position`` (latitude
            and longitude in degrees, and metres above the ellipsoid), ``velocity`` (east, north, up),
            ``barometer`` (a height), ``magnetometer`` and ``speed`` (of the wheels). Each reading is on the first
            row at or after its own time, and ``context`` has a column for each with its age there in seconds.
        also: Further files of the same recording, such as a GNSS receiver's.
        topic: The topics, sheets, devices or files to take a sensor from, where several offer it.
        gnss_offset: Seconds to add to the times of the fixes, to bring them onto the IMU's clock.
        hard_iron: The magnetometer may have an offset, which the caller will deal with, so do not warn of one.
    """
    options = Options(**{name: value for name, value in locals().items() if name != "path"})
    TextFile(Path(path), encoding)  # refuses whatever is not text
    return read_log(Path(path), options)
