"""The files of common loggers, in their own names, units and signs, give the same numbers with no options."""

import numpy as np
import pytest

from eqf_torch.recordings import RecordingError, RecordingWarning, read_recording
from tests.recordings.logs import assert_holds, saved, text, tumbling

pytestmark = pytest.mark.filterwarnings("error")

ROWS = tumbling(6)
T, GYRO, ACC, MAG = ROWS[:, 0], ROWS[:, 1:4], ROWS[:, 4:7], ROWS[:, 7:]
DPS, G = np.degrees(GYRO), ACC / 9.80665
FREE = np.random.default_rng(1).normal(0, 0.3, ACC.shape)
COUNT = np.arange(len(T))
NO_FIELD = np.c_[ROWS[:, :7], np.nan * MAG]


def xyz(name, values, axes="xyz"):
    return {name.format(axis): column for axis, column in zip(axes, values.T, strict=True)}


def XYZ(name, values):
    return xyz(name, values, "XYZ")


def clock(form):
    return [form.format(s=int(t), ms=round(t % 1 * 1000)) for t in T]


def whole(values):
    return [str(round(value)) for value in values]


def table(columns, above="", below="", delimiter=","):
    header, rows = text(zip(*columns.values(), strict=True), list(columns), delimiter, "{}").split("\n", 1)
    return f"{above}{header}\n{below}{rows}"


WITH_FIELD = {
    "SensorLog": table(
        {"loggingTime(txt)": clock("2020-01-01 12:00:{s:02}.{ms:03} +0200"), "loggingSample(N)": COUNT}
        | {"accelerometerTimestamp_sinceReboot(s)": T + 900}
        | XYZ("accelerometerAcceleration{}(G)", -G)
        | XYZ("gyroRotation{}(rad/s)", GYRO)
        | XYZ("magnetometer{}(µT)", MAG + 200)
        | XYZ("motionRotationRate{}(rad/s)", GYRO + 0.01)
        | XYZ("motionUserAcceleration{}(G)", FREE / 10)
        | XYZ("motionGravity{}(G)", -G)
        | XYZ("motionMagneticField{}(µT)", MAG)
    ),
    "Physics Toolbox": table(
        {"time": clock("12:00:{s:02}:{ms:03}")}
        | xyz("gF{}", G)
        | xyz("a{}", FREE)
        | xyz("w{}", GYRO)
        | xyz("B{}", MAG)
    ),
    "Xsens MT": table(
        {"PacketCounter": COUNT, "SampleTimeFine": whole(T * 1e4 + 777)}
        | XYZ("Acc_{}", ACC)
        | XYZ("FreeAcc_{}", FREE)
        | XYZ("Gyr_{}", GYRO)
        | XYZ("Mag_{}", MAG),
        above="// General information:\n//  MT Manager version: 4.8\n",
        delimiter="\t",
    ),
    "Xsens MTw": table(
        {"PacketCounter": whole((COUNT + 65_400) % 65_536), "SampleTimeFine": [""] * len(T)}
        | XYZ("Acc_{}", ACC)
        | XYZ("Gyr_{}", GYRO)
        | XYZ("Mag_{}", MAG),
        above="// Start Time: Unknown\n// Update Rate: 50.0Hz\n",
        delimiter="\t",
    ),
    "Movella DOT": table(
        {"PacketCounter": COUNT, "SampleTimeFine": whole((T * 1e6 - 2e6) % 2**32)}
        | XYZ("Acc_{}", ACC)
        | XYZ("Gyr_{}", DPS)
        | XYZ("Mag_{}", MAG),
        above="sep=,\nDeviceTag:,Left\nOutputRate:,50Hz\n\n",
    ),
    "Shimmer": table(
        {"Shimmer_8665_TimestampSync_Unix_CAL": whole(T * 1e3 + 1.7e12)}
        | XYZ("Shimmer_8665_Accel_LN_{}_CAL", ACC)
        | XYZ("Shimmer_8665_Accel_WR_{}_CAL", ACC + 0.1)
        | XYZ("Shimmer_8665_Gyro_{}_CAL", DPS)
        | XYZ("Shimmer_8665_Mag_{}_CAL", MAG),
        above='"sep=\t"\n',
        below="\t".join(["ms", *["m/(s^2)"] * 6, *["deg/s"] * 3, *["local_flux"] * 3]) + "\n",
        delimiter="\t",
    ),
    "WitMotion": table(
        {"time": clock("2024-3-9 8:5:{s}:{ms}"), "DeviceName": ["WT901(e2:11)"] * len(T)}
        | {"ChipTime()": ["null"] * len(T)}
        | XYZ("Acc{}(g)", G)
        | XYZ("As{}(°/s)", DPS)
        | XYZ("Angle{}(°)", FREE)
        | XYZ("H{}(uT)", MAG),
        delimiter="\t",
    ),
    "OpenLog Artemis": table(
        {"rtcDate": ["01/01/2000"] * len(T), "rtcTime": [x[:-1] for x in clock("00:00:{s:02}.{ms:03}")]}
        | XYZ("a{}", 1000 * G)
        | XYZ("g{}", DPS)
        | XYZ("m{}", MAG * [1, -1, -1])
        | {"imu_degC": T, "output_Hz": T}
    ),
    "x-io": table(
        {"Time (s)": T}
        | XYZ("Gyroscope {} (deg/s)", DPS)
        | XYZ("Accelerometer {} (g)", G)
        | XYZ("Magnetometer {} (uT)", MAG)
    ),
    "AndroSensor": table(
        XYZ("ACCELEROMETER {} (m/s²)", ACC)
        | XYZ("GRAVITY {} (m/s²)", ACC - FREE)
        | XYZ("LINEAR ACCELERATION {} (m/s²)", FREE)
        | XYZ("GYROSCOPE {} (rad/s)", GYRO)
        | XYZ("MAGNETIC FIELD {} (μT)", MAG)
        | XYZ("ORIENTATION {} (°)", FREE)
        | {"Time since start in ms ": whole(T * 1e3)},
        delimiter=";",
    ),
}
TUPLE = ['"(0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)"'] * len(T)
ARRIVAL = 1.7e9 + T + np.random.default_rng(2).uniform(0, 0.015, len(T))
STAMPS = [str(1_700_000_000 * 10**9 + 20_000_000 * k) for k in COUNT.tolist()]
WITHOUT = {
    "SensorLog with no units": table(
        {"loggingTime": clock("2020-01-01 12:00:{s:02}.{ms:03}")}
        | XYZ("accelerometerAcceleration{}", -G)
        | XYZ("gyroRotation{}", GYRO)
    ),
    "Core Motion": table(
        {"timestamp": T}
        | xyz("gravity.{}", -G - FREE / 10)
        | xyz("rotationRate.{}", GYRO)
        | xyz("userAcceleration.{}", FREE / 10)
    ),
    "two accelerometers": table(
        {"timestamp": T}
        | xyz("accelerometer_lsm6ds3_c.{}", ACC)
        | xyz("uncalibrated_Gyroscope.{}", GYRO)
        | xyz("linear_Acceleration.{}", 3 * FREE)
    ),
    "Betaflight": table(
        {"loopIteration": COUNT, "time": whole(T * 1e6)}
        | xyz("gyroADC[{}]", DPS, "012")
        | xyz("accSmooth[{}]", G * 4000, "012"),
        above='"Product","Blackbox flight data recorder"\n"acc_1G",4000\n',
    ),
    "blackbox_decode": table(
        {"loopIteration": COUNT, "time (us)": whole(T * 1e6)}
        | xyz("gyroADC[{}]", DPS, "012")
        | xyz("accSmooth[{}]", G * 2048, "012"),
        delimiter=", ",
    ),
    "Gyroflow": table(
        {"t": COUNT} | xyz("g{}", GYRO / 0.001) | xyz("a{}", G / 0.0005),
        above="GYROFLOW IMU LOG\nversion,1.3\norientation,YxZ\ntscale,0.02\ngscale,0.001\nascale,0.0005\n",
    ),
    "RaceBox": table(
        {"Record": COUNT, "Time": clock("2026-06-21T20:43:{s:02}.{ms:03}Z")}
        | XYZ("GForce{}", G)
        | XYZ("Gyro{}", DPS)
    ),
    "rostopic": table(
        {"%time": whole(ARRIVAL * 1e9), "field.header.seq": COUNT, "field.header.stamp": STAMPS}
        | xyz("field.angular_velocity.{}", GYRO)
        | xyz("field.linear_acceleration.{}", ACC)
    ),
    "rostopic with no stamps": table(
        {"%time": STAMPS, "field.header.stamp": ["0"] * len(T)}
        | xyz("field.angular_velocity.{}", GYRO)
        | xyz("field.linear_acceleration.{}", ACC)
    ),
    "bagpy": table(
        {
            "Time": ARRIVAL,
            "header.stamp.secs": [x[:-9] for x in STAMPS],
            "header.stamp.nsecs": [x[-9:] for x in STAMPS],
        }
        | xyz("angular_velocity.{}", GYRO)
        | xyz("linear_acceleration.{}", ACC)
    ),
    "quoted tuples": table(
        {"time": T}
        | xyz(".angular_velocity.{}", GYRO)
        | {".angular_velocity_covariance": TUPLE}
        | xyz(".linear_acceleration.{}", ACC)
        | {".linear_acceleration_covariance": TUPLE}
    ),
    "ros2 topic echo": text(
        [
            [stamp[:-9], str(int(stamp[-9:])), "imu_link", *[0] * 13, *gyro, *[0] * 9, *acc, *[0] * 9]
            for stamp, gyro, acc in zip(STAMPS, GYRO, ACC, strict=True)
        ],
        None,
    ),
    "ulog2csv": table(
        {"timestamp": whole(T * 1e6 + 5e6)}
        | xyz("gyro_rad[{}]", GYRO, "012")
        | {"accelerometer_timestamp_relative": 0 * T}
        | xyz("accelerometer_m_s2[{}]", ACC, "012")
    ),
    "a rate above the header": table(
        {"Counter": COUNT} | XYZ("Acc_{}", ACC) | XYZ("Gyr_{}", GYRO), above="// Sample rate: 50.0Hz\n"
    ),
    "a clock that wraps": table(
        {"micros": whole((T * 1e6 - 3e6) % 2**32)} | XYZ("Ac{}", ACC) | XYZ("Gy{}", GYRO)
    ),
    "a signed clock that wraps": table(
        {"millis": whole((T * 1e3 + 30_000 + 2**15) % 2**16 - 2**15)} | xyz("a{}", ACC) | xyz("g{}", GYRO)
    ),
    "a coarse clock and a fine one": table(
        {"Time": clock("31/01/2024 12:00:{s:02}"), "millis": whole(T * 1e3)}
        | xyz("a{}", ACC)
        | xyz("g{}", GYRO)
    ),
    "the name of a chip": table(
        {"t": T} | xyz("MPU6050_a{}", ACC) | xyz("MPU6050_g{}_dps", DPS) | xyz("gyro_angle_{}", FREE)
    ),
    "Chinese": table(
        {"时间": T} | XYZ("加速度{}（g）", G) | XYZ("角速度{}(°/s)", DPS) | XYZ("角度{}(°)", FREE)
    ),
    "roll, pitch and yaw": table(
        {"t": T} | xyz("{}_rate", GYRO, ["roll", "pitch", "yaw"]) | xyz("F {} (g)", G)
    ),
    "minutes and seconds": table({"time": clock("59:{s:02}.{ms:03}")} | xyz("a{}", ACC) | xyz("g{}", GYRO)),
}


@pytest.mark.parametrize("logger", [*WITH_FIELD, *WITHOUT])
def test_a_loggers_file_needs_no_options(tmp_path, logger):
    recording = read_recording(saved(tmp_path, (WITH_FIELD | WITHOUT)[logger]))
    assert_holds(recording, ROWS if logger in WITH_FIELD else NO_FIELD, 1e-9)


def test_what_the_user_says_goes_before_the_loggers_sign(tmp_path):
    path = saved(tmp_path, WITHOUT["SensorLog with no units"])
    assert_holds(read_recording(path, acc_unit="-g"), NO_FIELD, 1e-9)
    with pytest.warns(RecordingWarning, match="SensorLog on iOS writes -1 g"):
        assert_holds(read_recording(path, acc_unit="g"), NO_FIELD * np.r_[[1] * 4, [-1] * 3, [1] * 3], 1e-9)


def test_the_two_xsens_clocks_are_told_apart_by_their_steps_however_the_file_was_saved(tmp_path):
    plain = WITH_FIELD["Xsens MT"].split("\n", 2)[2].replace("\t", ",")
    for content in (plain, WITH_FIELD["Movella DOT"].replace(",", "\t")):
        assert_holds(read_recording(saved(tmp_path, content)), ROWS, 1e-9)


def test_lost_packets_leave_a_gap_in_a_stated_rate(tmp_path):
    lines = WITH_FIELD["Xsens MTw"].splitlines(keepends=True)
    recording = read_recording(saved(tmp_path, "".join(lines[:103] + lines[106:])))
    assert_holds(recording, np.delete(ROWS, [100, 101, 102], axis=0), 1e-9)


def test_a_clock_that_restarts_is_not_taken_for_one_that_wraps(tmp_path):
    content = table({"micros": whole(T * 1e6 % 4e6)} | xyz("a{}", ACC) | xyz("g{}", GYRO))
    with pytest.raises(RecordingError, match=r"line 202.*split the file if its clock restarts"):
        read_recording(saved(tmp_path, content))


def test_of_two_imus_in_one_table_the_gyroscope_chooses_the_rest(tmp_path):
    columns = {"time": T}
    for limb, change in (("Foot", 0.1), ("Shank", 0)):
        for sensor, values in (("Acc", ACC), ("Gyr", GYRO), ("Mag", MAG)):
            columns |= XYZ(f"{limb}_{sensor}_{{}}", values + change)
    path = saved(tmp_path, table(columns))
    with pytest.raises(RecordingError, match="--columns gyro=Foot_Gyr_X,Foot_Gyr_Y,Foot_Gyr_Z"):
        read_recording(path)
    assert_holds(read_recording(path, columns={"gyro": "Shank_Gyr_X,Shank_Gyr_Y,Shank_Gyr_Z"}), ROWS)
