"""Which topics of a bag the presets take, in which axes, and bags that are split, compressed or of unknown types."""

import numpy as np
import pytest
from rosbags import rosbag2
from scipy.spatial.transform import Rotation

from eqf_torch.recordings import RecordingError, RecordingWarning, find_recordings, read_recording
from tests.recordings import bags
from tests.recordings.bags import header, without_definitions, write_bag
from tests.recordings.logs import driving

pytestmark = pytest.mark.filterwarnings("error::eqf_torch.recordings.RecordingWarning")

IMU, PLACES, VELOCITY = driving(6)
SLOW = range(0, len(IMU), 20)
SAMPLES = [
    (x[0], "/imu", "sensor_msgs/Imu", {"angular_velocity": x[1:4], "linear_acceleration": x[4:]}) for x in IMU
]


def slow(topic, kind, fields):
    return [(IMU[k, 0], topic, kind, fields(k)) for k in SLOW]


def fixes(topic="/fix", kind="sensor_msgs/NavSatFix", off=0):
    return slow(
        topic, kind, lambda k: dict(zip(("latitude", "longitude", "altitude"), PLACES[k] + off, strict=True))
    )


@pytest.mark.parametrize("climb", [0, 0.01])
def test_a_climb_that_is_always_zero_was_not_measured(tmp_path, climb):
    twists = slow(
        "/vel", "geometry_msgs/TwistStamped", lambda k: {"twist": {"linear": [*VELOCITY[k, :2], climb]}}
    )
    recording = read_recording(
        write_bag(tmp_path / "a.bag", SAMPLES + fixes() + twists), aids=["position", "velocity"]
    )
    np.testing.assert_array_equal(
        recording.outputs[SLOW, 3:], np.c_[VELOCITY[SLOW, :2], [climb or np.nan] * 6]
    )


def test_a_magnetometer_in_another_frame_is_turned_or_doubted(tmp_path):
    imu, puck = Rotation.from_euler("xz", [10, 20], degrees=True), Rotation.from_euler("z", 90, degrees=True)
    field = np.array([1e-5, 2e-5, -4e-5])
    own = (puck.inv() * imu).apply(field)
    readings = slow(
        "/mag",
        "sensor_msgs/MagneticField",
        lambda k: {"header": header(IMU[k, 0], "puck"), "magnetic_field": own},
    )
    links = [
        {"header": header(0, "base_link"), "child_frame_id": name, "transform": ((1, 2, 3), turn.as_quat())}
        for name, turn in (("link", imu), ("puck", puck))
    ]
    static = [(0, "/tf_static", "tf2_msgs/TFMessage", {"transforms": links})]
    recording = read_recording(write_bag(tmp_path / "tied", SAMPLES + readings + static))
    np.testing.assert_allclose(recording.outputs[SLOW], [field] * 6)
    path = write_bag(tmp_path / "loose", SAMPLES + readings)
    with pytest.warns(RecordingWarning, match="/mag is in the frame puck and /imu in link.*--columns mag="):
        read_recording(path)
    np.testing.assert_allclose(
        read_recording(path, columns={"mag": "y,-x,z"}).outputs[0], own[[1, 0, 2]] * [1, -1, 1]
    )


def test_mavros_gives_its_static_pressure_and_its_raw_fixes(tmp_path):
    messages = (
        SAMPLES + fixes("/mavros/global_position/global", off=1e-5) + fixes("/mavros/global_position/raw/fix")
    )
    for name, pascals in (("diff", 40), ("static", 95_460)):
        messages += slow(
            f"/mavros/imu/{name}_pressure",
            "sensor_msgs/FluidPressure",
            lambda _, x=pascals: {"fluid_pressure": x},
        )
    recording = read_recording(write_bag(tmp_path / "a.bag", messages), aids=["position", "barometer"])
    np.testing.assert_array_equal(recording.outputs[SLOW, :3], PLACES[SLOW])
    np.testing.assert_allclose(recording.outputs[SLOW, 3], 500, atol=0.2)


def test_a_type_with_no_definition_is_named_and_the_rest_is_read(tmp_path):
    path = without_definitions(
        write_bag(tmp_path / "humble", SAMPLES + fixes() + fixes("/more", "gps_msgs/GPSFix"))
    )
    with pytest.warns(
        RecordingWarning, match="definition of gps_msgs/msg/GPSFix, the type of /more"
    ) as caught:
        recording = read_recording(path, aids=["position", "velocity"])
    assert len(caught) == 1
    np.testing.assert_array_equal(recording.outputs[SLOW, :3], PLACES[SLOW])


def test_a_bag_with_no_standard_imu_lists_the_fields_of_its_own_types(tmp_path):
    path = write_bag(tmp_path / "own.bag", fixes() + slow("/station", "survey/Station", lambda _: {}))
    with pytest.raises(
        RecordingError, match=r"/station \(survey/Station\)\. /station has prism.east, .*model file"
    ):
        read_recording(path)


def test_the_pieces_of_a_split_bag_are_one_recording_and_separate_runs_are_not(tmp_path):
    messages = SAMPLES + fixes()
    for folder, gap in (("split", 0), ("runs", 30)):
        (tmp_path / folder).mkdir()
        for k in range(3):
            piece = [(time + gap * k, *rest) for time, *rest in messages if time // 2 == k]
            write_bag(tmp_path / folder / f"run_2025-06-15-15-06-4{2 * k}_{9 + k}.bag", piece)
    recording = read_recording(tmp_path / "split", aids=["position"])
    np.testing.assert_allclose(np.c_[recording.times, recording.inputs], IMU)
    assert len(recording.sources) == 4
    assert find_recordings(tmp_path) == [*sorted((tmp_path / "runs").iterdir()), tmp_path / "split"]


@pytest.mark.parametrize("mode", ["FILE", "MESSAGE"])
def test_the_file_inside_a_compressed_bag_asks_for_the_folder(tmp_path, monkeypatch, mode):
    class Compressing(rosbag2.Writer):
        def open(self):
            self.set_compression(rosbag2.CompressionMode[mode], rosbag2.CompressionFormat.ZSTD)
            super().open()

    monkeypatch.setattr(bags.rosbag2, "Writer", Compressing)
    folder = write_bag(tmp_path / "bag", SAMPLES)
    assert len(read_recording(folder)) == len(IMU)
    with pytest.raises(RecordingError, match=r"compressed with zstd.*give the folder"):
        read_recording(next(folder.glob("*.db3*")))
