"""A camera in a ROS bag."""

from dataclasses import replace
from types import SimpleNamespace

import cv2
import numpy as np
import pytest

from eqf_torch.recordings import RecordingError, RecordingWarning
from eqf_torch.recordings.readers.fields import Source
from eqf_torch.recordings.vision.reader import read_calibration, read_visual
from eqf_torch.recordings.vision.tracker import grey
from eqf_torch.recordings.vision.tracks import camera_readings
from eqf_torch.recordings.vision.yaml_files import write_yaml
from tests.recordings.bags import header, read, source, write_bag
from tests.recordings.vision.scene import CAMERA, errors, film, imu, matrix, stamps

pytestmark = pytest.mark.filterwarnings("error::eqf_torch.recordings.RecordingWarning")
TOPIC = "/cam0/image_raw"
MOUNTING = matrix(CAMERA.pose)


def raw(image, encoding="mono8", big=0):
    rows = np.pad(image.reshape(len(image), -1).view(np.uint8), ((0, 0), (0, 3)), constant_values=255)
    size = {"height": image.shape[0], "width": image.shape[1], "step": rows.shape[1]}
    return size | {"encoding": encoding, "is_bigendian": big, "data": rows.ravel()}


def images(topic=TOPIC, clock=0):
    for frame, image in enumerate(film()[1]):
        time, packed = (frame + 1) / 10, topic.endswith("compressed")
        fields = {"format": "png", "data": cv2.imencode(".png", image)[1]} if packed else raw(image)
        kind = "sensor_msgs/CompressedImage" if packed else "sensor_msgs/Image"
        yield time, topic, kind, fields | {"header": header(time + clock, "optical")}


def info(topic="/cam0/camera_info", **changes):
    fields = {"header": header(0, "optical"), "width": 320, "height": 240, "distortion_model": "plumb_bob"}
    fields |= {"d": CAMERA.distortion, "k": [200, 0, 158, 0, 202, 121, 0, 0, 1], "r": np.eye(3)}
    fields |= {"p": [180, 0, 150, 0, 0, 181, 110, 0, 0, 0, 1, 0]} | changes
    return 0, topic, "sensor_msgs/CameraInfo", fields | {x.upper(): fields[x] for x in "dkrp"}


def transforms():
    """The IMU is turned on the robot, so that the camera's pose has to be composed."""
    links = [("base_link", "link", (1, 2, 3, 0.8, 0, 0.6, 0)), ("link", "optical", CAMERA.pose)]
    listed = [(header(0, parent), child, (x[:3], (*x[4:], x[3]))) for parent, child, x in links]
    return 0, "/tf_static", "tf2_msgs/TFMessage", {"transforms": listed}


def bag(path, *messages):
    fields = ({"angular_velocity": x[:3], "linear_acceleration": x[3:]} for x in imu().inputs.tolist())
    return write_bag(
        path, [*((k / 100, "/imu", "sensor_msgs/Imu", x) for k, x in enumerate(fields)), *messages]
    )


@pytest.mark.parametrize(
    ("name", "topic"), [("a.bag", TOPIC), ("mcap", f"{TOPIC}/compressed"), ("db3", TOPIC)]
)
def test_a_bag_needs_no_options(tmp_path, name, topic):
    found = read_visual(bag(tmp_path / name, *images(topic), *images("/depth/image"), info(), transforms()))
    assert replace(found.calibration, pose=CAMERA.pose) == CAMERA and found.poses is None
    np.testing.assert_allclose(matrix(found.calibration.pose), MOUNTING, atol=1e-12)
    assert found.tracks.stamps.tolist() == stamps(6).tolist() and found.imu.inputs.equal(imu().inputs)
    missed = errors(found.tracks, film()[0])
    assert len(missed) > 300 and np.median(missed) < 0.1


def test_each_encoding_gives_the_brightness():
    true = cv2.GaussianBlur(film()[1][0], (0, 0), 2)
    colour, blank = (true[..., None] * [1, 0.8, 0.4]).round().astype(np.uint8), np.full_like(true, 99)
    mosaic = colour[..., 1].copy()
    mosaic[::2, ::2], mosaic[1::2, 1::2] = colour[::2, ::2, 0], colour[1::2, 1::2, 2]
    for fields, gain in [
        (raw(true), 1),
        (raw(true.astype("<u2") + np.uint16(1000), "mono16"), 0),
        (raw((true.astype(int) * 200).astype(">u2"), "mono16", big=1), 0),
        (raw(colour, "rgb8"), 0.814),
        (raw(colour[..., ::-1].copy(), "bgr8"), 0.814),
        (raw(np.dstack([colour, blank]), "rgba8"), 0.814),
        (raw(mosaic, "bayer_rggb8"), 0.75),
        (raw(np.dstack([blank, true]), "yuv422"), 1),
        (raw(np.dstack([true, blank]), "yuv422_yuy2"), 1),
        (raw(np.vstack([true, blank[:120]]), "nv21") | {"height": 240}, 1),
    ]:
        found = grey(SimpleNamespace(**fields))
        assert found.dtype == np.uint8 and np.corrcoef(found.ravel(), true.ravel())[0, 1] > 0.995
        assert not gain or found.mean() == pytest.approx(gain * true.mean(), rel=0.01)
    with pytest.raises(ValueError, match="'32FC1', which is not read"):
        grey(SimpleNamespace(**raw(true, "32FC1")))


def test_a_camera_is_chosen_by_topic_or_by_the_camchain(tmp_path):
    path = bag(tmp_path / "a.bag", *images(), *list(images("/cam1/image_raw"))[:3], info(), transforms())
    with pytest.raises(RecordingError, match=r"more than one camera.*--topic /cam0/image_raw"):
        read_visual(path)
    with pytest.raises(RecordingError, match=r"no CameraInfo beside /cam1/image_raw.*--calibration"):
        read_visual(path, topic="/cam1/image_raw")
    with pytest.raises(RecordingError, match="/cam2 names no sensor"):
        read_visual(path, topic="/cam2")
    assert len(read_visual(path, topic=["/imu", "cam0/image_raw"]).tracks.stamps) == 6
    write_yaml(chain := tmp_path / "chain.yaml", replace(CAMERA, pose=None))
    lines = [*chain.read_text().splitlines(), "rostopic: /cam1/image_raw"]
    chain.write_text("cam0:\n" + "".join(f"  {line}\n" for line in lines))
    found = read_visual(path, calibration=chain)
    assert len(found.tracks.stamps) == 3 and chain in found.imu.sources
    np.testing.assert_allclose(matrix(found.calibration.pose), MOUNTING, atol=1e-12)


def test_a_rectified_camera_is_that_of_p_and_r(tmp_path):
    turn = matrix((0, 0, 0, 0.96, 0, 0.28, 0))[:3, :3]
    right = np.array([[180, 0, 150, -18], [0, 181, 110, 0], [0, 0, 1, 0]])
    messages = next(images("/right/image_rect_raw")), info("/right/camera_info", p=right, r=turn), info()
    found = read_calibration(bag(tmp_path / "a.bag", *messages, transforms()))
    point = np.array([0.3, -0.2, 2.0])
    seen = np.linalg.solve(matrix(found.pose), MOUNTING @ np.r_[point, 1])[:3]
    true = right @ np.r_[turn @ point, 1]
    assert found.distortion == (0, 0, 0, 0)
    np.testing.assert_allclose(
        seen[:2] / seen[2] * found.intrinsics[:2] + found.intrinsics[2:], true[:2] / true[2]
    )


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"distortion_model": "equidistant"}, {"model": "equidistant"}),
        ({"distortion_model": "rational_polynomial", "d": [0.1] * 5 + [0] * 3}, {"distortion": (0.1,) * 5}),
        (
            {"binning_x": 2, "binning_y": 2, "roi": (20, 10, 200, 280, False)},
            {"intrinsics": (100, 101, 68.75, 55.25), "resolution": (140, 100)},
        ),
        ({"distortion_model": "rational_polynomial", "d": [0.1] * 8}, "rational_polynomial is read only if"),
        ({"distortion_model": "mei"}, "'mei' is not supported"),
        ({"k": np.zeros(9)}, "camera_info: the camera is not calibrated"),
    ],
)
def test_the_forms_of_camera_info(tmp_path, changes, expected):
    path = write_bag(tmp_path / "a.bag", [info(**changes)])
    if isinstance(expected, dict):
        assert read_calibration(path) == replace(CAMERA, pose=None, **expected)
    else:
        with pytest.raises(RecordingError, match=expected):
            read_calibration(path)


def test_a_bag_without_a_camera_or_its_pose_is_refused(tmp_path):
    with pytest.raises(RecordingError, match="has no camera; its topics are /imu"):
        read_visual(bag(tmp_path / "a.bag"))
    with pytest.raises(RecordingError, match=r"no static transform ties 'optical' to 'link'.*--calibration"):
        read_visual(bag(tmp_path / "b.bag", *images(), info()))


def test_a_damaged_image_a_repeated_stamp_and_another_clock_are_survived(tmp_path):
    own = list(images(clock=-500))
    own[2][3]["data"] = own[2][3]["data"][:1000]
    with pytest.warns(RecordingWarning) as caught:
        found = read_visual(bag(tmp_path / "a.bag", *own, own[3], info(), transforms()))
    said = " ".join(str(x.message) for x in caught)
    assert all(x in said for x in ("another clock", "1 image(s) were left out", "image 3 is damaged"))
    assert found.tracks.stamps.tolist() == np.delete(stamps(6), 2).tolist()
    assert np.median(errors(found.tracks, np.delete(film()[0], 2, axis=0))) < 0.1


def test_a_model_reads_a_camera_beside_wheels(tmp_path):
    wheels = [
        (k / 5, "/odom", "nav_msgs/Odometry", {"twist": {"twist": {"linear": (k, 0, 0)}}}) for k in range(5)
    ]
    path = bag(tmp_path / "a.bag", *images(), info(), transforms(), *wheels)
    sensors = Source("camera", "sensors.camera.from", TOPIC, "tracks", 7 + 4 * 90), source("/odom", "speed")
    found, visual = read(path, source("/imu", "imu", "motion"), *sensors), read_visual(path)
    rows = found.outputs[:, 0].isfinite()
    np.testing.assert_allclose(found.times[rows], np.arange(1, 7) / 10)
    np.testing.assert_array_equal(
        found.outputs[rows, :-1], camera_readings(visual.tracks, visual.calibration, 90)
    )
    assert found.frames["camera"].name == "optical" and found.outputs[:, -1].nansum() == 10
    with pytest.raises(RecordingError, match="/odom is neither a topic of images"):
        read(path, source("/imu", "imu", "motion"), replace(sensors[0], place="/odom"))
