"""The lens against OpenCV's, and calibration files against the numbers that they were written from."""

from dataclasses import replace

import cv2
import numpy as np
import pytest
import torch

from eqf_torch.recordings import RecordingError
from eqf_torch.recordings.vision.reader import read_calibration
from tests.recordings.vision.scene import CAMERA, matrix

LENSES = [
    CAMERA,
    replace(CAMERA, distortion=(-0.25, 0.08, 3e-3, -2e-3, -0.01)),
    replace(CAMERA, model="equidistant", distortion=(0.03, -0.01, 0.004, -0.001)),
]
POINTS = np.random.default_rng(0).uniform([-1.4, -1, 2], [1.4, 1, 4], (50, 3))
MOUNTING = matrix(CAMERA.pose)
SENSOR = f"""%YAML:1.0
---
comment: VI-Sensor cam0 (MT9M034)
T_BS: !!opencv-matrix
  cols: 4
  rows: 4
  data: {MOUNTING.ravel().tolist()}
resolution: [320, 240]
camera_model: pinhole
intrinsics: [200, 202, 158, 121] #fu, fv, cu, cv
distortion_model: radial-tangential
distortion_coefficients: [-0.2, 0.05, 1e-3, -2e-3]
"""
CHAIN = f"""cam0:
  camera_model: omni
  intrinsics: [0.8, 833.0, 830.3, 373.8, 253.7]
  rostopic: /left/image_raw
cam1:
  T_cam_imu: {np.linalg.inv(MOUNTING).tolist()}
  camera_model: pinhole
  distortion_coeffs: [0.03, -0.01, 0.004, -0.001]
  distortion_model: equidistant
  intrinsics: [200, 202, 158, 121]
  resolution: [320, 240]
  rostopic: /right/image_raw
  timeshift_cam_imu: -0.02
"""


def written(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8")
    return path


@pytest.mark.parametrize("camera", LENSES)
def test_the_lens_is_opencvs(camera):
    fx, fy, cx, cy = camera.intrinsics
    project = (cv2.fisheye if camera.model == "equidistant" else cv2).projectPoints
    lens = np.array([[fx, 0, cx], [0, fy, cy], [0, 0, 1]]), np.array(camera.distortion)
    pixels = project(POINTS[:, None], np.zeros(3), np.zeros(3), *lens)[0].reshape(-1, 2)
    np.testing.assert_allclose(camera.project(torch.from_numpy(POINTS)), pixels, atol=1e-8)
    rays = camera.rays(torch.from_numpy(pixels)).numpy()
    np.testing.assert_allclose(rays / rays[:, 2:], POINTS / POINTS[:, 2:], atol=1e-9)


@pytest.mark.parametrize("camera", LENSES)
def test_a_rays_direction_has_the_gradient_of_finite_differences(camera):
    pixels = camera.project(torch.from_numpy(POINTS[:3])).requires_grad_()
    direction = lambda x: 200 * torch.nn.functional.normalize(camera.rays(x), dim=-1)  # noqa: E731
    assert torch.autograd.gradcheck(direction, [pixels], eps=1e-4, atol=1e-5)


@pytest.mark.parametrize("camera", LENSES)
def test_a_rays_length_is_the_pixels_in_a_radian(camera):
    ray = camera.rays(torch.tensor([40.0, 30.0]).double())
    across = torch.linalg.svd(ray[None]).Vh[1:]
    slope = torch.autograd.functional.jacobian(camera.project, ray / ray.norm()) @ across.T
    assert ray.norm().item() == pytest.approx(slope.det().abs().sqrt().item(), rel=1e-4)


def test_a_sensor_yaml_gives_the_pose_on_the_imu_and_not_on_the_body(tmp_path):
    file = written(tmp_path / "cam0/sensor.yaml", SENSOR)
    found = read_calibration(file)
    assert replace(found, pose=CAMERA.pose) == CAMERA
    np.testing.assert_allclose(matrix(found.pose), MOUNTING, atol=1e-12)
    body = matrix((1, 2, 3, 0.8, 0, 0.6, 0))
    written(tmp_path / "imu0/sensor.yaml", f"T_BS:\n  data: {body.ravel().tolist()}")
    np.testing.assert_allclose(body @ matrix(read_calibration(file.parent).pose), MOUNTING, atol=1e-12)


@pytest.mark.parametrize("name", ["cam1", "/right/image_raw", "right/image_raw/compressed", "/cam1/image"])
def test_a_camchain_has_the_inverse_pose_and_the_opposite_delay(tmp_path, name):
    found = read_calibration(written(tmp_path / "camchain.yaml", CHAIN), name)
    assert replace(found, pose=CAMERA.pose) == replace(LENSES[2], delay=0.02)
    np.testing.assert_allclose(matrix(found.pose), MOUNTING, atol=1e-12)


@pytest.mark.parametrize(
    ("text", "camera", "message"),
    [
        (CHAIN, None, "cam0: the camera model 'omni' is not supported"),
        (CHAIN, "/rear", r"no camera /rear; it has cam0 \(/left/image_raw\)"),
        (CHAIN.replace("equidistant", "fov"), "cam1", "'fov' is not supported"),
        (SENSOR.replace("intrinsics", "k"), None, "no intrinsics"),
        (SENSOR.replace("-2e-3", "?"), None, "yaml"),
        (SENSOR.replace("200, ", ""), None, "give 4 numbers"),
        (SENSOR + "resolution: [640, 480]", None, "line 13.*resolution is given twice"),
        (
            SENSOR.replace(str(MOUNTING.ravel().tolist()), str(MOUNTING.T.ravel().tolist())),
            None,
            "row by row",
        ),
        (SENSOR.replace("1.0,", "2.0,", 1), None, "not a rotation"),
        (SENSOR.replace("240]", "240"), None, "line 9: it is not YAML"),
        ("a line of text", None, "neither ASL's"),
    ],
)
def test_a_calibration_that_cannot_be_used_is_refused(tmp_path, text, camera, message):
    with pytest.raises(RecordingError, match=message):
        read_calibration(written(tmp_path / "c.yaml", text), camera)
