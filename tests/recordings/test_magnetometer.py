"""The fit of hard and soft iron, against the iron that was put in."""

from dataclasses import replace

import pytest
import torch
from torch.testing import assert_close

from eqf_torch.recordings import calibrate_magnetometer, simulate_imu
from tests.systems.attitude.logs import car, turntable
from tests.systems.attitude.test_preset import errors, mean_score, preset, real, with_magnet

HARD = torch.tensor([28.0, -20.0, 20.0], dtype=torch.float64)
SOFT = torch.tensor([[1.15, 0.06, -0.04], [0.02, 0.9, 0.05], [-0.04, 0.05, 1.0]], dtype=torch.float64)


def with_iron(log, soft=SOFT):
    return replace(log, outputs=log.outputs @ soft.T + HARD)


def fit(log):
    return calibrate_magnetometer(log, preset())


@pytest.mark.parametrize("unit", [1.0, 1e-6])
def test_it_finds_the_iron_in_any_unit(unit):
    (clean,) = simulate_imu(rest=3.0, gyro_bias=0.1)
    log = replace(clean, outputs=with_iron(clean).outputs * unit)
    found = fit(log)
    assert_close(found.offset / unit, HARD, atol=0.5, rtol=0)
    assert_close(found.matrix, SOFT.inverse() * SOFT.det() ** (1 / 3), atol=0.015, rtol=0)
    assert (errors(found(log)) - errors(clean))[500:, 0].abs().max() < 0.3


def test_a_passing_magnet_and_missing_readings_do_not_spoil_it():
    log = with_iron(with_magnet(simulate_imu(rest=3.0)[0], 20, 32, [30, 0, 20]))
    log.outputs[::3], log.outputs[1::3] = torch.nan, 0
    found = fit(log)
    assert_close(found.offset, HARD, atol=1.0, rtol=0)
    assert found(log.outputs)[::3].isnan().all()
    assert not found(log.outputs)[1::3].any()


def test_a_car_gets_its_heading_from_level_turns():
    log = with_iron(car())
    assert errors(log)[:, 1].mean() > 20
    assert errors(fit(log)(log))[:, 1].mean() < errors(car())[:, 1].mean() + 2


def attached_later():
    (log,) = simulate_imu(rest=3.0)
    return replace(log, outputs=log.outputs + (log.times > 18)[:, None] * HARD)


def swapped():
    (log,) = simulate_imu()
    return replace(log, outputs=log.outputs[:, [1, 2, 0]])


@pytest.mark.parametrize(
    ("make", "reason"),
    [
        (lambda: with_iron(turntable(0, 0)), "turns too little"),
        (lambda: with_iron(simulate_imu(turn_rate=0.02)[0]), "turns too little"),
        (lambda: simulate_imu()[0], "as steady without"),
        (lambda: simulate_imu(field=None)[0], "no magnetometer"),
        (lambda: simulate_imu(duration=0.5)[0], "too few"),
        (attached_later, "only a part"),
        (swapped, "axes"),
    ],
)
def test_without_a_fit_it_changes_nothing_and_says_why(make, reason):
    log = make()
    found = fit(log)
    assert reason in found.refusal
    assert_close(found(log).outputs, log.outputs, rtol=0, atol=0, equal_nan=True)


def test_it_undoes_hard_iron_on_broad():
    trials = [with_iron(trial, torch.eye(3, dtype=torch.float64)) for trial in real("broad")[:5]]
    assert mean_score([fit(trial)(trial) for trial in trials])["total"] < 2.5
