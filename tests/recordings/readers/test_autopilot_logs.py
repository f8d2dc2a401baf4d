"""What PX4's, ArduPilot's and MAVLink's logs say of their fixes, their clocks and the autopilot's own estimate."""

import contextlib
import io
import warnings

import numpy as np
import pytest
from pyulog.ulog2csv import convert_ulog2csv
from scipy.spatial.transform import Rotation

from eqf_torch.recordings import RecordingError, RecordingWarning, find_recordings, read_recording
from tests.recordings import robots
from tests.recordings.bags import read, source
from tests.recordings.logs import driving, real_data, saved

pytestmark = pytest.mark.filterwarnings(
    "error::eqf_torch.recordings.RecordingWarning", "error::RuntimeWarning"
)

DRIVE = IMU, PLACES, VELOCITY = driving(6)
AIDS = ("position", "velocity", "barometer", "magnetometer")
STAMPS, EACH, FIXED = IMU[:, 0] * 1e6 + 1e7, slice(None, None, 20), slice(20, None, 20)
(LAT, LON, HEIGHT), (EAST, NORTH, UP) = PLACES[EACH].T, VELOCITY[EACH].T
IN_NED = Rotation.from_euler("xyz", [0.1, 0.2, 0.3])


def fixed_rows(recording):
    return recording.outputs[:, 0].isfinite().nonzero().flatten().tolist()


def assert_onboard(recording):
    times, turns = recording.onboard["attitude"]
    np.testing.assert_allclose(times, IMU[EACH, 0], atol=1e-6)
    expected = np.array([[0, 1, 0], [1, 0, 0], [0, 0, -1]]) @ IN_NED.as_matrix()
    np.testing.assert_allclose(
        Rotation.from_quat(turns, scalar_first=True).as_matrix(), [expected] * 6, atol=1e-6
    )
    np.testing.assert_allclose(recording.onboard["position"][1], PLACES[EACH], atol=1e-6)
    assert recording.truth is None


def px4(path, topic="vehicle_gnss", kinds=3):
    fix = {"latitude": LAT, "longitude": LON, "altitude_msl": HEIGHT - 48, "altitude_ellipsoid": HEIGHT}
    fix |= {"vel_east": EAST, "vel_north": NORTH, "vel_down": -UP, "speed_accuracy": 0.25}
    if "gps" in topic:
        names = "latitude_deg longitude_deg altitude_msl_m altitude_ellipsoid_m"
        fix = dict(
            zip(f"{names} vel_e_m_s vel_n_m_s vel_d_m_s s_variance_m_s".split(), fix.values(), strict=True)
        )
    fix |= {"eph": 0.5, "epv": 1, "fix_type": kinds, "vel_ned_valid": 1}
    names = [f"{stem}[{k}]" for stem in ("gyro_rad", "accelerometer_m_s2") for k in range(3)]
    slow, prefix = {"timestamp": STAMPS[EACH]}, "receiver." * (topic == "vehicle_gnss")
    topics = {
        "sensor_combined": {"timestamp": STAMPS} | dict(zip(names, IMU[:, 1:].T, strict=True)),
        topic: slow | {prefix + name: values for name, values in fix.items()},
        "vehicle_attitude": slow | {f"q[{k}]": x for k, x in enumerate(IN_NED.as_quat(scalar_first=True))},
        "vehicle_global_position": slow | {"lat": LAT, "lon": LON, "alt": HEIGHT - 48},
        "estimator_aid_src_gnss_pos": slow | {"lat": 1, "lon": 2},
    }
    return robots.write_ulog(path, topics)


def as_tables(log, folder):
    folder.mkdir()
    with contextlib.redirect_stdout(io.StringIO()):
        convert_ulog2csv(str(log), None, str(folder), ",", None, None)
    return folder


@pytest.mark.parametrize("topic", ["vehicle_gnss", "sensor_gnss", "vehicle_gps_position"])
def test_px4s_fixes_in_each_message_without_those_that_are_extrapolated(tmp_path, topic):
    log = px4(tmp_path / "my_log.ulg", topic, np.array([3, 8, 6, 8, 4, 3]))
    folder = as_tables(log, tmp_path / "tables")
    pair = read_recording(
        folder / "my_log_sensor_combined_0.csv", also=folder / f"my_log_{topic}_0.csv", aids=AIDS
    )
    for recording in (read_recording(log, aids=AIDS), read_recording(folder, aids=AIDS), pair):
        rows = fixed_rows(recording)
        assert rows == [0, 40, 80, 100]
        np.testing.assert_allclose(recording.inputs, IMU[:, 1:], atol=1e-12)
        np.testing.assert_allclose(recording.outputs[rows, :6], np.c_[PLACES, VELOCITY][rows], atol=1e-9)
        assert recording.accuracy[40, :4].tolist() == [0.5, 0.5, 1, 0.25]
        if recording is not pair:
            assert_onboard(recording)
    assert find_recordings(tmp_path) == [log, folder]
    assert_onboard(read(log, source("sensor_combined", "imu", "motion"), source(topic, "fix")))


def test_the_tables_of_a_real_ulog_give_the_same_recording(tmp_path):
    log = real_data("formats/px4") / "sample_log_small.ulg"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RecordingWarning)
        one, other = (read_recording(x, aids=AIDS) for x in (log, as_tables(log, tmp_path / "tables")))
    for name in ("times", "inputs", "outputs"):
        np.testing.assert_allclose(getattr(other, name), getattr(one, name), rtol=1e-6)


def ardupilot(path, *more):
    names = [sensor + axis for sensor in ("Gyr", "Acc") for axis in "XYZ"]
    imu = {"TimeUS": STAMPS, "I": 0} | dict(zip(names, IMU[:, 1:].T, strict=True))
    return read_recording(robots.write_dataflash(path, [("IMU", imu), *more]), aids=AIDS)


def receiver(number=0, status=3, used=1, height=HEIGHT - 48, sd=0.5):
    first = {"TimeUS": STAMPS[EACH], "I": number}
    fix = {"Status": status, "Lat": LAT, "Lng": LON, "Alt": height, "Spd": np.hypot(EAST, NORTH), "U": used}
    fix |= {"GCrs": np.degrees(np.arctan2(EAST, NORTH))}
    return ("GPS", first | fix), ("GPA", first | {"HAcc": sd, "Und": -48})


@pytest.mark.parametrize("options", [0, 4, 16, 20])
def test_ardupilots_heights_are_above_the_ellipsoid_whatever_its_option(tmp_path, options):
    height = HEIGHT if options & 16 else HEIGHT - 48
    angles = dict(zip(("Roll", "Pitch", "Yaw"), IN_NED.as_euler("xyz", degrees=True), strict=True))
    recording = ardupilot(
        tmp_path / "log.bin",
        ("PARM", {"TimeUS": [1, 2], "Name": [b"GPS_DRV_OPTIONS", b"OTHER"], "Value": [options, 16]}),
        ("ATT", {"TimeUS": STAMPS[EACH]} | angles),
        ("POS", {"TimeUS": STAMPS[EACH], "Lat": LAT, "Lng": LON, "Alt": height}),
        *receiver(height=height),
    )
    np.testing.assert_allclose(recording.outputs[EACH, :3], PLACES[EACH])
    assert_onboard(recording)


@pytest.mark.parametrize(
    "status, used, spread",
    [
        (1, [0] * 6, [2] * 6),
        (3, [0] * 6, [2] * 6),
        (3, [1, 1, 0, 0, 1, 0], [1, 1, 2, 2, 1, 2]),
        (1, [1] * 6, [2] * 6),
    ],
)
def test_each_fix_is_of_the_receiver_that_ardupilot_used(tmp_path, status, used, spread):
    both = *receiver(0, status, np.array(used), sd=1), *receiver(1, 3, 1 - np.array(used), sd=2)
    recording = ardupilot(tmp_path / "log.bin", *both)
    np.testing.assert_allclose(recording.outputs[EACH, :3], PLACES[EACH])
    assert recording.accuracy[EACH, 0].tolist() == spread


def tlog(folder, *packets, name="flight.tlog"):
    return saved(folder, b"".join(packets), name)


@pytest.mark.parametrize("kind", ["HIGHRES_IMU", "SCALED_IMU", "RAW_IMU"])
def test_telemetry_gives_the_drive_on_the_autopilots_clock(tmp_path, kind):
    gimbal = robots.packet(1, "RAW_IMU", component=154, time_usec=5, zacc=1000)
    twice = (x for one in robots.telemetry(*DRIVE, kind) for x in (one, one))
    path = tlog(tmp_path, robots.packet(0, "HEARTBEAT", 255, 190), gimbal, *twice, name="flight")
    recording = read_recording(path, aids=AIDS)
    assert recording.start_ns == 10**10 and fixed_rows(recording) == [20, 40, 60, 80, 100]
    np.testing.assert_allclose(recording.times, IMU[:, 0], atol=1e-9)
    np.testing.assert_allclose(recording.inputs[:, :3], IMU[:, 1:4], atol=5.1e-4)
    np.testing.assert_allclose(recording.inputs[:, 3:], IMU[:, 4:], atol=5e-3)
    np.testing.assert_allclose(recording.outputs[FIXED, :3], PLACES[FIXED], rtol=0, atol=1e-9)
    expected = np.c_[VELOCITY[:, :2], np.nan * IMU[:, 0], PLACES[:, 2], [[0, 30, -40]] * len(IMU)]
    np.testing.assert_allclose(recording.outputs[FIXED, 3:], expected[FIXED], atol=0.01)
    assert recording.accuracy[20, :4].tolist() == [0.5, 0.5, 1, 0.25]
    assert_onboard(recording)
    model = read(path, source(kind, "imu", "motion"), source(["VFR_HUD.airspeed"]))
    measured = model.outputs[:, 0].isfinite()
    np.testing.assert_allclose(model.outputs[measured, 0] / 20, model.times[measured], atol=0.02)


def test_telemetry_in_mavlink_1_has_only_heights_above_sea_level(tmp_path):
    with pytest.warns(RecordingWarning, match="above sea level"):
        recording = read_recording(tlog(tmp_path, *robots.telemetry(*DRIVE, "RAW_IMU", old=True)), aids=AIDS)
    np.testing.assert_allclose(recording.outputs[FIXED, :3], PLACES[FIXED] - [0, 0, 48])
    assert recording.accuracy is None


def test_telemetry_carries_on_over_a_reboot_and_takes_fixes_stamped_in_utc(tmp_path):
    path = tlog(tmp_path, *robots.telemetry(*DRIVE), *robots.telemetry(*DRIVE, boot=2, late=20))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RecordingWarning)  # of the gap
        recording = read_recording(path, aids=AIDS)
    np.testing.assert_allclose(recording.times, np.r_[IMU[:, 0], IMU[:, 0] + 20], atol=1e-6)
    assert fixed_rows(recording)[5:] == [140, 160, 180, 200, 220]
    recording = read_recording(tlog(tmp_path, *robots.telemetry(*DRIVE, unix_fixes=True)), aids=AIDS)
    rows = fixed_rows(recording)
    np.testing.assert_allclose(recording.times[rows] - recording.context[rows, 0], IMU[FIXED, 0], atol=0.005)


@pytest.mark.parametrize("autopilot, count", [(3, 6), (12, 5)])
def test_a_fix_of_type_8_is_ppp_unless_px4_sent_it(tmp_path, autopilot, count):
    fix = {"time_usec": 15.5e6, "fix_type": 8, "lat": LAT[-1] * 1e7, "lon": LON[-1] * 1e7, "vel": 0xFFFF}
    last = robots.packet(5.5, "GPS_RAW_INT", **fix), robots.packet(6, "HEARTBEAT", autopilot=autopilot)
    assert (
        len(fixed_rows(read_recording(tlog(tmp_path, *robots.telemetry(*DRIVE), *last), aids=AIDS))) == count
    )


def test_telemetry_that_is_damaged_slow_mixed_or_empty_says_so(tmp_path):
    packets = list(robots.telemetry(*DRIVE))
    for content in (
        [*packets[:-1], packets[-1][:-3]],
        [*packets[:9], packets[9][:-4] + b"junk", *packets[10:]],
    ):
        with pytest.warns(RecordingWarning, match="cut short or damaged"):
            assert len(read_recording(tlog(tmp_path, *content))) == len(IMU) - 1
    with pytest.warns(RecordingWarning, match="sent at only 4 Hz"):
        read_recording(tlog(tmp_path, *robots.telemetry(*(x[::5] for x in DRIVE))))
    for content, words in (
        ([*packets, *robots.telemetry(*DRIVE, system=2)], "holds the vehicles 1, 2"),
        ([robots.packet(0, "VFR_HUD"), robots.packet(0, "ATTITUDE")], "no gyroscope.*ATTITUDE, VFR_HUD"),
        ([b"time,gx\n"], "is not a MAVLink telemetry log"),
    ):
        with pytest.raises(RecordingError, match=words):
            read_recording(tlog(tmp_path, *content))
