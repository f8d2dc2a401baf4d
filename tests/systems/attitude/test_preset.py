"""The preset, as a user runs it: on simulated logs with known faults, and on the real recordings."""

import math
import os
from dataclasses import replace
from functools import cache
from pathlib import Path
from statistics import fmean

import pytest
import torch
from torch.testing import assert_close

from eqf_torch import load
from eqf_torch.groups import SO3
from eqf_torch.recordings import average_imu, find_recordings, read_recording, simulate_imu
from eqf_torch.systems import Attitude, attitude_errors, attitude_score

ROTATIONS = SO3()


@cache
def preset():
    return load("attitude")


@torch.no_grad()
def run(log):
    return preset()(log.times, log.inputs, log.outputs, keep=("state", "covariance"))


def errors(log):
    """Total, heading and inclination in degrees, at each sample."""
    return attitude_errors(run(log).state, log.truth).rad2deg()


def simulated(**options):
    return simulate_imu(**options)[0]


def with_magnet(log, start, end, field):
    near = ((log.times >= start) & (log.times < end))[:, None]
    sensed = ROTATIONS.rotate(ROTATIONS.inverse(log.truth), torch.tensor(field, dtype=torch.float64))
    return replace(log, outputs=log.outputs + near * sensed)


def rows(log, kept):
    return replace(
        log, **{name: getattr(log, name)[kept] for name in ("times", "inputs", "outputs", "truth")}
    )


@pytest.mark.parametrize("rest", [0.0, 5.0])
def test_it_starts_from_any_orientation_and_finds_the_bias(rest):
    for log in simulate_imu(8, rest=rest, gyro_bias=0.0):
        bias = torch.tensor([0.05, -0.04, 0.04, 0, 0, 0], dtype=torch.float64)
        estimate = run(replace(log, inputs=log.inputs + bias))
        assert attitude_errors(estimate.state, log.truth)[log.times > 20, 0].rad2deg().max() < 2
        assert_close(Attitude.bias(estimate.state[-1]), bias[:3], atol=1e-3, rtol=0)


@pytest.mark.parametrize("rest", [0.0, 60.0])
def test_it_survives_an_upside_down_first_sample(rest):
    for log in simulate_imu(4, rest=rest):
        log.inputs[0, 3:] *= -1
        assert errors(log)[2000:, 2].max() < 1


@pytest.mark.parametrize("field", [(40.0, 0.0), (25.0, 30.0), (8.0, -55.0)])
def test_it_finds_the_field_anywhere_on_earth(field):
    assert errors(simulated(field=field))[2000:, 0].max() < 2


def test_unit_and_mounting_do_not_matter():
    log = simulated(rest=3.0)
    expected, turn = errors(log), ROTATIONS.exp(torch.tensor([2.0, -1.0, 0.5], dtype=torch.float64))
    for unit in (1e-6, 1e3):
        assert_close(errors(replace(log, outputs=log.outputs * unit)), expected, atol=1e-7, rtol=0)
    inputs = ROTATIONS.rotate(turn, log.inputs.unflatten(-1, (2, 3))).flatten(-2)
    truth = ROTATIONS.compose(log.truth, ROTATIONS.inverse(turn))
    turned = replace(log, inputs=inputs, outputs=ROTATIONS.rotate(turn, log.outputs), truth=truth)
    assert_close(errors(turned), expected, atol=1e-6, rtol=0)


def test_later_samples_do_not_change_earlier_estimates():
    log = simulated()
    assert torch.equal(run(log[:1234]).state, run(log).state[:1234])


def test_the_shortcuts_of_a_single_log_give_what_a_batch_does():
    log = simulated(duration=8.0, rest=3.0)
    log.times[400], log.outputs[500:600] = log.times[399], math.nan
    with torch.no_grad():
        alone = preset()(log.times, log.inputs, log.outputs)
        batch = preset()(log.times, log.inputs.expand(2, -1, -1), log.outputs)
    assert 0 < alone.weight[:, 1].mean() < 1
    for name in ("state", "covariance", "nis", "weight", "sample_log_likelihood"):
        assert_close(getattr(alone, name), getattr(batch, name)[1], rtol=1e-8, atol=1e-10)


def test_no_field_tilts_it():
    log = simulated()
    blind = errors(replace(log, outputs=log.outputs * math.nan))[:, 2]
    wild = 50 * torch.randn(
        log.outputs.shape, generator=torch.Generator().manual_seed(0), dtype=torch.float64
    )
    for other in (log, with_magnet(log, 0, 10, [60, 0, 20]), replace(log, outputs=wild)):
        assert_close(errors(other)[200:, 2], blind[200:], atol=0.01, rtol=0)


def test_a_passing_magnet_does_not_turn_it():
    assert errors(with_magnet(simulated(rest=5.0), 25, 40, [30, 0, 20]))[1000:, 1].max() < 2


def test_it_recovers_from_a_start_beside_a_magnet():
    error = errors(with_magnet(simulated(rest=5.0), 0, 8, [30, 0, 20]))[:, 1]
    assert error[500] > 45
    assert error[3000:].max() < 2


@pytest.mark.parametrize("absent", [math.nan, 0.0])
def test_a_late_and_slow_magnetometer_gives_the_heading(absent):
    log = simulated()
    skipped = (log.times < 20) | (torch.arange(len(log)) % 10 != 0)
    log = replace(log, outputs=log.outputs.masked_fill(skipped[:, None], absent))
    assert run(log).covariance[1900, 2, 2].sqrt() > 1
    assert errors(log)[2300:, 1].max() < 2


def test_it_finds_a_magnetometers_lag():
    log = simulated(turn_rate=4.0, dt=0.005, rest=3.0)
    late = replace(log, outputs=torch.cat([log.outputs[:6], log.outputs[:-6]]))
    assert errors(late)[4000:, 1].mean() < errors(log)[4000:, 1].mean() + 0.2


def test_it_recovers_after_a_gap_and_says_that_it_was_lost():
    for log in simulate_imu(6, rest=5.0):
        log = rows(log, (log.times < 20) | (log.times > 23))
        assert run(log).covariance[2000, 0, 0].sqrt() > 0.1
        assert errors(log)[log.times > 40, 0].max() < 2


def test_a_gap_equals_its_pieces_given_as_samples():
    log = simulated(dt=0.1, duration=6.0, rest=0.0)
    log.inputs[30:40], log.outputs[30:39] = log.inputs[39].clone(), torch.nan
    kept = torch.cat([torch.arange(30), torch.arange(39, len(log))])
    torch.testing.assert_close(run(rows(log, kept)).covariance, run(log).covariance[kept])


def test_rate_and_repeated_times_do_not_matter():
    log = simulated(dt=0.001, duration=30.0, rest=3.0, mag_noise=0.0)
    expected = run(log).state
    slow = replace(
        average_imu(log, 50), outputs=log.outputs[19::20]
    )  # a mean of the field would lag by 10 ms
    assert attitude_errors(run(slow).state, expected[19::20])[200:, 0].rad2deg().max() < 0.2
    twice = rows(log, torch.arange(len(log)).repeat_interleave(2))
    assert attitude_errors(run(twice).state[::2], expected)[:, 0].rad2deg().max() < 0.01


def test_a_slow_steady_turn_is_not_taken_for_a_known_bias():
    times = torch.arange(6000, dtype=torch.float64) / 100
    inputs = torch.tensor([0, 0, 0.01, 0, 0, 9.81], dtype=torch.float64).repeat(6000, 1)
    inputs[times > 10, 2] += 0.05
    log = replace(simulated(duration=59.99, field=None), times=times, inputs=inputs)
    assert Attitude.bias(run(log).state[-1])[2] == pytest.approx(0.01, abs=5e-4)


@cache
def real(name):
    folder = Path(os.environ.get("EQF_DATA", "")) / name
    if "EQF_DATA" not in os.environ or not folder.is_dir():
        pytest.skip(f"$EQF_DATA holds no {name}/")
    return [read_recording(path) for path in find_recordings(folder)]


def mean_score(logs, method=lambda log: run(log).state):
    scores = [attitude_score(method(log), log.truth, log.scored) for log in logs]
    return {part: fmean(score[part] for score in scores) for part in scores[0]}


def vqf(log):
    peer = pytest.importorskip("vqf").VQF(float(log.times.diff().median()))
    signals = [part.contiguous().numpy() for part in (*log.inputs.split(3, -1), log.outputs)]
    if log.outputs.isnan().all():
        return torch.from_numpy(peer.updateBatch(*signals[:2])["quat6D"])
    return torch.from_numpy(peer.updateBatch(*signals)["quat9D"])


def test_it_beats_vqf_on_broad():
    ours, theirs = mean_score(real("broad")), mean_score(real("broad"), vqf)
    assert ours["total"] < 0.85 * theirs["total"]
    assert ours["inclination"] < theirs["inclination"]


def test_averaging_broad_down_changes_little():
    slower = [average_imu(log, 95) for log in real("broad")]
    assert mean_score(slower) == pytest.approx(mean_score(real("broad")), rel=0.15)


def test_deviations_are_honest_on_broad():
    within = []
    for log in real("broad"):
        estimate = run(log)
        error = estimate.system.error(estimate.state, log.truth)
        inside = error.square() < 4 * estimate.covariance.diagonal(dim1=-2, dim2=-1)[:, :3]
        within.append(inside[log.scored & error.isfinite().all(-1)])
    assert 0.9 < torch.cat(within).double().mean() < 0.99


def test_it_carries_over_to_other_sensors():
    for log in real("tumvi"):
        assert mean_score([log])["inclination"] < mean_score([log], vqf)["inclination"]
    assert mean_score(real("euroc"))["inclination"] < 2
