"""Sensors that fail: each is named with its times, and no row is both trusted and wrong for long."""

import re
from dataclasses import replace

import numpy as np
import pytest
import torch

from benchmarks.health import faults
from benchmarks.health.faults import with_fault
from benchmarks.health.score import misled, wrong
from eqf_torch import Health, load
from eqf_torch.models.body import ROTATIONS, about_vertical
from eqf_torch.recordings import RecordingWarning, simulate_imu
from eqf_torch.reports import reporter_of
from eqf_torch.reports.findings import Findings
from eqf_torch.systems.aids import raw_columns
from tests.presets.scenes import distances, edited, errors, journeys, last, preset, run, without_gnss

both = pytest.mark.parametrize("name", ["navigation", "car"])


def drive(**settings):
    return journeys(**{"duration": 180.0, "fix_sd": 0.3, "fix_rate": 2.0, "seed": 41} | settings)[0]


def told(eqf, log, estimate):
    findings = Findings(reporter_of(eqf.system)(eqf).words)
    findings.add(log.times, estimate.health)
    return list(findings.faults())


def judged(name, log):
    estimate = run(name, log)
    return estimate, told(preset(name), log, estimate)


def times(lines, opening):
    """The first and the last that the line which opens so names."""
    (line,) = (line for line in lines if line.startswith(opening))
    numbers = re.findall(r"\d+\.\d", line)
    return float(numbers[0]), float(numbers[-1])


def rows(log, kept):
    return replace(
        log, **{x: getattr(log, x)[kept] for x in ("times", "inputs", "outputs", "truth")}, scored=None
    )


@pytest.mark.parametrize(
    ("name", "platform"),
    [("car", "car"), ("navigation", "plane"), ("navigation", "walk"), ("navigation", "drone")],
)
def test_a_clean_log_draws_no_warning(name, platform):
    sensors = ("position", "velocity", "barometer", "magnetometer")
    for log in journeys(3, platform=platform, imu_noise=(0.2, 3), fix_sd=(0.03, 2), sensors=sensors, seed=42):
        estimate, lines = judged(name, log)
        trusted = estimate.health.trusted
        assert not lines and trusted[trusted.cummax(0).values].double().mean() > 0.95


@both
def test_a_frozen_imu_is_a_gap(name):
    log = with_fault(drive(), faults.frozen_imu, 70, 100)
    estimate, lines = judged(name, log)
    assert times(lines, "the IMU was stuck") == pytest.approx((70, 100), abs=0.5)
    assert not wrong(estimate, log)[1500:].any() and distances(estimate, log)[1500:].max() < 5
    assert estimate.health.trusted[-1] and errors(estimate, log)[0][-1, :3].norm().rad2deg() < 3


@pytest.mark.parametrize("zeros", [False, True])
def test_so_it_is_for_attitude(zeros):
    (log,), eqf = simulate_imu(duration=30.0, dt=0.01), load("attitude").double()
    eqf.health, inputs = Health(), log.inputs.clone()
    inputs[1000:2000] = 0 if zeros else inputs[1000].clone()
    with torch.no_grad():
        estimate = eqf(log.times, inputs, log.outputs, keep=("state", "covariance", "observer", "health"))
    assert times(told(eqf, log, estimate), "the IMU was stuck") == pytest.approx((10, 20), abs=0.5)
    assert not estimate.health.trusted[1070:2000].any() and estimate.health.trusted[:1000].all()
    assert estimate.covariance[1990, 0, 0] > 100 * estimate.covariance[990, 0, 0]
    assert 2 * (estimate.state[-1, :4] @ log.truth[-1]).abs().acos().rad2deg() < 5


@both
def test_a_frozen_fix_is_an_outage(name):
    log = with_fault(drive(), faults.frozen_fix, 70, 100)
    estimate, lines = judged(name, log)
    assert times(lines, "gnss was stuck") == pytest.approx((71, 100), abs=2)
    hidden = run(name, without_gnss(log, 70.2, 100))
    assert torch.allclose(estimate.state, hidden.state, atol=1e-6)


@both
def test_a_parked_receiver_that_holds_its_fix_is_no_fault(name):
    log = drive()
    outputs, standing = log.outputs.clone(), log.truth[:, 7:].norm(dim=1) < 0.3
    fixed = outputs[:, 0].isfinite().nonzero()[:, 0]
    for before, row in zip(fixed[:-1][standing[fixed[1:]]], fixed[1:][standing[fixed[1:]]], strict=True):
        outputs[row] = outputs[before]
    assert standing[400:].sum() > 60 and not judged(name, replace(log, outputs=outputs))[1]


def test_with_a_clipped_accelerometer_the_height_follows_the_fixes():
    log = with_fault(drive(rate=50.0, duration=120.0), faults.clipped_vibration, 60, 90)
    estimate, lines = judged("navigation", log)
    assert times(lines, "the IMU was clipped") == pytest.approx((61, 91), abs=3)
    assert errors(estimate, log)[0][500:, 8].abs().max() < 8 and estimate.health.trusted[-1]


def test_a_height_that_stays_behind_is_outvoted_by_the_barometer_and_the_imu():
    log = drive(
        platform="walk", rest=200.0, duration=60.0, any_mounting=False, sensors=("position", "barometer")
    )
    lift = 20.0 * ((log.times > 20) & (log.times <= 25))
    climb = (lift / 20).cumsum(0)
    height = ((climb - lift / 40) / 20).cumsum(0)
    log.inputs[:, 5] += lift
    log.truth[:, 2] += height
    raw_columns(log.outputs)["barometer"][:, 0] += height
    estimate, lines = judged("navigation", log)
    assert times(lines, "gnss height disagreed with the other sensors") == pytest.approx((21, 60), abs=1.5)
    assert height[-1] > 3000 and errors(estimate, log)[0][200:, 8].abs().max() < 10


@both
@pytest.mark.parametrize("end", [90, 181])
def test_fixes_that_leap_are_named_and_the_deviation_owns_to_the_leap(name, end):
    log = edited(drive(), 70, end, fix_fine=3e-4)
    estimate, lines = judged(name, log)
    assert times(lines, "gnss disagreed with the IMU") == pytest.approx((70, 95 if end < 100 else 75), abs=1)
    assert misled(estimate, log, 70) == 0 and estimate.health.resets[-1] == 1 + (end < 100)
    assert (errors(estimate, log)[1][-1, 6] < 2) == (end < 100)


@both
def test_a_step_in_the_clock_is_not_trusted(name):
    log = drive()
    log = replace(
        log, outputs=torch.where((log.times > 90)[:, None], log.outputs.roll(18 * 20, 0), log.outputs)
    )
    estimate, lines = judged(name, log)
    assert times(lines, "gnss disagreed with the IMU")[0] == pytest.approx(90, abs=1)
    assert not estimate.health.trusted[log.times > 93].any()


@pytest.mark.parametrize("degrees", [30, 90])
def test_a_car_finds_the_mounting_of_an_imu_that_was_turned(degrees):
    log = drive(any_mounting=False, duration=240.0)
    turn, later = about_vertical(torch.tensor(np.radians(degrees))), log.times > 90
    log.inputs[later] = ROTATIONS.rotate(
        ROTATIONS.inverse(turn), log.inputs[later].reshape(-1, 2, 3)
    ).flatten(1)
    log.truth[later, 3:7] = ROTATIONS.compose(log.truth[later, 3:7], turn)
    estimate = run("car", log)
    forward = last(estimate, "wheels.direction")
    assert -torch.atan2(forward[1], forward[0]).rad2deg() == pytest.approx(degrees, abs=3)
    assert not estimate.health.trusted[later].all() and misled(estimate, log, 90) <= 3


def test_a_standstill_in_an_outage_may_be_steady_motion():
    """A ferry: its IMU reads what one at rest does."""
    log = drive(rest=2000.0, duration=900.0, rate=10.0, imu_noise=2.0)
    north = 3.0 * log.times / 111_200
    raw_columns(log.outputs)["fix_fine"][:, 0] += north
    log.truth[:, 0] += north
    log = without_gnss(log, 100, 901)
    error, deviation = errors(run("navigation", log), log)
    assert (error[:, 6:8].abs() < 4 * deviation[:, 6:8])[50:].all()


@both
@pytest.mark.parametrize("pause", [30.0, 1200.0, 3 * 86_400.0])
def test_it_starts_again_after_a_pause_in_which_it_moved(name, pause):
    log = drive()
    log = rows(log, (log.times < 60) | (log.times >= 90))
    log = replace(log, times=log.times + (pause - 30) * (log.times >= 90))
    estimate = run(name, log)
    assert distances(estimate, log)[1300:].max() < 5 and estimate.health.resets[-1] >= 1
    assert estimate.health.trusted[-1] and misled(estimate, log, 60) == 0


def test_a_gap_of_days_takes_no_more_steps_than_one_of_an_hour():
    for eqf in (preset("navigation"), load("attitude")):
        assert eqf._model().bridged(torch.tensor(3 * 86_400.0)) < 3600


@both
@pytest.mark.parametrize("age", [0.5, 0.6])
def test_a_fix_that_states_its_age_is_as_good_as_one_on_time(name, age):
    log = drive(fix_rate=1.0)
    late = log.outputs.roll(round(20 * age), 0)
    late[:20] = torch.nan
    raw_columns(late)["fix_age"].add_(age)
    prompt, aged = (
        distances(run(name, x), log)[600:].square().mean().sqrt() for x in (log, replace(log, outputs=late))
    )
    assert aged < 1.3 * prompt


def test_a_compass_that_is_turned_is_named():
    log, eqf = drive(any_mounting=False, sensors=("position", "magnetometer")), preset("navigation")
    field = raw_columns(log.outputs)["magnetometer"]
    field.copy_(ROTATIONS.rotate(about_vertical(torch.tensor(-np.pi / 2).double()), field))
    reporter, estimate = reporter_of(eqf.system)(eqf), run("navigation", log)
    reporter.begin(reporter.prepare(log))
    reporter.add(log, estimate)
    (line,) = reporter._doubts()
    assert float(re.match(r"magnetometer.mounting has come to \S+ \S+ ([\d.]+)°", line)[1]) == pytest.approx(
        90, abs=8
    )
    assert not (wrong(estimate, log) & estimate.health.trusted).any()


def test_a_compass_with_iron_is_left_out():
    log, eqf = drive(any_mounting=False, sensors=("position", "magnetometer")), preset("navigation")
    reporter = reporter_of(eqf.system)(eqf)
    assert torch.equal(reporter.prepare(log).outputs.isnan(), log.outputs.isnan())
    with pytest.warns(RecordingWarning, match="iron that moves with it"):
        prepared = reporter.prepare(edited(log, 0, 181, magnetometer=torch.tensor([10, 25, 0])))
    assert raw_columns(prepared.outputs)["magnetometer"].isnan().all()
