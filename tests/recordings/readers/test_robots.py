"""Bags, ULog, DataFlash, NMEA and RTKLIB's solutions: files made here, and real ones against their libraries."""

import sys
import warnings
from functools import partial

import numpy as np
import pymap3d
import pytest

from eqf_torch.recordings import RecordingError, RecordingWarning, find_recordings, read_recording
from eqf_torch.recordings.readers.members import kind_of
from eqf_torch.recordings.readers.options import Topics
from eqf_torch.recordings.readers.robots import READERS, RECEIVERS
from tests.recordings import robots
from tests.recordings.logs import NAMES, driving, real_data, saved, text

pytestmark = pytest.mark.filterwarnings(
    "error::eqf_torch.recordings.RecordingWarning", "error::RuntimeWarning"
)

DRIVE = IMU, PLACES, VELOCITY = driving(6)
ALL = ("position", "velocity", "barometer", "magnetometer", "speed")
FIXED = slice(20, None, 20)  # each writer marks the first as no fix
FORMS = {
    "ros1": (robots.bag, "drive.bag"),
    "db3": (robots.bag, "drive"),
    "mcap": (robots.bag, "mcap"),
    "ulog": (robots.ulog, "drive.ulg"),
    "dataflash": (robots.dataflash, "drive.BIN"),
}


@pytest.fixture(scope="module")
def logs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("robots")
    return {form: write(folder / name, *DRIVE) for form, (write, name) in FORMS.items()}


def storage(path):
    return next(file for file in path.iterdir() if file.suffix != ".yaml") if path.is_dir() else path


def streams(path, *topics):
    wanted = {"gyro", "acc", "mag", "position", "velocity", "barometer", "speed"}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RecordingWarning)
        kind = kind_of(path)
        read = RECEIVERS.get(kind) or partial(READERS[kind], topics=Topics([*topics]))
        return {x.sensor: x.measured() for x in read(path, str(path), wanted)}


@pytest.mark.parametrize("form", FORMS)
def test_each_format_gives_the_same_drive(logs, form):
    for path in (logs[form], storage(logs[form])):
        recording = read_recording(path, aids=ALL)
        np.testing.assert_allclose(np.c_[recording.times, recording.inputs], IMU, atol=1e-6)
        assert recording.outputs[:, 0].isfinite().nonzero().flatten().tolist() == [20, 40, 60, 80, 100]
        np.testing.assert_allclose(recording.outputs[FIXED, :3], PLACES[FIXED], rtol=1e-7, atol=1e-7)
        np.testing.assert_allclose(recording.outputs[FIXED, 3:6], VELOCITY[FIXED], atol=1e-4)
        np.testing.assert_allclose(recording.outputs[FIXED, 6], PLACES[FIXED, 2], atol=0.01)
        np.testing.assert_allclose(recording.accuracy[FIXED, :4], [[0.5, 0.5, 1, 0.25]] * 5)
    attitude = read_recording(logs[form])
    np.testing.assert_allclose(attitude.outputs[20] / attitude.outputs[20].norm(), [0, 0.6, -0.8], atol=1e-6)
    assert logs[form] in find_recordings(logs[form].parent)


@pytest.mark.parametrize("form", FORMS)
def test_a_cut_or_damaged_file_is_read_with_a_warning_or_refused(logs, tmp_path, form, capfd):
    source, draw = storage(logs[form]), np.random.default_rng(0)
    whole = source.read_bytes()
    for length in (9, 300, len(whole) // 2 + 1, len(whole) - 5):
        with pytest.raises((RecordingError, RecordingWarning), match=source.name):
            read_recording(saved(tmp_path, whole[:length], source.name), aids=ALL)
    for at in draw.integers(len(whole) - 40, size=8):
        path = saved(tmp_path, whole[:at] + draw.bytes(40) + whole[at + 40 :], source.name)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RecordingWarning)
            try:
                recording = read_recording(path, aids=ALL)
            except RecordingError as error:
                assert source.name in str(error)
            else:
                assert recording.inputs.isfinite().all() and (recording.times.diff() >= 0).all()
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("form", ["ulog", "dataflash"])
def test_half_of_an_autopilots_log_gives_its_first_half(logs, tmp_path, form):
    whole = logs[form].read_bytes()
    with pytest.warns(RecordingWarning, match="cut short"):
        recording = read_recording(saved(tmp_path, whole[: len(whole) // 2 + 1], "cut"))
    assert len(recording) > 40
    np.testing.assert_allclose(recording.inputs, IMU[: len(recording), 1:], atol=1e-6)


@pytest.mark.parametrize(
    "form, module", [("ros1", "rosbags.highlevel"), ("ulog", "pyulog"), ("dataflash", "pymavlink.DFReader")]
)
def test_a_missing_library_names_the_extra(logs, monkeypatch, form, module):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(RecordingError, match=r'pip install "eqf-torch\[robots\]"'):
        read_recording(logs[form])


def test_several_topics_are_listed_with_the_flag(tmp_path, logs):
    path = robots.bag(tmp_path / "two.bag", *DRIVE, imus=("/imu", "/imu2"), fixes=("/fix", "/rtk/fix"))
    listed = r"IMU \(/imu, /imu2\) and position \(/fix, /rtk/fix\); choose, as in --topic /imu --topic /fix$"
    with pytest.raises(RecordingError, match=listed):
        read_recording(path, aids=ALL)
    assert len(read_recording(path, topic="imu2")) == len(IMU)
    assert read_recording(path, aids=ALL, topic=["/imu", "/rtk/fix"]).outputs[20, 10] == pytest.approx(10)
    with pytest.raises(RecordingError, match="--rate does not apply"):
        read_recording(logs["ros1"], rate=20)
    second = read_recording(logs["dataflash"], topic="IMU[1]")
    np.testing.assert_allclose(second.inputs, IMU[:, 1:] + 0.01, atol=1e-6)


def test_topics_stamped_by_different_clocks_are_tied_by_their_arrival(tmp_path):
    path = robots.bag(tmp_path / "device.bag", *DRIVE, imu_start=5)
    with pytest.warns(RecordingWarning, match="/fix is stamped by another clock"):
        recording = read_recording(path, aids=["position"])
    np.testing.assert_allclose(recording.outputs[FIXED], PLACES[FIXED])


def imu_file(folder, start):
    return saved(folder, text(np.c_[IMU[:, 0] + start, IMU[:, 1:]], NAMES[:7], form="{:.3f}"), "imu.csv")


MIDNIGHT = 1_709_251_200  # 1 March 2024, a Friday


@pytest.mark.parametrize("dated", [True, False])
def test_nmea_across_midnight(tmp_path, dated):
    places = PLACES * [-1, -1, 1]
    content = robots.nmea(MIDNIGHT - 3, IMU, places, VELOCITY, dated)
    imu, path = (
        imu_file(tmp_path, MIDNIGHT - 3),
        saved(tmp_path, b"\xb5b\x01\x02\n" + content.encode(), "gps.log"),
    )
    recording = read_recording(imu, also=path, aids=ALL)
    assert recording.outputs[0].isnan().all()
    np.testing.assert_allclose(recording.outputs[FIXED, :3], places[FIXED], rtol=0, atol=1e-8)
    np.testing.assert_allclose(recording.outputs[FIXED, 3:5], VELOCITY[FIXED, :2], atol=1e-3)
    assert recording.accuracy[20, :3].tolist() == [0.4, 0.6, 1.0]
    with pytest.warns(RecordingWarning, match="1 cut or damaged sentence"):
        read_recording(imu, also=saved(tmp_path, content.replace(",1,09,", ",1,08,", 1), "bad.log"), aids=ALL)
    with pytest.raises(RecordingError, match="only fixes; give the IMU's log, and add --also"):
        read_recording(path, aids=ALL)


@pytest.mark.parametrize("form", ["GPST", "UTC", "JST", "week", "dms", "ecef"])
def test_rtklib_in_each_form_of_time_and_position(tmp_path, form):
    places = PLACES * [1, -1, 1] + [0, 8, 0]  # just west of Greenwich, where only the zero has the sign
    path = saved(tmp_path, robots.rtklib(form, MIDNIGHT, IMU, places, VELOCITY), "solution.pos")
    recording = read_recording(imu_file(tmp_path, MIDNIGHT), also=path, aids=ALL)
    assert recording.outputs[0].isnan().all()
    np.testing.assert_allclose(
        recording.outputs[FIXED, :6], np.c_[places, VELOCITY][FIXED], rtol=0, atol=1e-6
    )
    np.testing.assert_allclose(recording.accuracy[FIXED, :3], [[0.4, 0.6, 1.0]] * 5, atol=1e-6)


def test_an_imu_in_seconds_of_the_gps_week_and_a_cut_solution(tmp_path):
    content = robots.rtklib("GPST", MIDNIGHT, *DRIVE)
    imu = imu_file(tmp_path, 5 * 86_400 + 18)
    with pytest.warns(RecordingWarning, match="read as seconds of the GPS week"):
        recording = read_recording(imu, also=saved(tmp_path, content, "a.pos"), aids=ALL)
    np.testing.assert_allclose(recording.outputs[FIXED, :3], PLACES[FIXED])
    with pytest.warns(RecordingWarning, match="line 7: 1 cut or damaged row"):
        read_recording(imu_file(tmp_path, MIDNIGHT), also=saved(tmp_path, content[:-40], "a.pos"), aids=ALL)


def test_real_bags_agree_with_rosbags():
    from rosbags.highlevel import AnyReader
    from rosbags.typesys import Stores, get_typestore

    paths = [*real_data("formats/ros1").glob("*.bag"), *real_data("formats/ros2").glob("rosbag*")]
    assert len(paths) == 4
    for path in paths:
        with AnyReader([path], default_typestore=get_typestore(Stores.LATEST)) as bag:
            imu, fixes = (
                [
                    bag.deserialize(data, one.msgtype)
                    for one in bag.connections
                    if one.topic == topic
                    for *_, data in bag.messages([one])
                ]
                for topic in ("/imu/data", "/fix")
            )
        found = streams(path, "/imu/data", "/fix")
        assert found["gyro"].ticks.tolist() == [
            m.header.stamp.sec * 10**9 + m.header.stamp.nanosec for m in imu
        ]
        for sensor, field in (("gyro", "angular_velocity"), ("acc", "linear_acceleration")):
            assert found[sensor].values.tolist() == [
                [getattr(getattr(m, field), x) for x in "xyz"] for m in imu
            ]
        places = [[m.latitude, m.longitude, m.altitude] for m in fixes if m.status.status >= 0]
        assert (found["position"].values.tolist() if fixes else []) == places


def test_real_ulogs_agree_with_pyulog():
    from pyulog import ULog

    paths = list(real_data("formats/px4").glob("*.ulg"))
    assert len(paths) == 3
    for path in paths:
        log, found = ULog(str(path), ["sensor_combined", "vehicle_gps_position"]), streams(path)
        imu, gps = (log.get_dataset(name).data for name in ("sensor_combined", "vehicle_gps_position"))
        np.testing.assert_array_equal(found["gyro"].ticks // 1000, imu["timestamp"])
        for sensor, field in (("gyro", "gyro_rad"), ("acc", "accelerometer_m_s2")):
            np.testing.assert_array_equal(found[sensor].values.T, [imu[f"{field}[{k}]"] for k in range(3)])
        old = "lat" in gps
        fields = (
            ("lat", "lon", "alt_ellipsoid")
            if old
            else ("latitude_deg", "longitude_deg", "altitude_ellipsoid_m")
        )
        places = np.stack([gps[x] for x in fields], axis=1) / ([1e7, 1e7, 1e3] if old else 1)
        solid = np.isfinite(found["position"].values[:, 2])
        np.testing.assert_array_equal(found["position"].values[solid], places[gps["fix_type"] >= 3])


def test_a_real_dataflash_log_agrees_with_pymavlink():
    from pymavlink.DFReader import DFReader_binary

    path = real_data("formats/ardupilot") / "log171.bin"
    log = DFReader_binary(str(path))
    with log.filehandle:
        messages = list(iter(lambda: log.recv_match(type=["IMU", "GPS"]), None))
    imu, gps = ([m for m in messages if m.get_type() == name] for name in ("IMU", "GPS"))
    found = streams(path)
    assert found["gyro"].ticks.tolist() == [m.TimeMS * 10**6 for m in imu]
    both = np.c_[found["gyro"].values, found["acc"].values]
    assert both.tolist() == [[m.GyrX, m.GyrY, m.GyrZ, m.AccX, m.AccY, m.AccZ] for m in imu]
    fixes = found["position"].only(np.isfinite(found["position"].values[:, 2]))
    assert np.c_[fixes.ticks / 1e6, fixes.values].tolist() == [
        [m.T, m.Lat, m.Lng, m.Alt] for m in gps if m.Status >= 3
    ]


def test_real_receivers_files_agree_with_pynmeagps_and_with_each_other():
    from pynmeagps import NMEAReader

    folder = real_data("formats/gnss")
    with (folder / "putty_nmea_netr9.log").open("rb") as file:
        fixes = [m for _, m in NMEAReader(file) if m.msgID == "GGA"]
    found = streams(folder / "putty_nmea_netr9.log")["position"]
    assert found.values.tolist() == [[m.lat, m.lon, m.alt + m.sep] for m in fixes]
    assert str(found.ticks[:1].astype("datetime64[ns]")[0]).startswith("2022-11-03T14:05:10.000")
    solutions = [streams(path) for path in sorted(folder.glob("*.pos"))]
    assert len(solutions) == 6
    for solution in solutions:
        position = solution["position"]
        assert position.ticks.astype("datetime64[ns]")[0] == np.datetime64("2023-01-08T09:59:42")
        assert (
            np.linalg.norm(pymap3d.geodetic2enu(*position.values[0], 29.999994371, 94.999992812, -9.3615))
            < 2e-3
        )
        np.testing.assert_allclose(position.accuracy[0], [2.2781, 2.5813, 7.1259], atol=1e-3)
        if "velocity" in solution:
            np.testing.assert_allclose(
                solution["velocity"].values[0], [0.00473, 0.01216, -0.00324], atol=2e-5
            )
