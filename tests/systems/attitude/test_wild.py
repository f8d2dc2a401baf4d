"""The preset on vehicles and cheap sensors. The logs are made here with SciPy, from angles and accelerations."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy.spatial.transform import Rotation

from eqf_torch import load
from eqf_torch.recordings import simulate_imu
from eqf_torch.systems import Attitude, ImuFrontend, attitude_errors, attitude_score
from tests.systems.attitude.logs import banking_plane, car, flip, imu_log, turntable
from tests.systems.attitude.test_preset import errors, mean_score, real, rows, run, vqf


def score(log):
    return attitude_score(run(log).state, log.truth)


def within_two(log):
    estimate = run(log)
    error = Attitude.tilt_error(estimate.state, log.truth)[:, :2]
    return (error.square() < 4 * estimate.covariance.diagonal(dim1=1, dim2=2)[:, :2]).double().mean()


def biased(log, degrees):
    return replace(log, inputs=log.inputs + torch.tensor([*degrees, 0, 0, 0]).deg2rad())


def test_a_start_in_a_moving_car_invents_no_bias():
    log = car(field=False)
    assert Attitude.bias(run(log).state[-1]).norm().rad2deg() < 0.3
    assert errors(log)[:, 1].max() < 20
    assert score(log)["inclination"] < 4
    assert within_two(log) > 0.85


def test_a_car_with_a_compass_keeps_its_heading():
    assert score(car())["total"] < 6.8


def test_a_shaken_sensor_gives_up_a_large_bias_too():
    log = biased(car(field=False), [8, -12, 15])
    assert (Attitude.bias(run(log).state[-1]).rad2deg() - torch.tensor([8, -12, 15])).norm() < 0.5


def test_a_hole_in_a_drive_does_not_tilt_it():
    log = car(field=False)
    log.inputs[log.times == log.times[1540], 0] += 0.15  # the sample that is held over the hole
    holed = rows(log, (log.times <= log.times[1500]) | (log.times >= log.times[1540]))
    assert errors(holed)[1501:1700, 2].max() < errors(log)[1540:1739, 2].max() + 1.5


def test_a_banked_turn_is_not_taken_for_level_flight():
    log = banking_plane()
    assert score(log)["inclination"] < 6
    assert within_two(log) > 0.85


def test_a_smooth_pull_away_is_not_taken_for_a_tilt():
    times = np.arange(1500) / 25
    pull = np.outer(np.clip(np.minimum(times - 20, 32 - times), 0, 1), [1.5, 0, 0])
    assert errors(imu_log(times, Rotation.identity(len(times)), pull))[:, 2].max() < 4  # it looks like 8.7


@pytest.mark.parametrize(("rate", "rest"), [(3, 0), (-1, 0), (15, 0), (1, 10), (-0.5, 10), (4, 10)])
def test_a_slow_turn_that_the_field_shows_is_not_taken_for_bias(rate, rest):
    assert score(turntable(rate, rest))["total"] < 1.2


def test_a_spin_after_a_moments_rest_is_not_taken_for_bias():
    log = replace(turntable(20, 0.6), outputs=torch.full((3000, 3), torch.nan, dtype=torch.float64))
    assert Attitude.bias(run(log).state[-1]).norm().rad2deg() < 1


def test_a_magnet_that_moves_past_a_still_sensor_is_not_taken_for_a_turn():
    log = turntable(0, 0)
    log.outputs[:, 0] += 10 * ((log.times - 20) / 30).clamp(0, 1)
    assert Attitude.bias(run(log).state)[250:].norm(dim=-1).max().rad2deg() < 0.15


@pytest.mark.parametrize("field", [(20.0, -44.0), None])
@pytest.mark.parametrize("bias", [[0, 0, 6], [12, -8, 14], [20, 20, -20]])
def test_a_large_bias_is_learned_in_the_first_seconds_of_rest(bias, field):
    for log in simulate_imu(3, duration=20.0, rest=3.0, gyro_bias=0.0, field=field):
        log = biased(log, bias)
        assert (Attitude.bias(run(log).state[250]).rad2deg() - torch.tensor(bias)).norm() < 0.1
        assert errors(log)[500:, 0 if field else 2].max() < 2


def test_a_large_bias_is_learned_in_motion():
    for log in simulate_imu(4, gyro_bias=0.0):
        assert errors(biased(log, [12, -8, 14]))[3000:, 0].max() < 2.5


def test_a_saturated_gyroscope_widens_the_deviation():
    log = flip()
    estimate, error = run(log), errors(log)[:, 2]
    deviation = estimate.covariance[:, 0, 0].sqrt().rad2deg()
    assert error.max() > 30
    assert (error < 3 * deviation)[error > 5].double().mean() > 0.9
    assert errors(log)[log.times > 25, 0].max() < 2


def test_repeated_samples_are_not_taken_for_saturation():
    (log,) = simulate_imu(duration=30.0, turn_rate=3.0, dt=0.005)
    held = replace(log, inputs=log.inputs[::2].repeat_interleave(2, 0)[: len(log)])
    assert run(held).covariance[4000:, 0, 0].sqrt().max().rad2deg() < 2


def test_float32_agrees():
    layer = load("attitude").float()
    for log in (car(), turntable(3, 0), simulate_imu(rest=3.0)[0]):
        with torch.no_grad():
            single = layer(log.times, log.inputs.float(), log.outputs.float(), keep="state").state
        assert attitude_errors(single.double(), run(log).state)[:, 0].max().rad2deg() < 0.05


def test_what_was_made_for_the_handheld_filter_still_fits_the_preset():
    handheld, layer, (log,) = load("attitude_handheld"), load("attitude"), simulate_imu(duration=0.1)
    with torch.no_grad():
        handheld.noise.change += 0.5
    held = set(layer.parameters())
    layer.load_state_dict(handheld.state_dict())
    assert set(layer.parameters()) == held
    layer.backend = handheld.backend = "eager"
    assert torch.equal(*(one(log.times, log.inputs, log.outputs).covariance for one in (layer, handheld)))
    assert type(load("attitude", frontend=ImuFrontend()).system) is Attitude


def test_it_beats_vqf_honestly_on_drives_that_were_left_out():
    drives = real("kitti")[2::3]
    assert mean_score(drives)["inclination"] < 0.75 * mean_score(drives, vqf)["inclination"]
    assert np.mean([within_two(drive) for drive in drives]) > 0.85


def test_a_large_bias_does_not_hurt_broad():
    assert mean_score([biased(trial, [10.4, -10.4, 10.4]) for trial in real("broad")])["total"] < 2
