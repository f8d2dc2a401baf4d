"""A small camera that moves through a rendered room, and the truth about what it tracks."""

from functools import cache

import numpy as np
import torch
from scipy.spatial.transform import Rotation

from eqf_torch.recordings import Recording
from eqf_torch.recordings.simulators.images import Box, render_images
from eqf_torch.recordings.vision.calibration import Calibration
from eqf_torch.recordings.vision.tracks import Tracks
from tests.recordings.robots import START

FORWARD = (0.1, -0.05, 0.02, 0.5, -0.5, 0.5, -0.5)  # it looks along the IMU's x
CAMERA = Calibration(
    (200.0, 202.0, 158.0, 121.0), (320, 240), distortion=(-0.2, 0.05, 1e-3, -2e-3), pose=FORWARD
)


def matrix(pose):
    turn = Rotation.from_quat(pose[3:], scalar_first=True).as_matrix()
    return np.block([[turn, np.c_[list(pose[:3])]], [np.eye(4)[3:]]])


def stamps(count):
    return START * 10**9 + 100_000_000 * np.arange(1, count + 1)


def path(count, step=(0.04, 0.02, 0.01), turn=(0.01, 0.003, 0.02)):
    frames = np.arange(count)[:, None]
    return np.c_[frames * step, Rotation.from_rotvec(frames * turn).as_quat(scalar_first=True)]


@cache
def film():
    """Six poses and their images."""
    return path(6), list(render_images(path(6), CAMERA))


def imu(start_ns=START * 10**9):
    noise = 0.01 * np.random.default_rng(0).normal(size=(101, 6))
    inputs = torch.from_numpy(noise + np.array([0, 0, 0, 0, 0, 9.81]))
    return Recording(torch.arange(101).double() / 100, inputs, inputs[:, :0], start_ns=start_ns)


def few_tracks(deviations=None):
    """Four frames, of which the third is empty."""
    pixels = torch.tensor([[10.5, 20.25], [300.0, 200.0], [11.5, 21.125], [50.0, 60.0]]).double()
    return Tracks(stamps(4), np.array([0, 0, 1, 3]), np.array([7, 10**12, 7, 8]), pixels, deviations)


def errors(tracks, poses, calibration=CAMERA):
    """For each later sighting, the pixels from the true image of the point that its track began on."""
    frames, pixels = tracks.frames, tracks.pixels.double()
    cameras = torch.from_numpy(np.array([matrix(x) @ matrix(calibration.pose) for x in poses]))[frames]
    _, first, track = np.unique(tracks.ids, return_index=True, return_inverse=True)
    turns, places = cameras[:, :3, :3], cameras[:, :3, 3]
    directions = (turns[first] @ calibration.rays(pixels[first])[..., None])[..., 0]
    points = Box(poses).hit(places[first], directions)[0][track]
    true = calibration.project(((points - places)[:, None] @ turns)[:, 0])
    return (true - pixels).norm(dim=1).numpy()[frames > frames[first][track]]
