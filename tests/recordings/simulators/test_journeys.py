"""Simulated journeys, thinning them, KITTI's files, and KITTI's score."""

import os
import pickle
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pymap3d
import pytest
import torch
from scipy.spatial.transform import Rotation

from eqf_torch import load
from eqf_torch.recordings import (
    RecordingError,
    find_recordings,
    navigation_signals,
    read_recording,
    simulate_journeys,
    thin_journey,
)
from eqf_torch.recordings.journey import AIDS
from eqf_torch.recordings.navigation import fix_places, raw_columns
from eqf_torch.training import Batch, RelativeTranslation
from eqf_torch.training.batch import Stretch


def reckoned(journey):
    """The metres by which plain integration of the IMU misses, on a flat Earth that stands still."""
    truth = journey.truth.numpy()
    attitude, velocity, position = Rotation.from_quat(np.roll(truth[0, 3:7], -1)), truth[0, 7:], np.zeros(3)
    for step, sample in zip(journey.times.diff().numpy(), journey.inputs[1:].numpy(), strict=True):
        half = Rotation.from_rotvec(sample[:3] * step / 2)
        change = ((attitude * half).apply(sample[3:]) - [0, 0, 9.8074]) * step
        attitude, position, velocity = (
            attitude * half * half,
            position + (velocity + change / 2) * step,
            velocity + change,
        )
    return np.linalg.norm(position - pymap3d.geodetic2enu(*truth[-1, :3], *truth[0, :3]))


@pytest.mark.parametrize("platform", ["car", "robot", "plane", "walk"])
def test_a_perfect_imu_integrates_to_the_truth_at_its_own_rate_and_thinned(platform):
    (journey,) = simulate_journeys(platform=platform, duration=8.0, rate=100.0, rest=0.0, imu_noise=0.0)
    assert reckoned(journey) < 0.2
    assert reckoned(thin_journey(journey)) < 0.2


def test_thinning_keeps_each_fix_and_its_time():
    (journey,) = simulate_journeys(duration=20.0, rate=100.0, fix_rate=3.0)
    found = []
    for one in (navigation_signals(journey), thin_journey(journey)):
        fixed = one.outputs[:, 0].isfinite()
        found.append(
            torch.cat([fix_places(one.outputs), one.times[:, None] - raw_columns(one.outputs)["fix_age"]], 1)[
                fixed
            ]
        )
    assert len(one) == 401 and len(found[0]) == 60
    torch.testing.assert_close(*found, atol=1e-12, rtol=0)


def test_fixes_lose_nothing_in_float32():
    (journey,) = simulate_journeys(duration=5.0)
    exact = fix_places(navigation_signals(journey).outputs.float())[:, :2]
    torch.testing.assert_close(exact, journey.outputs[:, :2], atol=1e-12, rtol=0, equal_nan=True)


def test_a_kitti_drive_is_put_in_order(tmp_path):
    times = torch.arange(300.0)[[0, 2, 1, *range(3, 300)]] / 100
    along = torch.stack([10 * times, 0 * times, 0 * times], 1)
    drive = {
        "t": times,
        "u": times[:, None].repeat(1, 6),
        "p_gt": along,
        "v_gt": 0 * along,
        "ang_gt": 0 * along,
    }
    (path := tmp_path / "one_extract.p").write_bytes(pickle.dumps(drive))
    assert find_recordings(tmp_path) == [path]
    recording = read_recording(path, aids=tuple(AIDS))
    assert (
        torch.equal(recording.inputs[:, 0], recording.times) and recording.outputs[:, 0].isfinite().sum() == 3
    )
    assert pymap3d.geodetic2enu(*recording.truth[-1, :3], *recording.truth[0, :3])[0] == pytest.approx(29.9)
    assert read_recording(path).truth.shape == (300, 4)


@pytest.mark.parametrize("yaw", [0.03, 0.9])
def test_a_kitti_truth_that_points_off_its_own_track_is_not_used(tmp_path, yaw, recwarn):
    times, ahead = torch.arange(300.0)[:, None] / 100, torch.tensor([10.0, 0, 0]).repeat(300, 1)
    drive = {"t": times[:, 0], "u": times.repeat(1, 6), "p_gt": times * ahead, "v_gt": ahead}
    drive["ang_gt"] = torch.tensor([0, 0, yaw]).repeat(300, 1)
    (path := tmp_path / "one_extract.p").write_bytes(pickle.dumps(drive))
    truth = read_recording(path, aids=tuple(AIDS)).truth
    said = any("points 52° off its track" in str(warning.message) for warning in recwarn)
    assert said == (truth is None or bool(truth.isnan().all())) == (yaw > 0.5)
    assert read_recording(path).truth.isfinite().all()  # for the inclination


def test_a_kitti_file_may_hold_only_tensors(tmp_path):
    (path := tmp_path / "one_extract.p").write_bytes(pickle.dumps({"t": os.getcwd}))
    with pytest.raises(RecordingError, match=r"asks for .*getcwd"):
        read_recording(path)


def test_kittis_score_counts_a_wrong_length_but_not_a_wrong_heading():
    (journey,) = simulate_journeys(duration=60.0, rate=10.0, rest=0.0, platform="plane", seed=4)
    batch, truth = (
        Batch.of([Stretch(navigation_signals(journey))], load("car").double()),
        journey.truth.numpy(),
    )
    metres = np.stack(pymap3d.geodetic2enu(*truth.T[:3], *truth[0, :3]), 1)

    system = load("car").system

    def score(scale, angle):
        turn, state = Rotation.from_rotvec([0, 0, angle]), np.zeros((len(truth), len(system.origin)))
        state[:, :4] = np.roll((turn * Rotation.from_quat(np.roll(truth[:, 3:7], -1, 1))).as_quat(), 1, 1)
        state[:, 7:10] = np.stack(pymap3d.enu2geodetic(*(scale * turn.apply(metres)).T, *truth[0, :3]), 1)
        estimate = SimpleNamespace(
            system=system, state=torch.from_numpy(state)[None], started=torch.ones(1, len(truth), 1).bool()
        )
        values, counts = RelativeTranslation().samples(estimate, replace(batch))
        return float(values[counts].mean())

    assert score(1.0, 1.0) < 0.03
    assert 1.7 < score(1.02, 1.0) < 2.05
