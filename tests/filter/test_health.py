"""The health monitor on a filter of one's own: a cart whose push is known, with two sensors of its position."""

from functools import cache

import numpy as np
import pytest
import torch
from scipy import stats

from eqf_torch import EqF, FirstMeasurement, Health, Live, load, save
from eqf_torch.filter.health.innovations import chi_square
from eqf_torch.reports.findings import Findings, Words
from eqf_torch.systems import Direction, Linear

STEP, NOISE = 0.1, 0.1
TIMES = torch.arange(3000).double() * STEP
DURING = (TIMES >= 100) & (TIMES < 140)


def cart(**parts):
    system = Linear([[0, 1], [0, 0]], [[0], [1]], [[1, 0], [1, 0]])
    return EqF(
        system, [1e-12, 1e-4], output_covariance=NOISE**2, interpolation="hold", gate=7.0, **parts
    ).double()


@cache
def monitored():
    return cart(health=Health())


def drive(runs=(), seed=0):
    draw = torch.Generator().manual_seed(seed)

    def normal(size):
        return torch.randn(*runs, len(TIMES), size, generator=draw, dtype=torch.float64)

    push = TIMES.cos()[:, None] + 0.1 * normal(1)
    felt = (push + (1e-4 / STEP) ** 0.5 * normal(1)).roll(1, -2) * (TIMES > 0)[:, None]
    speed = (felt * STEP).cumsum(-2)
    return push, ((speed - felt * STEP / 2) * STEP).cumsum(-2) + NOISE * normal(2), normal(1)[..., 0]


def health(inputs, outputs):
    return monitored()(TIMES, inputs, outputs).health


def seconds(flags):
    return TIMES[flags][[0, -1]].tolist()


def test_healthy_sensors_raise_no_alarm_though_some_readings_are_outliers():
    inputs, outputs, chance = drive((40,))
    clean = health(inputs, outputs)
    for own in clean.sensors.values():
        assert own.nis[:, 300:].mean() == pytest.approx(1, abs=0.03)
        assert own.correlation[:, 300:].mean().abs() < 0.03
    outputs[..., 1] += 50 * (chance > 2)
    spoilt = health(inputs, outputs)
    assert clean.trusted.all() and spoilt.trusted[:, 50:].all()
    assert torch.equal(
        spoilt.sensors["output 1"].rejected[:, -1],
        (chance > 2)[:, :].sum(1).double() - (chance[:, 0] > 2) * 1,
    )
    assert (spoilt.sensors["output 1"].readings[:, -1] == len(TIMES)).all()


def test_a_noisy_sensor_is_named_with_its_times_and_trusted_again():
    inputs, outputs, noise = drive()
    outputs[:, 1] += 20 * NOISE * noise * DURING
    found = health(inputs, outputs)
    first, last = seconds(~found.trusted)
    # The evidence stops at three times the threshold, and each good second takes ln 3 - 1/9 from it.
    assert 100 < first < 103 and last == pytest.approx(140 + 3 * 13.8 / 0.987, abs=2)
    assert found.sensors["output 1"].too_large.any() and not found.sensors["output 0"].too_large.any()
    findings = Findings(Words())
    for rows in (slice(0, 1200), slice(1200, None)):
        findings.add(TIMES[rows], _sliced(found, rows))
    (line,) = findings.faults()
    begin, end = (float(word) for word in line.split() if word[0].isdigit() and "." in word)
    assert line.startswith("output 1 disagreed with the input") and "Either may be wrong" in line
    assert begin == pytest.approx(100, abs=1.5) and end == pytest.approx(140, abs=1)


def _sliced(status, rows):
    sensors = {name: x._make(field[rows] for field in x) for name, x in status.sensors.items()}
    return status._make(
        [
            status.trusted[rows],
            status.resets[rows],
            status.input._make(x[rows] for x in status.input),
            sensors,
        ]
    )


def test_an_offset_too_small_for_the_test_of_size_is_found_by_that_of_whiteness():
    inputs, outputs, _ = drive()
    outputs[:, 1] += 5.2 * NOISE * DURING  # the estimate lies between the two
    found = health(inputs, outputs)
    for own in found.sensors.values():
        assert own.correlated[1390] and not own.too_large.any() and own.correlation[1390] > 0.7
    assert not found.trusted[1390] and found.trusted[-1]


def test_a_stuck_or_clipped_sensor_is_told_from_one_that_is_coarse():
    inputs, outputs, _ = drive()
    coarse, stuck = (outputs / NOISE).round() * NOISE, outputs.clone()
    stuck[DURING, 1] = stuck[1000, 1].clone()
    assert health(inputs, coarse).trusted.all()
    first, last = seconds(health(inputs, stuck).sensors["output 1"].stuck)
    assert 100 < first < 106 and last == pytest.approx(139.9)
    limit = outputs[:, 1].abs().quantile(0.6)
    clipped = (
        health(inputs, torch.stack([outputs[:, 0], outputs[:, 1].clamp(-limit, limit)], 1))
        .sensors["output 1"]
        .clipped
    )
    assert clipped.any() and (outputs[clipped, 1].abs() >= limit).all()


def test_an_input_that_repeats_is_a_fault_only_if_the_sensors_disagree():
    inputs, outputs, _ = drive()
    inputs[DURING] = inputs[1000].clone()
    first, last = seconds(health(inputs, outputs).input.stuck)
    assert 100 < first < 108 and last == pytest.approx(139.9)
    inputs = (
        torch.randn(len(TIMES), 1, generator=torch.Generator().manual_seed(0)).double()
        * 1e-3
        * (TIMES < 50)[:, None]
    )
    at_rest = health(inputs, NOISE * drive()[2][:, None] * torch.tensor([1, -1]))
    assert at_rest.trusted.all() and not at_rest.input.stuck.any()


def test_each_reset_is_counted():
    eqf = EqF(
        Direction(),
        1e-6,
        output_covariance=1e-4,
        gate=5.0,
        origin=FirstMeasurement(patience=3),
        health=Health(),
    ).double()
    eqf.backend, outputs = "eager", torch.eye(3).double()[[0] * 6 + [1] * 6]
    found = eqf(TIMES[:12], torch.zeros(12, 3), outputs)
    assert found.health.resets.tolist() == [0] * 9 + [1] * 3
    assert torch.allclose(found.state[-1], outputs[-1]) and not found.health.trusted[9]


def test_it_changes_no_estimate_and_no_gradient():
    inputs, outputs, _ = drive()
    results = []
    for eqf in (cart(), monitored()):
        estimate = eqf(TIMES, inputs, outputs)
        results.append([estimate.state, *torch.autograd.grad(estimate.log_likelihood, eqf.state_gain.change)])
    torch.testing.assert_close(*results, rtol=1e-10, atol=1e-12)


def test_chunks_steps_live_and_a_stored_filter_agree(tmp_path):
    inputs, outputs, noise = drive()
    outputs[20:, 1] += 30 * NOISE * noise[20:]
    rows, (whole, eqf) = 80, (health(inputs, outputs), monitored())
    save(eqf, tmp_path / "filter.pt")
    live, belief = Live(load(tmp_path / "filter.pt")), eqf(TIMES[:10], inputs[:10], outputs[:10]).belief
    for k in range(rows):
        live.step(float(TIMES[k]), inputs[k], outputs[k])
        if k >= 10:
            belief = (stepped := eqf.step(TIMES[k], inputs[k], outputs[k], belief)).belief
    assert whole.sensors["output 1"].too_large[rows - 1]
    for one in (live.estimate.health, stepped.health):
        np.testing.assert_allclose(
            one.sensors["output 1"], [x[rows - 1] for x in whole.sensors["output 1"]], 1e-9
        )


def test_a_monitor_may_be_added_and_taken_away_between_samples():
    (inputs, outputs, _), eqf = drive(), cart(backend="eager")
    estimate = eqf(TIMES[:3], inputs[:3], outputs[:3])
    with pytest.raises(AttributeError, match=r"eqf.health = Health\(\)"):
        estimate.health  # noqa: B018
    eqf.health = Health()
    estimate = eqf.step(TIMES[3], inputs[3], outputs[3], estimate.belief)
    assert estimate.health.sensors["output 0"].readings == 1
    eqf.health = None
    state = eqf.step(TIMES[4], inputs[4], outputs[4], estimate.belief).state
    assert torch.allclose(state, eqf(TIMES[:5], inputs[:5], outputs[:5]).state[-1])


@pytest.mark.parametrize("dof", [1, 2, 6])
@pytest.mark.parametrize("tail", [1e-2, 1e-6])
def test_a_threshold_is_never_passed_much_more_often_than_it_says(dof, tail):
    assert tail / 10 < stats.chi2.sf(chi_square(dof, tail), dof) < 1.05 * tail


@pytest.mark.parametrize(
    "setting", [{"false_alarm": 0}, {"false_alarm": 2}, {"tolerance": -1}, {"span": np.nan}]
)
def test_a_bad_setting_is_named(setting):
    with pytest.raises(ValueError, match=next(iter(setting))):
        Health(**setting)
