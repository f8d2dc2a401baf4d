"""The tracker against the true images of the points that it follows."""

from dataclasses import replace

import numpy as np
import pytest
import torch

from eqf_torch.recordings.simulators.images import render_images
from eqf_torch.recordings.vision.tracker import Tracker
from eqf_torch.recordings.vision.tracker.epipolar import rigid
from eqf_torch.recordings.vision.tracks import Tracks
from tests.recordings.vision.scene import CAMERA, errors, film, path, stamps

FISHEYE = replace(
    CAMERA, intrinsics=(120.0, 120.0, 160.0, 120.0), model="equidistant", distortion=(0.01, 0, 0, 0)
)


def track(images, camera=CAMERA):
    tracker, random, images = Tracker(camera), np.random.default_rng(0), list(images)
    for stamp, image in zip(stamps(len(images)), images, strict=True):
        exposed = image * random.uniform(0.7, 1) + random.normal(0, 2, image.shape)
        tracker.add(stamp, exposed.clip(0, 255).astype(np.uint8))
    found = tracker.sightings()
    return Tracks(stamps(len(images)), found["frames"], found["ids"], torch.from_numpy(found["pixels"]))


@pytest.mark.parametrize(
    ("camera", "poses", "lasting"),
    [
        (CAMERA, path(20), 0.3),
        (FISHEYE, path(10), 0.6),
        (CAMERA, path(5, (0, 0, 0), (0, 0, 0)), 0.95),
        (CAMERA, path(5, (0, 0, 0), (0.03, 0, 0.1)), 0.4),
        (CAMERA, path(8, (0.6, 0, 0), (0, 0, 0)), 0.05),
    ],
    ids=["walk", "fisheye", "standstill", "rotation", "fast"],
)
def test_tracks_last_and_stay_on_their_points(camera, poses, lasting):
    tracks = track(render_images(poses, camera), camera)
    missed = errors(tracks, poses, camera)
    assert np.median(missed) < 0.2 and np.quantile(missed, 0.9) < 0.8
    assert 50 <= np.bincount(tracks.frames).min() <= np.bincount(tracks.frames).max() <= 80
    assert (
        np.isin(tracks.ids[tracks.frames == 0], tracks.ids[tracks.frames == len(poses) - 1]).mean() >= lasting
    )
    assert np.histogram2d(*tracks.pixels[tracks.frames == 2].T, (2, 2), [(0, 320), (0, 240)])[0].min() >= 5


def test_darkness_has_no_tracks_and_no_id_comes_back():
    poses, images = film()
    tracks = track([*images[:2], images[2] * 0 + 6, images[3] * 0 + 6, *images[4:]])
    assert set(tracks.frames) == {0, 1, 4, 5}
    assert tracks.ids[tracks.frames > 3].min() > tracks.ids[tracks.frames < 2].max()
    assert np.median(errors(tracks, poses)) < 0.2


def test_a_point_off_its_epipolar_line_is_rejected():
    points = torch.from_numpy(np.random.default_rng(0).uniform([-1.4, -1, 2], [1.4, 1, 6], (60, 3)))
    before, after = CAMERA.project(points), CAMERA.project(points + torch.tensor([0.2, 0, 0]))
    after[:8, 1] += torch.tensor([5.0, -5.0] * 4)
    assert (
        rigid(CAMERA.rays(before).numpy(), CAMERA.rays(after).numpy()).tolist() == [False] * 8 + [True] * 52
    )
