"""Between readings the presets move only the estimate, and lose nothing by it."""

from dataclasses import replace
from functools import cache

import pytest
import torch

from eqf_torch import load
from eqf_torch.models import Imu
from tests.presets.scenes import distances, errors, journeys, preset, run, without_gnss


@pytest.mark.parametrize(("name", "seconds"), [("navigation", 0.1), ("car", 0.25)])
def test_at_100_hz_the_covariance_waits_and_still_covers_the_error_in_an_outage(name, seconds):
    (fast,) = journeys(rate=100.0, duration=80.0, seed=3)
    estimate = run(name, fast := without_gnss(fast, 60, 80.5))
    assert preset(name).integrator.covariance_step == seconds

    moved = (estimate.covariance.diff(dim=0) != 0).flatten(1).any(1)[6000:]
    assert 1 / seconds <= moved.sum() / 20 <= 11
    assert (estimate.state.diff(dim=0) != 0).any(1)[6000:].all()
    error, deviation = errors(estimate, fast)
    assert (error / deviation)[3000:].abs().max() < 4


@cache
def every_row():
    eqf = load("navigation").requires_grad_(False)
    eqf.integrator = replace(eqf.integrator, covariance_step=0.0)
    return lambda journey: eqf(journey.times, journey.inputs, journey.outputs, keep=("state", "covariance"))


def test_the_drift_is_that_of_a_filter_that_does_not_wait():
    drifts = []
    for journey in journeys(3, rate=100.0, duration=80.0):
        journey = without_gnss(journey, 60, 80.5)
        drifts.append([distances(x, journey)[-1] for x in (run("navigation", journey), every_row()(journey))])
    torch.testing.assert_close(*torch.tensor(drifts).T, rtol=0.05, atol=0.1)


@pytest.mark.parametrize("rows", [8, 17, 53])
def test_the_noise_of_a_gap_in_the_imu_is_not_lost_between_two_steps(rows):
    (journey,) = journeys(rate=100.0, duration=61.0)
    journey.inputs[6001 : 6001 + rows] = torch.nan
    waits, plain = run("navigation", journey), every_row()(journey)
    latest = (waits.covariance[:6100].diff(dim=0) != 0).flatten(1).any(1).nonzero()[-1, 0] + 1
    deviations = (errors(estimate, journey)[1][latest, :6] for estimate in (waits, plain))
    torch.testing.assert_close(*deviations, rtol=0.05, atol=0)


def test_a_model_file_sets_the_step():
    assert Imu(covariance_step=0).option("covariance_step") == 0
    for bad in (-1, "soon", torch.nan):
        with pytest.raises(ValueError, match=r"covariance_step is .*give a number, not below zero"):
            Imu(covariance_step=bad)
