"""Fixes and the other sensors that aid an IMU, from tables."""

import numpy as np
import pytest

from eqf_torch.recordings import RecordingError, RecordingWarning, find_recordings, read_recording
from tests.recordings.logs import NAMES, driving, following, saved, text

pytestmark = pytest.mark.filterwarnings("error")

IMU, PLACES, VELOCITY = driving()
EACH = slice(0, None, 20)
TIMES = IMU[EACH, 0] + 0.004
ALL = ("position", "velocity", "barometer", "magnetometer", "speed")
SPREAD = np.tile([0.5, 1.0], (len(TIMES), 1))


def one_file(folder, fixes=None, times=TIMES, names=("lat", "lon", "alt", "sd_h", "sd_v")):
    """The IMU and the fixes on rows of their own, in order of time."""
    fixes = np.c_[PLACES[EACH], SPREAD] if fixes is None else fixes
    rows = np.r_[
        np.c_[IMU, np.full((len(IMU), fixes.shape[1]), np.nan)],
        np.c_[times, np.full((len(fixes), 6), np.nan), fixes],
    ]
    header = [*NAMES[:7], *names[: fixes.shape[1]]]
    return saved(folder, text(rows[np.argsort(rows[:, 0], kind="stable")], header, form="{}"))


def read(path, aids=("position",), **options):
    return read_recording(path, aids=aids, **options)


def assert_fixes(recording, places=PLACES[EACH], first=1):
    np.testing.assert_array_equal(recording.inputs, IMU[:, 1:])
    rows = np.flatnonzero(recording.outputs[:, 0].isfinite())
    assert rows.tolist() == list(range(first, len(IMU), 20))
    np.testing.assert_allclose(recording.outputs[rows, :3], places, rtol=0, atol=1e-9)


def test_the_fixed_form_serves_navigation_and_attitude(tmp_path):
    path = one_file(tmp_path)
    recording = read(path, ALL)
    assert_fixes(recording)
    assert recording.outputs.shape == recording.accuracy.shape == (len(IMU), 11)
    assert recording.outputs[:, 3:].isnan().all() and recording.accuracy[21, :3].tolist() == [0.5, 0.5, 1.0]
    np.testing.assert_allclose(recording.context[20:23, 0], [0, 0.046, 0])
    assert recording[20:30].accuracy.shape == (10, 11)
    attitude = read_recording(path)
    np.testing.assert_array_equal(np.c_[attitude.times, attitude.inputs], IMU)
    assert attitude.outputs.shape == (len(IMU), 3) and attitude.context is None


def test_a_given_rate_counts_the_imus_rows_alone(tmp_path):
    recording = read(one_file(tmp_path), rate=20)
    assert_fixes(recording, first=0)
    np.testing.assert_allclose(recording.times, IMU[:, 0])


def test_cutting_off_the_end_changes_no_earlier_row(tmp_path):
    whole = read(path := one_file(tmp_path))
    part = read(saved(tmp_path, "".join(path.read_text().splitlines(keepends=True)[:500]), "part.csv"))
    for name in ("times", "inputs", "outputs", "accuracy", "context"):
        np.testing.assert_array_equal(getattr(part, name), getattr(whole[: len(part)], name))


def test_a_fix_in_the_imus_row_and_one_that_is_repeated_in_every_row(tmp_path):
    held = PLACES[EACH].repeat(20, axis=0)
    once = np.where(np.arange(len(IMU))[:, None] % 20, np.nan, held)
    for fixes in (once, held):
        path = saved(
            tmp_path, text(np.c_[IMU, fixes], [*NAMES[:7], "Latitude", "Longitude", "Height"], form="{}")
        )
        assert_fixes(recording := read(path), first=0)
        assert recording.accuracy is None and not recording.context.any()


SPEED, COURSE = np.hypot(*VELOCITY[EACH, :2].T), np.degrees(np.arctan2(*VELOCITY[EACH, :2].T)) % 360
PRESSURE = 1013.25 * (1 - PLACES[EACH, 2] / 44_330.8) ** 5.25588


@pytest.mark.parametrize(
    "columns",
    [
        {
            "vel_e": VELOCITY[EACH, 0],
            "vel_n": VELOCITY[EACH, 1],
            "baro_alt": PLACES[EACH, 2],
            "wheel_speed": SPEED,
        },
        {
            "gps_velN": VELOCITY[EACH, 1],
            "gps_velE": VELOCITY[EACH, 0],
            "pressure": PRESSURE,
            "odo_speed": SPEED,
        },
        {
            "Speed (km/h)": 3.6 * SPEED,
            "Course (°)": COURSE,
            "Pressure (Pa)": 100 * PRESSURE,
            "WheelSpeed_kph": 3.6 * SPEED,
        },
    ],
    ids=lambda columns: next(iter(columns)),
)
def test_the_other_sensors_in_usual_names_and_units(tmp_path, columns):
    fixes = np.c_[PLACES[EACH], np.array([*columns.values()]).T]
    recording = read(one_file(tmp_path, fixes, names=["gps_lat", "gps_lng", "gps_alt", *columns]), ALL)
    assert_fixes(recording)
    found = recording.outputs[1::20][:, [3, 4, 6, 10]]
    np.testing.assert_allclose(found, np.c_[VELOCITY[EACH, :2], PLACES[EACH, 2], SPEED], atol=2e-3)


@pytest.mark.parametrize(
    "names, factor",
    [(("speed", "course"), 3.6), (("speed (km/h)", "course"), 2.237), (("wheel_speed", "_"), 3.6)],
)
def test_a_speed_in_another_unit_is_not_used(tmp_path, names, factor):
    path = one_file(
        tmp_path, np.c_[PLACES[EACH], factor * SPEED, COURSE], names=["lat", "lon", "alt", *names]
    )
    with pytest.warns(RecordingWarning, match="off that of the fixes, so it was not used") as caught:
        assert read(path, ALL).outputs[:, 3:].isnan().all()
    found = read(path, ALL, **following(caught[0].message)).outputs[1::20, [3, 4, 10]]
    np.testing.assert_allclose(found.nan_to_num().norm(dim=1), SPEED, rtol=0.01)


def with_columns(folder, **columns):
    fixes = np.c_[PLACES[EACH], np.array([*columns.values()]).T]
    return one_file(folder, fixes, names=["lat", "lon", "alt", *columns])


@pytest.mark.parametrize(
    "header, name, factor",
    [
        ("enc_mmps", "enc_mmps", 1000),
        ("enc", "enc (mm/s)", 1000),
        ("enc", "-enc (km/h)", -3.6),
        ("enc", "11 (0.004)", 250),
        ("enc (m/s)", "enc (20)", 0.05),
    ],
)
def test_a_named_column_has_the_unit_that_it_is_given_or_that_ends_its_name(tmp_path, header, name, factor):
    recording = read(with_columns(tmp_path, **{header: factor * SPEED}), ALL, columns={"wheel_speed": name})
    np.testing.assert_allclose(recording.outputs[1::20, 10], SPEED)


def test_any_named_column_takes_a_unit(tmp_path):
    values = np.c_[IMU[:, :1] * 1e3, np.degrees(IMU[:, 1:4]), IMU[:, 4:], PLACES * [1, 1, 100]]
    path = saved(tmp_path, text(values, [*"cpqr", *NAMES[4:7], "lat", "lon", "up"], form="{}"))
    recording = read(path, columns={"time": "c (ms)", "gyro": "p (deg/s),q,r", "alt": "up (cm)"})
    np.testing.assert_allclose(np.c_[recording.times, recording.inputs], IMU, atol=1e-9)
    np.testing.assert_allclose(recording.outputs, PLACES)


@pytest.mark.parametrize("factor, unit", [(1000, "mm/s"), (250, r"0\.00(39|4)\d*")])
def test_a_named_speed_in_another_unit_is_left_out_with_advice_of_that_unit(tmp_path, factor, unit):
    path = with_columns(tmp_path, enc=factor * SPEED)
    with pytest.warns(RecordingWarning, match=rf'--columns "wheel_speed=enc \({unit}\)"') as caught:
        assert read(path, ALL, columns={"wheel_speed": "enc"}).outputs[:, 10].isnan().all()
    recording = read(path, ALL, **following(caught[0].message))
    np.testing.assert_allclose(recording.outputs[1::20, 10], SPEED, rtol=0.01)
    assert read(path, ALL, columns={"wheel_speed": ""}).outputs[:, 10].isnan().all()


@pytest.mark.parametrize(
    "columns, message",
    [
        ({"wheel_speed": "empty"}, "wheel_speed=empty has no values"),
        ({"pressure": "counts"}, r'no pressure of the air.*"pressure=counts \(UNIT\)"'),
        (
            {"vel_e": "e"},
            "vel_e=e was not read, as it needs vel_n in the same table; add --columns vel_n=NAME",
        ),
        ({"vel_e": "n", "vel_n": "e"}, "points far off that of the fixes.*; check its axes"),
    ],
)
def test_a_named_column_that_cannot_be_read_is_left_out_with_the_cause(tmp_path, columns, message):
    east, north = VELOCITY[EACH, :2].T
    path = with_columns(tmp_path, e=east, n=north, empty=np.nan * SPEED, counts=4096 * PRESSURE)
    with pytest.warns(RecordingWarning, match=message):
        assert read(path, ALL, columns=columns).outputs[:, 3:].isnan().all()


def test_an_unknown_unit_of_a_named_column_is_refused(tmp_path):
    with pytest.raises(RecordingError, match="the unit 'furlongs' is not known; give m/s, cm/s"):
        read(with_columns(tmp_path, e=SPEED), ALL, columns={"wheel_speed": "e (furlongs)"})


def test_a_named_column_goes_before_one_that_was_found_for_the_same_thing(tmp_path):
    path = with_columns(tmp_path, baro_alt=0 * SPEED, p=PRESSURE, sd_e=0 * SPEED + 9, r=0 * SPEED + 2)
    recording = read(path, ALL, columns={"pressure": "p", "sd_h": "r"})
    np.testing.assert_allclose(recording.outputs[1::20, 6], PLACES[EACH, 2], atol=2e-3)
    assert recording.accuracy[1, :2].tolist() == [2, 2]


def test_degrees_in_ten_millionths_and_heights_in_millimetres(tmp_path):
    with pytest.warns(RecordingWarning, match="read as 1e-7 degrees$"):
        assert_fixes(read(one_file(tmp_path, PLACES[EACH] * [1e7, 1e7, 1])))
    with pytest.warns(RecordingWarning, match="1e-7 degrees, and alt, sd_h, sd_v as millimetres"):
        recording = read(
            one_file(tmp_path, (np.c_[PLACES[EACH], SPREAD] * [1e7, 1e7, 1e3, 1e3, 1e3]).round())
        )
    assert_fixes(recording)
    assert recording.accuracy[1].tolist() == [0.5, 0.5, 1.0]


@pytest.mark.parametrize("lat, lon", [(49.0, 8.4), (37.4, -122.1), (-33.9, 18.4)])
def test_latitude_and_longitude_swapped(tmp_path, lat, lon):
    places = driving(lat=lat, lon=lon)[1][EACH]
    assert_fixes(read(one_file(tmp_path, places)), places)
    path = one_file(tmp_path, places[:, [1, 0, 2]])
    with pytest.raises(RecordingError, match="swapped") as caught:
        read(path)
    assert_fixes(read(path, **following(caught.value)), places)
    assert len(read_recording(path)) == len(IMU)


def test_the_date_line_and_longitudes_up_to_360(tmp_path):
    places = driving(lon=179.999)[1][EACH]
    assert places[:, 1].min() < -179 and places[:, 1].max() > 179
    for written in (places, np.c_[places[:, 0], places[:, 1] % 360, places[:, 2]]):
        assert_fixes(read(one_file(tmp_path, written)), places)


def test_no_fix_is_left_out_however_it_is_marked(tmp_path):
    fixes = np.c_[PLACES[EACH], SPREAD, np.full(len(TIMES), 3)]
    fixes[2, :2], fixes[4, 3], fixes[6, 5], fixes[8, 5], fixes[9, 3:5] = 0, -1, 1, 2, 0
    recording = read(one_file(tmp_path, fixes, names=["lat", "lon", "alt", "sd_h", "sd_v", "fix_type"]))
    assert recording.outputs[1::20, 0].isnan().nonzero().flatten().tolist() == [2, 4, 6]
    assert recording.outputs[161].isnan().tolist() == [False, False, True]
    assert recording.outputs[181].isfinite().all() and recording.accuracy[181].isnan().all()


@pytest.mark.parametrize(
    "fixes, message",
    [
        (0 * PLACES[EACH], "no position fixes: each is empty, 0, 0"),
        (np.nan * PLACES[EACH], "no position fixes: each is empty"),
        (np.tile([4900.67, 825.37, 115], (len(TIMES), 1)), "line 3: .*NMEA's degrees and minutes"),
    ],
)
def test_fixes_that_are_none(tmp_path, fixes, message):
    with pytest.raises(RecordingError, match=message):
        read(one_file(tmp_path, fixes))


def test_a_log_with_no_columns_of_fixes(tmp_path):
    with pytest.raises(RecordingError, match=r"has no position fixes.*--also FILE.*only the attitude"):
        read(saved(tmp_path, text(IMU, NAMES[:7])))


@pytest.mark.parametrize("offset", [1.7e9, -500])
def test_a_wrong_clock_is_named_with_the_offset_that_the_turning_shows(tmp_path, offset):
    """One that overlaps the IMU's is left to the advice by likelihood."""
    path = one_file(tmp_path, times=TIMES + offset)
    with pytest.raises(RecordingError, match="do not overlap") as caught:
        read(path)
    assert following(caught.value)["gnss_offset"] == pytest.approx(-offset, abs=0.1)
    assert_fixes(read(path, gnss_offset=-offset))


def test_a_receivers_own_file_beside_the_imus(tmp_path):
    imu = saved(tmp_path, text(np.c_[IMU[:, 1:], IMU[:, 0] * 1000], None), "imu.txt")
    gnss = saved(tmp_path, text(np.c_[TIMES, PLACES[EACH]], ["time", "B", "L", "alt"], form="{}"), "gnss.csv")
    columns = {"gyro": "1,2,3", "acc": "4,5,6", "time": "7", "lat": "B", "lon": "L"}
    assert_fixes(read(imu, also=gnss, columns=columns, time_unit="ms"))
    saved(tmp_path, text(IMU, NAMES[:7]), "drive/imu.csv")
    saved(
        tmp_path, text(np.c_[TIMES, PLACES[EACH]], ["time", "lat", "lon", "alt"], form="{}"), "drive/gnss.csv"
    )
    assert_fixes(read(*find_recordings(tmp_path / "drive")))
