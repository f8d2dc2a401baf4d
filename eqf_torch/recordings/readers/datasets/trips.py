"""Three single trips, each in a form of its own: comma2k19's minute of highway, an RTK drive, and a flight."""

import struct
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import pymap3d
from numpy import ndarray

from ...journey import Aid, journey, wxyz
from ...recording import Recording, RecordingError
from ...streams import along_course
from .matlab import MatFile

_COMMA_LAG = 0.12  # s after their UTC stamps at which the fixes best fit the truth
_GPS_EPOCH, _LEAP_SECONDS, _WEEK = 315964800, 18, 604800
_RTK_LAG, _G = 0.125, 9.80665
_NED_TO_ENU = np.array([[0.0, 1, 0], [1, 0, 0], [0, 0, -1]])


def trip_reader(path: Path) -> Callable[..., Recording] | None:
    """The reader of this folder or file, if it is one of the three."""
    if (path / "processed_log" / "IMU").is_dir():
        return read_comma2k19
    if path.is_dir() and any(path.glob("imu_*.csv.tag")):
        return read_rtk_drive
    return read_flight if path.suffix.lower() == ".mat" and "angRate" in MatFile(path) else None


def _at(times: ndarray, stamps: ndarray, values: ndarray) -> ndarray:
    return np.stack([np.interp(times, stamps, column, np.nan, np.nan) for column in values.T], 1)


def _true_track(
    times: ndarray, stamps: ndarray, places: ndarray, attitudes: ndarray, velocities: ndarray
) -> ndarray:
    from scipy.spatial.transform import Rotation, Slerp

    turns = wxyz(Slerp(stamps, Rotation.from_matrix(attitudes))(times.clip(stamps[0], stamps[-1])).as_quat())
    turns[(times < stamps[0]) | (times > stamps[-1])] = np.nan
    return np.c_[_at(times, stamps, places), turns, _at(times, stamps, velocities)]


def read_comma2k19(path: str | Path, aids: Sequence[str] | None = None) -> Recording:
    """One segment's folder (Schafer, Santana, Haden and Biasini, 2018), with its post-processed truth."""
    from scipy.spatial.transform import Rotation

    path, sources = Path(path), []

    def load(name: str) -> ndarray:
        sources.append(path / name)
        try:
            return np.load(path / name).astype(float)
        except (ValueError, EOFError) as error:
            raise RecordingError(f"{path / name} is damaged or is not a NumPy array ({error})") from None

    def logged(name: str) -> Aid:
        return Aid(load(f"processed_log/{name}/t"), load(f"processed_log/{name}/value"))

    times, gyro, _ = logged("IMU/gyro")
    force, fixes = logged("IMU/accelerometer"), logged("GNSS/live_gnss_ublox").values
    frames, (week, second) = load("global_pose/frame_times"), load("global_pose/frame_gps_times").T
    boot = np.median(_GPS_EPOCH - _LEAP_SECONDS + week * _WEEK + second - frames)
    stamps = fixes[:, 3] / 1000 - boot + _COMMA_LAG
    sensors = {
        "position": Aid(stamps, fixes[:, [0, 1, 4]]),
        "velocity": Aid(stamps, along_course(fixes[:, 2], fixes[:, 5])),
        "magnetometer": logged("IMU/magnetometer"),
        "speed": logged("CAN/speed"),
    }
    places = np.stack(pymap3d.ecef2geodetic(*load("global_pose/frame_positions").T), 1)
    to_local = np.stack([np.stack(pymap3d.ecef2enuv(*axis, *places.T[:2]), 1) for axis in np.eye(3)], 2)
    attitudes = (
        to_local @ Rotation.from_quat(np.roll(load("global_pose/frame_orientations"), -1, 1)).as_matrix()
    )
    velocities = (to_local @ load("global_pose/frame_velocities")[..., None])[..., 0]
    imu = np.c_[gyro, np.stack([np.interp(times, force.times, column) for column in force.values.T], 1)]
    return journey(
        path.name,
        times,
        imu,
        sensors,
        _true_track(times, frames, places, attitudes, velocities),
        aids,
        sources,
    )


def read_rtk_drive(path: str | Path, aids: Sequence[str] | None = None) -> Recording:
    """A folder of rtklibexplorer's GNSS_IMU: the IMU's log, the tag file that times it, and RTKLIB's solution."""
    path = Path(path)
    tag, solution = min(path.glob("imu_*.csv.tag")), min(path.glob("*.pos"), default=path / "gnss.pos")
    log, header = tag.with_suffix(""), tag.read_bytes()
    try:
        rows = np.loadtxt(
            log.read_text().splitlines()[1:-1], delimiter=",", ndmin=2
        )  # the two ends may be cut
        start = sum(struct.unpack_from("<Id", header, 64))
        span = np.frombuffer(header, "<u4", (len(header) - 76) // 8 * 2, 76)[-2] / 1000
        times = start - _RTK_LAG + (rows[:, 6] - rows[0, 6]) / (rows[-1, 6] - rows[0, 6]) * span
        lines = [line.split() for line in solution.read_text().splitlines() if not line.startswith("%")]
        dates = np.array([f"{day.replace('/', '-')}T{time}" for day, time, *_ in lines], "datetime64[ms]")
        stamps, fixes = dates.astype(float) / 1000, np.array([line[2:] for line in lines], float)
        sensors = {
            "position": Aid(stamps, fixes[:, :3], fixes[:, [6, 5, 7]]),
            "velocity": Aid(stamps, fixes[:, [14, 13, 15]], fixes[:, [17, 16, 18]]),
        }
    except (ValueError, IndexError, struct.error) as error:
        raise RecordingError(f"{path} is damaged or is not a GNSS_IMU drive ({error})") from None
    imu = np.c_[np.radians(rows[:, 3:6]), _G * rows[:, :3]]
    return journey(path.name, times, imu, sensors, None, aids, [log, tag, solution])


def read_flight(path: str | Path, aids: Sequence[str] | None = None) -> Recording:
    """A log of Riseborough's InertialNav. Its truth is the autopilot's attitude, with no position."""
    from scipy.spatial.transform import Rotation

    path = Path(path)
    file = MatFile(path)

    def logged(clock: str, *names: str, delay: str | None = None) -> Aid:
        stamps, order = np.unique(file.array(clock, -1), return_index=True)
        values = np.stack([file.array(name, -1) for name in names], 1)[order]
        return Aid(stamps - (file.array(delay) / 1000 if delay else 0), values)

    times, order = np.unique(file.array("IMUtime", -1), return_index=True)
    stamps, moving, _ = logged("GPStime", "GndSpd", "CourseDeg", "VelD", delay="msecVelDelay")
    speed, course, sink = moving.T
    if not (abs(course) > 2 * np.pi).any():  # radians, in spite of its name
        course = np.degrees(course)
    sensors = {
        "position": logged("GPStime", "LatDeg", "LngDeg", "Hgt", delay="msecPosDelay"),
        "velocity": Aid(stamps, along_course(speed, course, -sink)),
        "barometer": logged("ADStime", "HgtBaro", delay="msecHgtDelay"),
        "magnetometer": logged("MAGtime", "MagX", "MagY", "MagZ"),
    }
    stamps, angles, _ = logged("ATTtime", "Roll", "Pitch", "Yaw")
    attitudes, unknown = (
        _NED_TO_ENU @ Rotation.from_euler("xyz", angles, degrees=True).as_matrix(),
        np.nan * angles,
    )
    imu = np.c_[file.array("angRate", -1, 3), file.array("accel", -1, 3)][order]
    return journey(
        path.stem, times, imu, sensors, _true_track(times, stamps, unknown, attitudes, unknown), aids, [path]
    )
