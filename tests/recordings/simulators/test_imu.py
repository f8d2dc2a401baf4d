import math
import random
from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy.spatial.transform import Rotation
from torch.testing import assert_close

from eqf_torch.recordings import ImuVariants, average_imu, simulate_imu

CLEAN = {"gyro_bias": 0.0, "gyro_noise": 0.0, "acc_noise": 0.0, "mag_noise": 0.0}


def in_world(log, vectors):
    return Rotation.from_quat(log.truth, scalar_first=True).apply(vectors.numpy().copy())


def test_clean_signals_agree_with_the_truth():
    (log,) = simulate_imu(duration=20.0, dt=0.002, rest=2.0, **CLEAN)
    truth = Rotation.from_quat(log.truth, scalar_first=True)
    stepped = truth[:-1] * Rotation.from_rotvec(log.inputs[1:, :3].numpy() * 0.002)
    assert (stepped.inv() * truth[1:]).magnitude().max() < 1e-12
    assert np.abs(in_world(log, log.outputs) - [0, 20, -44]).max() < 1e-9
    velocity = np.cumsum(in_world(log, log.inputs[:, 3:]) - [0, 0, 9.81], 0) * 0.002
    assert np.abs(velocity[:1000]).max() < 1e-9
    assert 0.1 < velocity[2000:].std() < 0.3


def test_noise_is_a_density():
    (log,) = simulate_imu(rest=60.0, dt=0.004, gyro_noise=0.01, field=None)
    assert log.inputs[:, :3].std(0).tolist() == pytest.approx([0.01 / math.sqrt(0.004)] * 3, rel=0.03)
    assert log.outputs.isnan().all()


def test_averaging_keeps_the_last_time_and_a_slower_magnetometer():
    (log,) = simulate_imu(duration=1.0)
    log.outputs[1::2] = math.nan
    slow = average_imu(log, 25)
    assert_close(slow.times[1], log.times[7])
    assert_close(slow.truth[1], log.truth[7])
    assert_close(slow.inputs[1], log.inputs[4:8].mean(0))
    assert_close(slow.outputs[1], (log.outputs[4] + log.outputs[6]) / 2)
    assert average_imu(log, 500) is log


def test_a_walk_is_horizontal_and_bounded():
    (log,) = simulate_imu()
    variant = ImuVariants(moving_start=0, walk=1, magnet=0)(log, random.Random(0))
    velocity = np.cumsum(in_world(log, (variant.inputs - log.inputs)[:, 3:]), 0) * 0.01
    assert np.abs(velocity[:, 2]).max() < 1e-9
    assert 0.01 < velocity[:, :2].std() < 0.7


def test_variants_are_repeatable_and_finite_where_the_truth_has_gaps():
    (log,) = simulate_imu(duration=120.0, dt=0.05)
    log = replace(log, truth=log.truth.masked_fill((log.times % 10 < 1)[:, None], math.nan))
    for seed in range(4):
        one, other = (ImuVariants(1, 1, 1)(log, random.Random(seed)) for _ in range(2))
        assert torch.equal(one.outputs, other.outputs)
        assert one.inputs.isfinite().all()
        assert one.times[0] > log.times[0]
        assert not one.scored[:90].any()
        assert one.scored.any()


def test_bad_arguments_are_named():
    with pytest.raises(ValueError, match="rest = -1"):
        simulate_imu(rest=-1)
    with pytest.raises(ValueError, match="walk is 2"):
        ImuVariants(walk=2)
