"""Names, units, clocks and truth of IMU logs."""

from contextlib import suppress

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from eqf_torch.recordings import RecordingError, RecordingWarning, read_csv, simulate_imu
from tests.recordings.logs import NAMES, assert_holds, saved, swinging, text

pytestmark = pytest.mark.filterwarnings("error::eqf_torch.recordings.RecordingWarning")

ROWS, TRUTH = swinging(300)
DEGREES, GS = np.r_[1, [180 / np.pi] * 3, [1] * 6], np.r_[[1] * 4, [1 / 9.80665] * 3, [1] * 3]
ENU_TO_NED = Rotation.from_matrix([[0, 1, 0], [1, 0, 0], [0, 0, -1]])


def names(time, *sensors, axes="xyz"):
    return [time, *(sensor.format(axis) for sensor in sensors for axis in axes)]


def read(folder, rows, header=NAMES, above="", **options):
    return read_csv(saved(folder, above + text(rows, header, form="{}")), **options)


@pytest.mark.parametrize(
    "header",
    [
        names("t", "g{}", "a{}", "m{}"),
        names("Timestamp", "GYRO{}", "Accel{}", "Mag {}", axes="XYZ"),
        names("time [s]", "w_RS_S_{} [rad s^-1]", "a_RS_S_{} [m s^-2]", "mag_{} [a.u.]"),
        names("%time", "field.angular_velocity.{}", "field.linear_acceleration.{}", "magnetic_field.{}"),
        names("seconds_elapsed", "{}gyro", "{}_acc", "{}mag"),
        names("Time/s", "gyro_rad[{}]", "accelerometer_m_s2[{}]", "magnetometer_ga[{}]", axes="012"),
        names("sec", "gyr{}", "acc{}", "mag{}", axes="123"),
        names("time", "LeftFoot_Gyr_{}", "LeftFoot_Acc_{}", "LeftFoot_Mag_{}"),
    ],
    ids=lambda header: header[1],
)
def test_the_usual_names(tmp_path, header):
    assert_holds(read(tmp_path, ROWS, header), ROWS)


@pytest.mark.parametrize(
    "above, header",
    [
        ("", names("Time (ms)", "Gyroscope {} (deg/s)", "Accelerometer {} (g)", "Magnetometer {} (uT)")),
        ("", names("time_ms", "gyro_{}_dps", "acc_{}_g", "mag_{}_uT")),
        ("", names("millis", "g{} in °/s", "a{}[G]", "m{}")),
        (",".join(NAMES) + "\n", names("ms", "deg/s", "g", "µT")),
        (",Gyroscope (deg/s),,,Accelerometer (g),,,Magnetometer,,\n", names("time (ms)", "{}", "{}", "{}")),
        ("Time,Gyro,,,Acc,,,Mag,,\n,X,Y,Z,X,Y,Z,X,Y,Z\n", names("[ms]", "[°/s]", "[g]", "[nT]")),
        (",Rates (deg/s),,,Forces (g),,,Field,,\n", names("t (ms)", "g{}", "a{}", "m{}")),
    ],
)
def test_units_in_the_header(tmp_path, above, header):
    assert_holds(read(tmp_path, ROWS * DEGREES * GS * np.r_[1000, [1] * 9], header, above), ROWS)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252", "cp437", "cp850"])
@pytest.mark.parametrize("delimiter", [";", " "])
def test_unit_signs_in_any_code_page(tmp_path, encoding, delimiter):
    header = names("Zeit (µs)", "Gyro {} (°/s)", "Acc {} (m/s²)", "Mag {} (µT)")
    content = text(ROWS * DEGREES * np.r_[1e6, [1] * 9], header, delimiter, "{}")
    assert_holds(read_csv(saved(tmp_path, content.encode(encoding))), ROWS)


def test_options_give_what_the_file_does_not_say(tmp_path):
    rows = ROWS * DEGREES * np.r_[[1] * 4, [1000] * 3, [1] * 3]
    options = {"gyro_unit": "deg/s", "acc_unit": 0.001}
    with pytest.raises(RecordingError, match="no header; name the columns in order"):
        read(tmp_path, rows, None)
    assert_holds(
        read(tmp_path, rows, None, columns="_,gx,gy,gz,ax,ay,az,mx,my,mz", rate=100, **options), ROWS
    )
    columns = {"time": "Uhr", "gyro": "P,Q,R", "acc": [5, 6, 7], "mag": ["b1", "b2", "b3"]}
    header = ["Uhr", "p", "q", "r", "f1", "f2", "f3", "b1", "b2", "b3"]
    assert_holds(read(tmp_path, rows, header, columns=columns, **options), ROWS)
    without = read(tmp_path, ROWS, columns={"mag": ""})
    assert without.outputs.isnan().all() and not without.true_heading and read(tmp_path, ROWS).true_heading


def test_two_candidates_for_one_role_are_not_guessed_between(tmp_path):
    with pytest.raises(RecordingError, match=r"'gx'.*'wx'.*could both be gyro.*--columns gyro="):
        read(tmp_path, ROWS, names("t", "g{}", "a{}", "w{}"))
    assert_holds(
        read(tmp_path, np.c_[ROWS, ROWS[:, 1:4]], [*NAMES, "FreeAcc_X", "FreeAcc_Y", "FreeAcc_Z"]), ROWS
    )


@pytest.mark.parametrize(
    "scale, header, message",
    [
        (DEGREES, NAMES, "--gyro-unit deg/s"),
        (GS, NAMES, "--acc-unit g"),
        (GS * np.r_[[1] * 4, [1000] * 3, [1] * 3], NAMES, "--acc-unit mg"),
        (GS * DEGREES, NAMES, "--acc-unit g.*--gyro-unit deg/s"),
        (1, names("t", "g{} (deg/s)", "a{}", "m{}"), "--gyro-unit rad/s"),
        (1, names("t", "g{}", "a{} (g)", "m{}"), "--acc-unit m/s2"),
        (1, names("t (ms)", "g{}", "a{}", "m{}"), "1e.05 samples a second.*--time-unit"),
        (np.r_[1000, [1] * 9], names("t (s)", "g{}", "a{}", "m{}"), "0.1 samples a second.*--time-unit"),
        (1, names("t", "g{} (LSB)", "a{}", "m{}"), "'LSB' is not known.*--gyro-unit"),
        (np.r_[[1] * 4, [0.01] * 3, [1] * 3], NAMES, "must include gravity"),
    ],
)
def test_implausible_units_name_the_flag(tmp_path, scale, header, message):
    with pytest.raises(RecordingError, match=message):
        read(tmp_path, ROWS * scale, header)


def test_slow_motion_in_degrees_is_caught_by_gravity_and_a_flag_overrules(tmp_path):
    rows = swinging(300, peak=0.03)[0] * DEGREES
    assert abs(rows[:, 1:4]).max() < 2
    with pytest.raises(RecordingError, match=r"accelerometer tilts.*--gyro-unit deg/s"):
        read(tmp_path, rows)
    with pytest.warns(RecordingWarning, match="accelerometer tilts"):
        assert_holds(read(tmp_path, rows, gyro_unit="rad/s"), rows)


def clocked(cell):
    return [[cell(k), *row[1:]] for k, row in enumerate(ROWS)]


@pytest.mark.parametrize(
    "cell, start",
    [
        (lambda k: f"{1709287200 + k // 100}.{k % 100:02}0000123", 1709287200_000000123),
        (lambda k: str(1709287200_000 + 10 * k), 1709287200 * 10**9),
        (lambda k: str(1709287200_000001 + 10**4 * k), 1709287200_000001000),
        (lambda k: str(1709287200_000000123 + 10**7 * k), 1709287200_000000123),
        (lambda k: f"2024-03-01T10:00:{k / 100:05.2f}0000123Z", 1709287200_000000123),
        (lambda k: f"2024-03-01 11:30:{k / 100:06.3f}+01:30", 1709287200 * 10**9),
        (lambda k: f"2024/3/1 10:00:{k / 100:06.3f}", 1709287200 * 10**9),
        (lambda k: f"01.03.2024 10:00:{k / 100:06.3f}", 1709287200 * 10**9),
        (lambda k: f"1 Mar 2024 10:00:{k / 100:06.3f}", 1709287200 * 10**9),
        (lambda k: f"23:59:{59 + k / 100:.2f}" if k < 100 else f"00:00:{k / 100 - 1:05.2f}", 86399 * 10**9),
        (lambda k: f"{k / 100 - 1:.2f}", -(10**9)),
    ],
)
def test_clocks_keep_every_nanosecond(tmp_path, cell, start):
    recording = read(tmp_path, clocked(cell))
    assert recording.start_ns == start
    assert_holds(recording, ROWS)


def test_a_clock_without_a_unit(tmp_path):
    with pytest.warns(RecordingWarning, match="read as ms, giving 100 Hz"):
        assert_holds(read(tmp_path, clocked(lambda k: str(500 + 10 * k))), ROWS)
    with pytest.raises(RecordingError, match=r"ambiguous.*--time-unit, or --rate"):
        read(tmp_path, clocked(str))
    assert_holds(read(tmp_path, clocked(str), time_unit=0.01), ROWS)
    with pytest.raises(RecordingError, match=r"no time column.*--rate"):
        read(tmp_path, ROWS[:, 1:], NAMES[1:])
    with pytest.raises(RecordingError, match="too coarse; pass --rate"):
        read(tmp_path, clocked(lambda k: str(1709287200 + k // 100)))


def test_a_date_that_may_start_with_day_or_month_needs_a_format(tmp_path):
    rows = clocked(lambda k: f"01/03/2024 10:00:{k / 100:06.3f}")
    with pytest.raises(RecordingError, match=r"line 2, column 1 .*--time-format"):
        read(tmp_path, rows)
    assert read(tmp_path, rows, time_format="%d/%m/%Y %H:%M:%S.%f").start_ns == 1709287200 * 10**9


def test_slower_sensors_are_held_or_not_measured(tmp_path):
    rows, expected = ROWS.copy(), ROWS.copy()
    rows[1::2, 4:7], expected[1::2, 4:7] = np.nan, ROWS[::2, 4:7]
    rows[np.arange(300) % 50 > 0, 7:] = expected[np.arange(300) % 50 > 0, 7:] = np.nan
    assert_holds(read(tmp_path, rows), expected)
    assert_holds(read_csv(saved(tmp_path, text(rows).replace(",,,\n", "\n"))), expected)
    assert_holds(read_csv(saved(tmp_path, text(rows).replace(",,,\n", ",0,0,0\n"))), expected)
    with pytest.warns(RecordingWarning, match="line 3: the 1 row.* above were dropped"):
        late = read(tmp_path, rows[1:])
    assert late.start_ns == 20_000_000
    assert_holds(late, expected[2:] - np.r_[0.02, [0] * 9])


def test_a_sensor_that_falls_silent_is_reported(tmp_path):
    rows = ROWS.copy()
    rows[150:, 4:7] = np.nan
    with pytest.warns(RecordingWarning, match="line 151: the accelerometer has no sample for the next 1.5 s"):
        read(tmp_path, rows)


def test_truth_in_any_order_and_frame(tmp_path):
    def assert_true(recording):
        np.testing.assert_allclose(abs((recording.truth.numpy() * TRUTH).sum(1)), 1, atol=1e-12)

    last = np.c_[ROWS, np.roll(TRUTH, -1, axis=1)]
    assert_true(read(tmp_path, last, [*NAMES, "qx", "qy", "qz", "qw"]))
    numbered = [*NAMES, "q0", "q1", "q2", "q3"]
    assert_true(read(tmp_path, last, numbered, quaternion_order="xyzw"))
    with pytest.warns(RecordingWarning, match="not read; pass --quaternion-order"):
        assert read(tmp_path, last, numbered).truth is None

    down = (ENU_TO_NED * Rotation.from_quat(TRUTH, scalar_first=True)).as_quat(scalar_first=True)
    rows, header = np.c_[ROWS, down], [*NAMES, "quat_w", "quat_x", "quat_y", "quat_z"]
    assert_true(read(tmp_path, rows, header, truth_frame="NED"))
    with pytest.warns(RecordingWarning, match="--truth-frame"):
        read(tmp_path, rows, header)


def test_truth_with_gaps_and_a_movement_column(tmp_path):
    rows, header = np.c_[ROWS, TRUTH, np.arange(300) > 9], [*NAMES, "qw", "qx", "qy", "qz", "movement"]
    rows[5, 10:14], rows[6, 10:14] = np.nan, 0
    recording = read(tmp_path, rows, header)
    assert recording.truth.isnan().any(1).nonzero().flatten().tolist() == [5, 6]
    assert recording.scored.sum() == 290
    rows[7, 10] = 2
    with pytest.raises(RecordingError, match=r"line 9, column 11 .*does not have length 1"):
        read(tmp_path, rows, header)


@pytest.fixture(scope="module")
def tumbling():
    (log,) = simulate_imu(duration=20.0, dt=0.04)
    return np.c_[log.times, log.inputs, log.outputs]


@pytest.mark.parametrize(
    "order, factors, message",
    [
        ([1, 2, 3], [-1, -1, -1], "gyroscope does not turn as gravity.*read as -x, -y, -z"),
        ([2, 1, 3], [1, -1, 1], "read as -y, x, z"),
        ([1, 2, 3], [2, 2, 2], "multiplied by 0.5; check --gyro-unit"),
        ([0], [4], "multiplied by 0.25.*--rate"),
        ([8, 7, 9], [1, 1, -1], "magnetometer does not turn as the gyroscope.*--columns mag="),
    ],
)
def test_sensors_that_disagree_on_the_turning_are_reported(tmp_path, tumbling, order, factors, message):
    rows = tumbling.copy()
    rows[:, sorted(order)] = rows[:, order] * factors
    with pytest.warns(RecordingWarning, match=message):
        read(tmp_path, rows)


def test_a_magnetometer_with_a_large_offset_is_reported_however_slow(tmp_path, tumbling):
    rows = tumbling.copy()
    rows[np.arange(len(rows)) % 5 > 0, 7:] = np.nan
    read(tmp_path, rows)
    with pytest.warns(RecordingWarning, match="magnetometer does not turn"):
        read(tmp_path, rows + np.r_[[0] * 7, 40, -25, 60])


def test_a_biased_gyroscope_or_a_banked_turn_is_no_disagreement(tmp_path):
    times = np.arange(500) / 25
    for gyro, acc in (([0.15, 0, 0], [0, 0, 9.81]), ([0, 0.15, 0.26], [0, 0, 11.3])):
        read(tmp_path, np.c_[times, np.tile([*gyro, *acc], (500, 1))], NAMES[:7])


@pytest.mark.parametrize("column, sensor", [(2, "gyroscope"), (6, "accelerometer")])
def test_a_number_that_stands_for_no_reading_is_reported(tmp_path, tumbling, column, sensor):
    rows = tumbling.copy()
    rows[100, column] = -9999
    with pytest.warns(RecordingWarning, match=f"line 102: the {sensor} reads 9999"), suppress(RecordingError):
        read(tmp_path, rows)  # in a short log, the unit checks may then refuse it too


def test_a_minus_before_a_unit_is_never_dropped(tmp_path):
    rows = ROWS * GS * np.r_[[1] * 4, [-1] * 3, [1] * 3]
    assert_holds(read(tmp_path, rows, acc_unit="-g"), ROWS)
    with pytest.warns(RecordingWarning, match="pass --acc-unit=-g"):
        read(tmp_path, rows, acc_unit="-m/s2")
    for option in ({"gyro_unit": "-rad/s"}, {"time_unit": "-s"}, {"acc_unit": -9.81}):
        with pytest.raises(RecordingError, match=r"-unit is '?-"):
            read(tmp_path, ROWS, **option)
