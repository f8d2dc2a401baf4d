"""A fault is named, and following the advice gives the true numbers with no further complaint."""

import warnings

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from eqf_torch.recordings import RecordingError, RecordingWarning, read_csv, read_recording
from tests.recordings.logs import (
    NAMES,
    advised,
    assert_holds,
    driving,
    following,
    saved,
    swinging,
    text,
    tumbling,
)

pytestmark = pytest.mark.filterwarnings("error")

ROWS = tumbling()
CAR = driving()[0]


def scaled(rows, gyro=1.0, acc=1.0):
    return rows * np.r_[1, [gyro] * 3, [acc] * 3, [1] * 3][: rows.shape[1]]


def log(folder, rows, names=NAMES):
    return saved(folder, text(rows, names and names[: len(rows[0])], form="{}"))


def complaint(path, **options):
    with pytest.raises((RecordingError, RecordingWarning)) as caught:
        read_csv(path, **options)
    return caught.value


def test_both_units_are_mended_at_one_try_and_both_signs_are_named(tmp_path):
    path = log(tmp_path, scaled(ROWS, 180 / np.pi, 1 / 9.80665))
    error = complaint(path)
    assert [x.value for x in advised(error) if x.name == "acc_unit"] == ["g", "-g"]
    assert_holds(read_csv(path, **following(error)), ROWS, 1e-9)


@pytest.mark.parametrize("per_degree, per_g", [(131, 16384), (65.5, 1024), (16.4, 2048)])
def test_raw_counts_are_named_as_such_with_their_factors(tmp_path, per_degree, per_g):
    counts = scaled(ROWS, np.degrees(per_degree), per_g / 9.80665)
    path = log(tmp_path, np.c_[ROWS[:, 0], counts[:, 1:7].round(), ROWS[:, 7:]])
    error = complaint(path)
    assert f"{per_g} counts to a g" in str(error) and "mg" not in [x.value for x in advised(error)]
    assert_holds(read_csv(path, **following(error)), ROWS, 0.006)


def test_a_range_that_the_log_cannot_tell_is_not_guessed(tmp_path):
    counts = scaled(CAR, np.degrees(131), 16384 / 9.80665)
    error = complaint(log(tmp_path, np.c_[CAR[:, 0], counts[:, 1:].round()]))
    assert "cannot tell its range" in str(error) and "131 counts" in str(error)
    assert "gyro_unit" not in following(error)


@pytest.mark.parametrize("size", [0.1, 1.0, 3.0, 8.0])
def test_a_gravity_free_accelerometer_is_refused_as_such_whatever_its_size(tmp_path, size):
    rows = ROWS.copy()
    rows[:, 4:7] = size * np.sin(ROWS[:, :1] * [7.0, 9.1, 5.3]) * np.cos(ROWS[:, :1] * 0.8)
    error = complaint(log(tmp_path, rows))
    assert isinstance(error, RecordingError) and "gravity-free" in str(error) and not advised(error)


@pytest.mark.parametrize("turning", [1.0, 0.05])
def test_a_cars_gyroscope_in_degrees_is_named_though_it_hardly_tilts(tmp_path, turning):
    rows = CAR * [1, 1, 1, turning, 1, turning**0.2, 1]
    read_csv(log(tmp_path, rows))
    path = log(tmp_path, scaled(rows, 180 / np.pi))
    assert following(complaint(path)) == {"gyro_unit": "deg/s"}
    np.testing.assert_allclose(read_csv(path, gyro_unit="deg/s").inputs, rows[:, 1:], atol=1e-12)


@pytest.mark.parametrize("rows", [ROWS, ROWS[:90], CAR], ids=["in a hand", "at rest", "in a car"])
def test_a_large_bias_is_no_wrong_unit(tmp_path, rows):
    rows = rows.copy()
    rows[:, 1:4] += np.radians([12, -10, 12])
    assert len(read_csv(log(tmp_path, rows))) == len(rows)


@pytest.mark.parametrize("start, offset", [(1, 0), (7, 0), (7, 25)])
def test_other_axes_are_advised_by_the_names_of_their_columns(tmp_path, start, offset):
    rows, expected = ROWS.copy(), ROWS.copy()
    expected[:, start : start + 3] += offset
    rows[:, start : start + 3] = expected[:, [start + 1, start, start + 2]] * [1, 1, -1]
    path, name = log(tmp_path, rows), NAMES[start][:3]
    warning = complaint(path)
    assert list(following(warning)["columns"].values()) == [f"{name}_y,{name}_x,-{name}_z"]
    assert ("calibrate_mag" in [x.name for x in advised(warning)]) == bool(offset)
    assert_holds(read_csv(path, **following(warning), hard_iron=bool(offset)), expected)


@pytest.mark.parametrize(
    "columns",
    [{"mag": "y,x,-z"}, {"mag": "9,8,-10"}, "t,gx,gy,gz,ax,ay,az,my,mx,-mz", {"mag": "mag_y,mag_x,−mag_z"}],
)
def test_a_minus_reverses_an_axis_however_it_is_named(tmp_path, columns):
    rows = ROWS[:, [*range(7), 8, 7, 9]] * np.r_[[1] * 9, -1]
    assert_holds(read_csv(log(tmp_path, rows), columns=columns), ROWS)


def test_a_reversed_accelerometer_shows_in_the_dip_of_the_field(tmp_path):
    path = log(tmp_path, scaled(ROWS, acc=-1))
    warning = complaint(path)
    assert "66° above the horizon" in str(warning)
    assert_holds(read_csv(path, **following(warning)), ROWS)
    read_csv(path, acc_unit="m/s2")  # as someone in the south would say


@pytest.mark.parametrize(
    "order", ["time,gx,gy,gz,ax,ay,az", "ax,ay,az,gx,gy,gz,time", "_,time,ax,ay,az,gx,gy,gz"]
)
def test_the_order_of_unnamed_columns_is_advised_from_their_numbers(tmp_path, order):
    places = [["time", "gx", "gy", "gz", "ax", "ay", "az", "_"].index(name) for name in order.split(",")]
    path = log(tmp_path, np.c_[ROWS[:, :7], np.arange(len(ROWS))][:, places], None)
    assert following(complaint(path)) == {"columns": order}


@pytest.mark.parametrize("size, spacing", [(2, 0.001), (5, 0.001), (5, 0.0), (20, 0.0001)])
def test_times_of_arrival_in_bursts_are_spread_out_again(tmp_path, size, spacing):
    rows, count = ROWS.copy(), np.arange(len(ROWS))
    delay = np.random.default_rng(0).uniform(0, 0.004, len(ROWS))[count // size]
    rows[:, 0] = ((count // size * size + size - 1) * 0.02 + delay + count % size * spacing).round(5)
    with pytest.warns(RecordingWarning, match=r"stamped in bursts.*about (50|49\.9)"):
        assert_holds(read_csv(log(tmp_path, rows)), ROWS, 0.004)


def test_true_gaps_and_rows_for_each_event_are_no_bursts(tmp_path):
    stalling = ROWS[np.arange(len(ROWS)) % 25 < 4]
    assert_holds(
        read_csv(log(tmp_path, stalling[:, :7])), np.c_[stalling[:, :7], np.nan * stalling[:, 7:]], 1e-9
    )
    events = ROWS.repeat(3, axis=0)
    events[:, 0] += np.tile([0, 0, 0.001], len(ROWS))
    assert_holds(read_csv(log(tmp_path, events)), events, 1e-9)


def test_a_clock_of_whole_seconds_is_refused_with_the_rate_that_it_shows(tmp_path):
    path = log(tmp_path, np.c_[1.7e9 + (ROWS[:, 0] + 0.31) // 1, ROWS[:, 1:]])
    error = complaint(path)
    assert following(error) == {"rate": 50.0}
    assert_holds(read_csv(path, **following(error)), ROWS, 1e-9)


def test_truth_in_north_west_up(tmp_path):
    rows, truth = swinging()
    turned = Rotation.from_euler("z", -90, degrees=True) * Rotation.from_quat(truth[:, [1, 2, 3, 0]])
    path = log(tmp_path, np.c_[rows, turned.as_quat()], [*NAMES, "qx", "qy", "qz", "qw"])
    np.testing.assert_allclose(abs((read_csv(path, truth_frame="NWU").truth.numpy() * truth).sum(1)), 1)


def test_a_sample_that_is_a_little_late_is_sorted_in(tmp_path):
    rows = ROWS[[*range(100), 101, 100, *range(102, len(ROWS))]]
    with pytest.warns(RecordingWarning, match="line 103.*the rows were sorted"):
        assert_holds(read_csv(log(tmp_path, rows)), ROWS)


def test_a_capture_that_starts_within_a_line(tmp_path):
    with pytest.warns(RecordingWarning, match="line 1: the first line is cut short"):
        recording = read_csv(saved(tmp_path, text(ROWS, None)[25:]), columns=NAMES)
    np.testing.assert_array_equal(recording.inputs, ROWS[1:, 1:7])


def test_a_gyroscope_that_is_dead(tmp_path):
    assert "the gyroscope never changes" in str(complaint(log(tmp_path, scaled(ROWS, gyro=0))))


def test_figures_of_accuracy_are_not_advised_as_the_gyroscope(tmp_path):
    dops = np.abs(np.random.default_rng(0).normal(1, 0.5, (len(CAR), 3)))
    header = "time,rollrate,pitchrate,yawrate,rssi,ax,ay,az,hdop,vdop,epe"
    table = np.c_[CAR[:, :4], np.full(len(CAR), np.nan), CAR[:, 4:7], dops]
    np.savetxt(tmp_path / "log.csv", table, delimiter=",", header=header, comments="")
    assert "gyro=hdop" not in str(complaint(tmp_path / "log.csv"))


def test_a_quiet_gyroscope_that_spins_fast_is_not_taken_for_degrees(tmp_path):
    draw, times = np.random.default_rng(0), np.arange(3000) / 100
    imu = draw.normal(size=(len(times), 6)) * np.repeat([0.002, 0.03], 3) + [0, 0, 6, 0, 0, 9.81]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert read_recording(log(tmp_path, np.c_[times, imu])).inputs[:, 2].mean() == pytest.approx(
            6, abs=0.01
        )
