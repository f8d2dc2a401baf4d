"""Small files with known contents, in the forms that the readers take."""

import os
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from eqf_torch.errors import Argument, Message

NAMES = ["time", *(f"{sensor}_{axis}" for sensor in ("gyr", "acc", "mag") for axis in "xyz")]


def real_data(folder: str) -> Path:
    path = Path(os.environ.get("EQF_DATA", "")) / folder
    if "EQF_DATA" not in os.environ or not path.is_dir():
        pytest.skip(f"set EQF_DATA to a folder that holds {folder}/")
    return path


def swinging(samples: int = 40, rate: float = 100.0, peak: float = 1.0) -> tuple[np.ndarray, np.ndarray]:
    """An IMU that swings about one axis: rows as in NAMES, to six decimals, and its wxyz quaternions."""
    times = np.arange(samples) / rate
    axis = np.array([2.0, -2.0, 1.0]) / 3
    turn = Rotation.from_rotvec(np.outer(peak * np.sin(times) + 0.3, axis))
    gyro = np.outer(peak * np.cos(times), axis)
    rows = np.c_[times, gyro, turn.inv().apply([0, 0, 9.81]), turn.inv().apply([0, 20, -40])]
    return rows.round(6), turn.as_quat(scalar_first=True)


def text(rows, names=NAMES, delimiter: str = ",", form: str = "{:.6f}") -> str:
    lines = [names] if names else []
    lines += [
        [x if isinstance(x, str) else "" if np.isnan(x) else form.format(x) for x in row] for row in rows
    ]
    return "".join(delimiter.join(line) + "\n" for line in lines)


def saved(folder: Path, content: str | bytes, name: str = "log.csv") -> Path:
    path = folder / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def assert_holds(recording, rows: np.ndarray, tolerance: float = 1e-12) -> None:
    found = np.c_[recording.times, recording.inputs, recording.outputs]
    np.testing.assert_allclose(found, rows, rtol=0, atol=tolerance)


def mrclam_run(folder: Path, seconds: float = 30.0, landmarks: int = 3, truth: bool = True) -> Path:
    """A robot on a circle of radius 1 about (0, 1), at 0.25 m/s. Landmark k is at ``place(k)``."""

    def write(name: str, header: str, rows) -> Path:
        lines = "".join(" \t ".join(row) + "\n" for row in rows)
        return saved(folder, f"# A made-up run\n# {header}\n{lines}", name)

    def stamp(time: float) -> str:
        return f"{1248444000 + time:.3f}"

    subjects = range(6, 6 + landmarks)
    write("Barcodes.dat", "Subject #    Barcode #", [(str(k), str(3 * k + 20)) for k in (1, 2, *subjects)])
    odometry = [(stamp(time), "0.250", "0.250") for time in np.arange(0, seconds + 0.1, 0.016)]
    write("Robot1_Odometry.dat", "Time [s]    forward velocity [m/s]    angular velocity[rad/s]", odometry)
    if truth:
        times = np.arange(0, seconds + 0.1, 0.02)
        poses = zip(
            times, np.sin(times / 4), 1 - np.cos(times / 4), np.angle(np.exp(0.25j * times)), strict=True
        )
        rows = [(stamp(time), *(f"{x:.8f}" for x in pose)) for time, *pose in poses]
        write("Robot1_Groundtruth.dat", "Time [s]    x [m]    y [m]    orientation [rad]", rows)
        rows = [(str(k), str(place(k).real), str(place(k).imag), "0.001", "0.001") for k in subjects]
        write(
            "Landmark_Groundtruth.dat", "Subject #    x [m]    y [m]    x std-dev [m]    y std-dev [m]", rows
        )
    rows = []
    for count, time in enumerate(np.arange(0.503, seconds, 0.25)):
        for k in (subjects[count % landmarks], subjects[(count + 1) % landmarks]):
            rows.append((stamp(time), str(3 * k + 20), "9.999", f"{np.angle(seen_from(time, k)):.6f}"))
        rows += [
            (stamp(time), "26", "1.000", "0.100"),
            (stamp(time), "999", "1.000", "0.200"),
        ]  # a robot; unknown
    return write("Robot1_Measurement.dat", "Time [s]    Subject #    range [m]    bearing [rad]", rows)


def place(subject: int) -> complex:
    return complex(np.round(1j + 3 * np.exp(2j * subject), 3))


def seen_from(time, subject: int):
    """Where the landmark is in the frame of ``mrclam_run``'s robot, as x + iy."""
    heading = np.exp(0.25j * time)
    return (place(subject) - (1j - 1j * heading)) / heading


def tumbling(seconds: float = 24.0, rate: float = 50.0) -> np.ndarray:
    """A hand-held IMU that rests for two seconds and then turns about every axis: rows as in NAMES, with noise."""
    times = np.arange(round(seconds * rate)) / rate

    def attitude(times):
        awake = np.clip(times - 2, 0, None)[:, None]
        return Rotation.from_rotvec(0.3 + np.tanh(awake) ** 2 * np.sin(awake * [0.9, 1.3, 0.7] + [0, 1, 2]))

    turn = attitude(times)
    gyro = (attitude(times - 1 / rate).inv() * turn).as_rotvec() * rate
    rows = np.c_[gyro, turn.inv().apply([0, 0, 9.81]), turn.inv().apply([0, 20, -44])]
    noise = np.random.default_rng(0).normal(size=rows.shape) * np.repeat([0.002, 0.02, 0.2], 3)
    return np.c_[times, (rows + noise).round(6)]


def driving(seconds: float = 90.0, rate: float = 20.0, lat: float = 49.0, lon: float = 8.4):
    """A level car at 10 m/s on a winding road: rows of time, gyroscope and accelerometer; places; velocities."""
    times = np.arange(round(seconds * rate)) / rate
    turning = 0.25 * np.sin(times / 3 + np.sin(times / 7.3) + (times / 40) ** 2)
    velocity = 10 * np.exp(1j * np.cumsum(turning) / rate)
    path = np.cumsum(velocity) / rate
    zero = 0 * times
    rows = np.c_[zero, zero, turning, zero, 10 * turning, zero + 9.81]
    rows += np.random.default_rng(0).normal(size=rows.shape) * np.repeat([0.005, 0.3], 3)
    east = (lon + path.real / 111_200 / np.cos(np.radians(lat)) + 180) % 360 - 180
    places = np.c_[lat + path.imag / 111_200, east, 115 + times / 100].round(7)
    return np.c_[times, rows.round(6)], places, np.c_[velocity.real, velocity.imag, zero + 0.01].round(3)


def advised(error) -> list[Argument]:
    """The arguments that an error or a warning names, in order."""
    return [part for part in Message(error).parts if isinstance(part, Argument)]


def following(error) -> dict:
    """The options that it advises first."""
    options = {}
    for argument in advised(error):
        if argument.key and argument.value:
            options.setdefault("columns", {}).setdefault(argument.key, argument.value)
        elif argument.value:
            value = float(argument.value) if argument.name in ("rate", "gnss_offset") else argument.value
            options.setdefault(argument.name, value)
    return options
