"""Topics and fields of bags, against the values that were written."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from eqf_torch.recordings import RecordingError, RecordingWarning, read_recording
from tests.recordings.bags import header, read, source, stamp, without_definitions, write_bag
from tests.recordings.robots import START

pytestmark = pytest.mark.filterwarnings(
    "error::eqf_torch.recordings.RecordingWarning", "error::RuntimeWarning"
)

NAN = np.nan
TURN = Rotation.from_euler("ZYX", [2.0, 0.2, -0.1])
XYZW, WXYZ = TURN.as_quat(), TURN.as_quat(scalar_first=True)
SD = np.array([0.1, 0.2, 0.3, 0.4, 0.5, 0.6])
POSE, TWIST = {"position": [1, 2, 3], "orientation": XYZW}, {"linear": [4, 5, 6], "angular": [7, 8, 9]}
POSE_SD, TWIST_SD = (
    {name: x, "covariance": np.diag(SD**2)} for name, x in (("pose", POSE), ("twist", TWIST))
)
FIX = {"latitude": 49, "longitude": 8, "altitude": 115}
FIX |= {"position_covariance": np.diag(SD[:3] ** 2), "position_covariance_type": 2}
STILL = {"angular_velocity": [0, 0, 0.1], "linear_acceleration": [0, 0, 9.8]}
RANGE = {"min_range": 0.5, "max_range": 4}
MESSAGES = {
    "sensor_msgs/Imu": STILL | {"orientation": XYZW, "orientation_covariance": np.diag(SD[3:] ** 2)},
    "nav_msgs/Odometry": {"child_frame_id": "wheel", "pose": POSE_SD, "twist": TWIST_SD},
    "geometry_msgs/Twist": TWIST,
    "geometry_msgs/TwistStamped": {"twist": TWIST | {"linear": [4, 5, 0]}},
    "geometry_msgs/TwistWithCovarianceStamped": {"twist": TWIST_SD},
    "geometry_msgs/Vector3Stamped": {"vector": [4, 5, 6]},
    "geometry_msgs/Point": {"x": 1, "y": 2, "z": 3},
    "geometry_msgs/PointStamped": {"point": [1, 2, 3]},
    "geometry_msgs/Pose": POSE,
    "geometry_msgs/PoseStamped": {"pose": POSE},
    "geometry_msgs/PoseWithCovarianceStamped": {"pose": POSE_SD},
    "geometry_msgs/TransformStamped": {"child_frame_id": "marker", "transform": [[1, 2, 3], XYZW]},
    "geometry_msgs/QuaternionStamped": {"quaternion": XYZW},
    "sensor_msgs/NavSatFix": FIX,
    "gps_msgs/GPSFix": FIX | {"track": 30, "speed": 2, "climb": 0.5, "err_speed": 0.196, "err_climb": 0.392},
    "sensor_msgs/Range": RANGE | {"range": 2.5},
    "sensor_msgs/FluidPressure": {"fluid_pressure": 89_874.6, "variance": 100},
    "sensor_msgs/MagneticField": {
        "magnetic_field": [1, 2, 3],
        "magnetic_field_covariance": np.diag(SD[:3] ** 2),
    },
    "std_msgs/Float32": {"data": 1.5},
    "std_msgs/Float64MultiArray": {"data": [1, 2]},
}
IN_WORLD = np.diag(TURN.as_matrix() @ np.diag(SD[:3] ** 2) @ TURN.as_matrix().T) ** 0.5
# The type, the quantity, its values, their accuracy, and the sensor's frame.
CASES = [
    ("Odometry", "twist", [4, 9], [0.1, 0.6], "wheel"),
    ("Twist", "twist", [4, 9], None, ""),
    ("TwistStamped", "speed", [4], None, "link"),
    ("Odometry", "speed", [4], [0.1], "wheel"),
    ("TwistWithCovarianceStamped", "body_velocity", [4, 5, 6], SD[:3], "link"),
    ("TwistStamped", "body_velocity", [4, 5, 0], None, "link"),
    ("Vector3Stamped", "body_velocity", [4, 5, 6], None, "link"),
    ("NavSatFix", "fix", [49, 8, 115], SD[:3], "link"),
    ("GPSFix", "fix", [49, 8, 115], SD[:3], "link"),
    ("GPSFix", "velocity", [1, 3**0.5, 0.5], [0.1, 0.1, 0.2], "link"),
    ("TwistStamped", "velocity", [4, 5, NAN], None, "link"),
    ("Odometry", "velocity", TURN.apply([4, 5, 6]), IN_WORLD, "wheel"),
    ("Point", "position", [1, 2, 3], None, ""),
    ("PointStamped", "position", [1, 2, 3], None, ""),
    ("Vector3Stamped", "position", [4, 5, 6], None, ""),
    ("PoseWithCovarianceStamped", "position", [1, 2, 3], SD[:3], ""),
    ("Pose", "pose", [1, 2, 3, *WXYZ], None, ""),
    ("PoseStamped", "pose", [1, 2, 3, *WXYZ], None, ""),
    ("Odometry", "pose", [1, 2, 3, *WXYZ], [*SD[:3], NAN, *SD[3:]], "wheel"),
    ("TransformStamped", "pose", [1, 2, 3, *WXYZ], None, "marker"),
    ("Imu", "orientation", WXYZ, [NAN, *SD[3:]], "link"),
    ("QuaternionStamped", "orientation", WXYZ, None, ""),
    ("Odometry", "orientation", WXYZ, [NAN, *SD[3:]], "wheel"),
    ("Imu", "heading", [2], [0.6], "link"),
    ("Float32", "heading", [1.5], None, ""),
    ("Range", "range", [2.5], None, "link"),
    ("FluidPressure", "height", [1000], [0.9173], "link"),  # 10 Pa over the air's weight, 1.1117 kg/m³ · g
    ("MagneticField", "field", [1, 2, 3], SD[:3], "link"),
    ("Float64MultiArray", None, [1, 2], None, ""),
]
IMU = source("/imu", "imu", "motion")
PRISM = [f"/station.prism.{axis}" for axis in ("east", "north", "up")]


def imu(times=(0, 0.1, 0.2, 0.3)):
    return [(time, "/imu", "sensor_msgs/Imu", STILL) for time in times]


def station(time, **fields):
    return time, "/station", "survey/Station", {"prism": [4e5 + time, 5e6, 3], "sd": [0.02, 0]} | fields


def number(time, value, topic="/x"):
    return time, topic, "std_msgs/Float64", {"data": value}


@pytest.fixture(scope="module", params=["all.bag", "mcap"])
def standard(request, tmp_path_factory):
    messages = [(t, "/" + kind.split("/")[1], kind, x) for kind, x in MESSAGES.items() for t in (0.0, 0.1)]
    return write_bag(tmp_path_factory.mktemp("bags") / request.param, messages)


def test_each_standard_type_gives_its_quantities(standard):
    sensors = [source(case[0], case[1], str(k), len(case[2])) for k, case in enumerate(CASES)]
    recording = read(standard, source("/Imu", "imu", "motion"), *sensors)
    assert recording.start_ns == START * 10**9 and recording.tree is None
    assert_allclose(recording.inputs, [[0, 0, 0.1, 0, 0, 9.8]] * 2)
    sizes = [sensor.size for sensor in sensors]
    found = zip(recording.outputs[1].split(sizes), recording.accuracy[1].split(sizes), strict=True)
    for k, ((kind, quantity, values, accuracy, frame), own) in enumerate(zip(CASES, found, strict=True)):
        assert_allclose(own[0], values, rtol=1e-4, err_msg=f"{kind} {quantity}")
        assert_allclose(
            own[1], NAN if accuracy is None else accuracy, rtol=1e-3, err_msg=f"{kind} {quantity}"
        )
        assert recording.frames[str(k)] == (frame, frame, None)


@pytest.mark.parametrize("name", ["own.bag", "db3", "mcap"])
def test_the_fields_of_a_type_of_ones_own(tmp_path, name):
    messages = [*imu(), station(0.1), station(0.25, others=[[1, 2, 3], [4, 5, 6]], locked=True)]
    messages += [(0.3, "/uwb", "survey/Range", {"stamp": stamp(0.15), "millimetres": 1234})]
    recording = read(
        write_bag(tmp_path / name, messages),
        IMU,
        source(PRISM, "position", "prism", accuracy=["/station.sd[0]"]),
        source(["-/station.others[1].north"], "speed", "other", accuracy=["/station.sd[1]"]),
        source("station.locked", name="locked"),
        source(["/uwb.millimetres"], name="uwb"),
    )
    assert_allclose(recording.times, [0, 0.1, 0.15, 0.2, 0.25, 0.3])
    assert recording.inputs.isnan().sum(1).tolist() == [0, 0, 6, 0, 6, 0]
    expected = np.full((6, 6), NAN)
    expected[1], expected[4] = [4e5 + 0.1, 5e6, 3, NAN, 0, NAN], [4e5 + 0.25, 5e6, 3, -5, 1, NAN]
    expected[2, 5] = 1234
    assert_allclose(recording.outputs, expected, rtol=1e-15)
    assert_allclose(recording.accuracy[4], [0.02] * 3 + [NAN] * 3)
    assert (recording.frames["prism"].name, recording[1:].frames["other"].name) == ("link", "link")


def test_a_bag_with_no_definitions_gives_only_the_standard_types(tmp_path):
    messages = [*imu(), station(0.1), (0.1, "/sonar", "sensor_msgs/Range", RANGE | {"range": 2.5})]
    path = without_definitions(write_bag(tmp_path / "old", messages))
    assert read(path, IMU, source("/sonar", "range")).outputs[1] == 2.5
    with pytest.raises(RecordingError, match=r"^sensors.sensor.from: .* definition of survey/msg/Station"):
        read(path, IMU, source(PRISM, "position"))


def test_readings_that_are_marked_as_absent(tmp_path):
    absent = {"orientation": XYZW, "orientation_covariance": [-1] + [0] * 8}
    turns = [absent, {"orientation": [0, 0, 0, 0]}, {"orientation": 1.01 * XYZW}]
    messages = [(k / 10, "/imu", "sensor_msgs/Imu", STILL | x) for k, x in enumerate(turns)]
    messages += [
        (k / 10, "/r", "sensor_msgs/Range", RANGE | {"range": x}) for k, x in enumerate([0.1, 1, np.inf])
    ]
    fixes = [FIX | {"altitude": NAN, "position_covariance": [-1] + [0] * 8}, FIX | {"status": [-1, 1]}, {}]
    messages += [(k / 10, "/fix", "sensor_msgs/NavSatFix", x) for k, x in enumerate(fixes)]
    sensors = source("/imu", "orientation", "a"), source("/r", "range", "b"), source("/fix", "fix", "c")
    recording = read(write_bag(tmp_path / "a.bag", messages), IMU, *sensors)
    expected = [[NAN] * 5 + [49, 8, NAN], [NAN] * 4 + [1] + [NAN] * 3, [*WXYZ] + [NAN] * 4]
    assert_allclose(recording.outputs, expected)
    assert recording.accuracy is None


@pytest.mark.parametrize("late", [0.02, 86_400.0])
def test_topics_with_no_header_join_the_clock_of_the_stamps(tmp_path, late):
    messages = [*imu(), number(0.1, 7), number(0.15, 8), number(0.05, 1, "/y"), number(0.12, 2, "/y")]
    path = write_bag(tmp_path / "late.bag", messages, late)
    recording = read(path, IMU, source(["/x.data", "/y.data"], size=2))
    assert recording.start_ns == START * 10**9
    assert_allclose(recording.times, [0, 0.1, 0.15, 0.2, 0.3], atol=1e-12)
    assert_allclose(recording.outputs[1:3], [[7, 1], [8, 2]])  # the second topic is held
    if late > 1:
        recording = read(path, source("/x", name="motion"), source(["/imu.angular_velocity.z"]))
        assert recording.start_ns == START * 10**9 + 10**8 and recording.outputs[0] == 0.1


def test_a_topic_on_its_devices_clock_is_moved(tmp_path):
    messages = [*imu(), *(station(time, header=header(time - 1000)) for time in (0.1, 0.2))]
    with pytest.warns(RecordingWarning, match="/station is stamped by another clock than /imu"):
        recording = read(write_bag(tmp_path / "a.bag", messages), IMU, source(PRISM, "position"))
    assert_allclose(recording.outputs[:, 0], [NAN, 4e5 + 0.1, 4e5 + 0.2, NAN], rtol=1e-15)


def test_what_came_in_the_imus_bursts_is_spread_with_it(tmp_path):
    messages = [
        (
            k // 4 * 0.04 + k * 1e-6,
            "/imu",
            "sensor_msgs/Imu",
            STILL | {"angular_velocity": [0, 0, k / 1e3], "orientation": XYZW},
        )
        for k in range(80)
    ]
    with pytest.warns(RecordingWarning, match="bursts"):
        recording = read(write_bag(tmp_path / "a.bag", messages), IMU, source("/imu", "orientation"))
    assert_allclose(recording.times.diff(), 0.01, atol=1e-4)
    assert recording.outputs.isfinite().all() and recording.inputs.isfinite().all()


@pytest.mark.parametrize("name", ["tf.bag", "mcap"])
def test_frames_are_chained_through_the_transforms_that_never_change(tmp_path, name):
    def tf(time, topic, *links):
        transforms = [
            {"header": header(time, parent), "child_frame_id": child, "transform": [place, turn.as_quat()]}
            for parent, child, place, turn in links
        ]
        return time, topic, "tf2_msgs/TFMessage", {"transforms": transforms}

    up, tilt, none = np.array([0, 0, 0.3]), Rotation.from_rotvec([0.5, 0, 1]), Rotation.identity()
    messages = [*imu(), (0.1, "/odom", "nav_msgs/Odometry", {"child_frame_id": "/base_link"})]
    messages += [
        tf(0, "/tf_static", ("/base_link", "mast", [1, 0, 0], TURN), ("footprint", "base_link", up, tilt)),
        tf(0.1, "/tf_static", ("footprint", "gps", [1, 1, 1], none), ("rig", "camera", [0, 2, 0], none)),
        *(
            tf(t, "/tf", ("mast", "/link", [0, 1, 0], tilt), ("odom", "footprint", [t, 0, 0], none))
            for t in (0, 1)
        ),
    ]
    recording = read(write_bag(tmp_path / name, messages), IMU, source("/odom", "speed"))
    frame, tree = recording.frames["motion"], recording.tree
    assert frame[:2] == ("link", "base_link") and "odom" not in tree
    assert_allclose(
        frame.pose, [*np.add([1, 0, 0], TURN.apply([0, 1, 0])), *(TURN * tilt).as_quat(scalar_first=True)]
    )
    assert recording.frames["sensor"] == ("base_link", "base_link", (0, 0, 0, 1, 0, 0, 0))
    assert tree["gps"].parent == "base_link"
    assert_allclose(tree["gps"].pose, [*tilt.inv().apply(1 - up), *tilt.inv().as_quat(scalar_first=True)])
    assert tree["camera"] == ("camera", "rig", (0, 2, 0, 1, 0, 0, 0))


@pytest.fixture(scope="module")
def survey(tmp_path_factory):
    commands = [
        (t, "/cmd", "geometry_msgs/Twist", {"linear": [t, 0, 0], "angular": [0, 0, 2 * t]})
        for t in (0.1, 0.3)
    ]
    messages = [
        *commands,
        station(0.0),
        station(0.2),
        station(0.4, sd=[0, 0]),
        number(0.05, 7),
        number(0.3, 8),
    ]
    return write_bag(tmp_path_factory.mktemp("bags") / "survey.bag", messages, late=500)


@pytest.mark.parametrize(
    "sensor, said",
    [
        (
            source("/odom", "speed"),
            r"no topic '/odom'; .* /cmd \(geometry_msgs/Twist\), /station \(survey/Station\)",
        ),
        (source(["/odom.x"]), r"no topic '/odom'; .* /cmd \(geometry_msgs/Twist\)"),
        (
            source("/cmd", "pose"),
            r"/cmd \(geometry_msgs/Twist\) .* PoseStamped.* linear.x.* /x \(std_msgs/Float64\)",
        ),
        (
            source("/station"),
            r"/station has prism.east, prism.north, prism.up, sd\[0..1\], others\[0..\].east",
        ),
        (source(PRISM[:2], "position"), "names 2 numbers and needs 3; /station has prism.east"),
        (source(["/station.prism"]), "no number 'prism'; it has prism.east"),
        (source(["/station.name"]), "no number 'name'"),
        (source(["/station.sd[2]"]), r"no number 'sd\[2\]'"),
        (source(["/station"]), "needs a field"),
        (source(["/station.others[0].up"]), "has no readings"),
        (source(PRISM, "position", accuracy=["/x.data"] * 2), "accuracy names 2 values, and needs 1 or 3"),
        (source([*PRISM, "/x.data"], "orientation"), "the quaternion has length 5.016e.06"),
    ],
)
def test_a_mistake_names_the_key_and_what_there_is(survey, sensor, said):
    with pytest.raises(RecordingError, match=f"^sensors.sensor.from: .*{said}"):
        read(survey, None, sensor)


@pytest.mark.parametrize(
    "option",
    [{"rate": 10}, {"gyro_unit": "deg/s"}, {"gnss_offset": 0.0}, {"topic": "/x"}, {"columns": {"time": "t"}}],
)
def test_an_option_that_cannot_apply_is_refused(survey, option):
    with pytest.raises(RecordingError, match=f"^--{next(iter(option)).replace('_', '-')} does not apply"):
        read(survey, None, source("/x"), **option)


def test_a_bag_with_no_imu_lists_its_topics(survey):
    with pytest.raises(
        RecordingError, match=r"no gyroscope.*Its topics are /cmd \(geometry_msgs/Twist\), /station"
    ):
        read_recording(survey)


def test_a_system_of_ones_own_takes_fields_as_its_columns(survey):
    columns = {
        "input": "/cmd.linear.x,-/cmd.angular.z",
        "output": [PRISM[0], "/x.data"],
        "context": "/x.data",
    }
    columns |= {"accuracy": "/station.sd[0]", "truth": PRISM[1:]}
    recording = read_recording(survey, columns=columns)
    assert recording.start_ns == START * 10**9 + 10**8 and recording.name == "survey"
    assert_allclose(recording.times, [0, 0.1, 0.2, 0.3])
    assert_allclose(recording.inputs, [[0.1, -0.2]] * 2 + [[0.3, -0.6]] * 2)
    assert_allclose(recording.context[:, 0], [7, 7, 8, 8])
    assert_allclose(recording.outputs, [[NAN, NAN], [4e5 + 0.2, NAN], [NAN, 8], [4e5 + 0.4, NAN]], rtol=1e-15)
    assert_allclose(recording.accuracy[:, 0], [NAN, 0.02, NAN, NAN])
    assert_allclose(recording.truth, [[NAN, NAN], [5e6, 3]] * 2)
    with pytest.raises(RecordingError, match=r"^--columns output=/cmd.x: .* it has linear.x"):
        read_recording(survey, columns={"output": "/cmd.x"})
