"""Topics and fields of autopilots' logs and receivers' files: made ones, and real ones against their libraries."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from eqf_torch.recordings import RecordingError, read_recording
from tests.recordings import robots
from tests.recordings.bags import read, source
from tests.recordings.logs import NAMES, driving, real_data, saved, text

pytestmark = pytest.mark.filterwarnings(
    "error::eqf_torch.recordings.RecordingWarning", "error::RuntimeWarning"
)

DRIVE = IMU, PLACES, VELOCITY = driving(6)
FIXED = slice(20, None, 20)  # each writer marks the first as no fix
# The writer, and the names of the IMU, the receiver, the barometer, the magnetometer and a field of the second.
FORMS = {
    "ulog": (
        robots.ulog,
        "sensor_combined",
        "vehicle_gps_position",
        "vehicle_air_data",
        "vehicle_magnetometer",
    ),
    "dataflash": (robots.dataflash, "IMU[0]", "GPS", "BARO", "MAG"),
}
FIELDS = {
    "ulog": ("sensor_combined.gyro_rad[2]", "vehicle_air_data.baro_alt_meter"),
    "dataflash": ("IMU.GyrZ", "BARO.Alt"),
}


@pytest.mark.parametrize("form", FORMS)
def test_an_autopilots_topics_and_fields(tmp_path, form):
    (write, imu, gnss, barometer, compass), (turning, height) = FORMS[form], FIELDS[form]
    path = write(tmp_path / "log", *DRIVE)
    places = {"fix": gnss, "velocity": gnss, "height": barometer, "field": compass, None: [turning]}
    recording = read(
        path, source(imu, "imu"), *(source(x, quantity, str(quantity)) for quantity, x in places.items())
    )
    assert_allclose(np.c_[recording.times, recording.inputs], IMU, atol=1e-6)
    assert_allclose(recording.outputs[FIXED, :7], np.c_[PLACES, VELOCITY, PLACES[:, 2]][FIXED], atol=1e-4)
    assert_allclose(recording.outputs[20, 7:10], [0, 30, -40], atol=1e-4)
    assert_allclose(recording.outputs[:, 10], IMU[:, 3], atol=1e-6)
    assert_allclose(recording.accuracy[FIXED, :4], [[0.5, 0.5, 1, 0.25]] * 5)

    own = read_recording(path, columns={"input": turning, "output": height})
    assert_allclose(own.inputs[:, 0], IMU[:, 3], atol=1e-6)
    assert_allclose(own.outputs[::20, 0], PLACES[::20, 2], atol=1e-4)
    for wrong, said in [
        (source(["Wind.x"]), f"no topic 'Wind'; .*{barometer}"),
        (source([f"{barometer}.x"]), f"no number 'x'; it has .*{height.split('.')[1]}"),
        (source(barometer, "fix"), f"{barometer} is not known to hold"),
    ]:
        with pytest.raises(RecordingError, match=f"^sensors.sensor.from: .*{said}"):
            read(path, None, wrong)


def test_a_second_instance(tmp_path):
    path = robots.dataflash(tmp_path / "log", *DRIVE)
    recording = read(path, source("IMU[1]", "imu"), source(["IMU[1].AccY"]))
    assert_allclose(
        np.c_[recording.inputs, recording.outputs], IMU[:, [1, 2, 3, 4, 5, 6, 5]] + 0.01, atol=1e-6
    )


@pytest.mark.parametrize(
    "name, offset", [("rover.nmea", None), ("rover.1.pos", None), ("rover.nmea", -robots.START)]
)
def test_a_receivers_file_is_named_by_its_name_or_stem(tmp_path, name, offset):
    content = (
        robots.nmea(robots.START, *DRIVE) if "nmea" in name else robots.rtklib("UTC", robots.START, *DRIVE)
    )
    rows = IMU + np.eye(7)[0] * (robots.START + (offset or 0))
    imu, gnss = saved(tmp_path, text(rows, NAMES[:7], form="{:.3f}")), saved(tmp_path, content, name)
    sensors = source(name, "fix", "fix"), source(gnss.stem, "velocity")
    recording = read(imu, source(NAMES[1:7], "imu"), *sensors, also=gnss, gnss_offset=offset)
    assert len(recording) == len(IMU) and gnss in recording.sources
    assert_allclose(recording.outputs[FIXED, :5], np.c_[PLACES, VELOCITY][FIXED, :5], atol=1e-3)
    assert_allclose(recording.accuracy[20, :3], [0.4, 0.6, 1])


def test_a_real_ulog_against_its_library():
    import pyulog

    path = real_data("formats") / "px4/sample_px4_events.ulg"
    recording = read(
        path, None, source("vehicle_attitude", "orientation", "a"), source(["sensor_baro[1].pressure"])
    )
    log = pyulog.ULog(str(path), ["vehicle_attitude", "sensor_baro"])
    ned = np.stack([log.get_dataset("vehicle_attitude").data[f"q[{k}]"] for k in (1, 2, 3, 0)], axis=1)
    true = Rotation.from_matrix([[0, 1, 0], [1, 0, 0], [0, 0, -1]]) * Rotation.from_quat(ned)
    turns, pressure = (x[x[:, 0].isfinite()].numpy() for x in recording.outputs.split([4, 1], 1))
    assert (Rotation.from_quat(turns, scalar_first=True) * true.inv()).magnitude().max() < 1e-6
    assert_allclose(pressure[:, 0], log.get_dataset("sensor_baro", 1).data["pressure"])


def test_a_real_bag_against_its_library():
    from rosbags.highlevel import AnyReader

    path, topic = real_data("formats") / "ros1/test2.bag", "/jackal_velocity_controller/odom"
    recording = read(path, source("/imu/data", "imu", "motion"), source(topic, "twist"))
    with AnyReader([path]) as bag:
        connections = bag.topics[topic].connections
        messages = [bag.deserialize(data, one.msgtype) for one, _, data in bag.messages(connections)]
    true = [(x.header.stamp.sec + x.header.stamp.nanosec / 1e9, x.twist.twist.linear.x) for x in messages]
    found = np.c_[recording.times + recording.start_ns / 1e9, recording.outputs[:, 0]]
    assert_allclose(found[np.isfinite(found[:, 1])], true, atol=1e-6, rtol=0)
    assert recording.inputs[:, 0].isfinite().sum() == 3061
    assert recording.frames["motion"] == ("base_link", "base_link", (0, 0, 0, 1, 0, 0, 0))
