"""Between readings the presets move only the estimate, and lose nothing by it."""

from dataclasses import replace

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


def test_the_drift_is_that_of_a_filter_that_does_not_wait():
    every_row = load("navigation").requires_grad_(False)
    every_row.integrator, drifts = replace(every_row.integrator, covariance_step=0.0), []
    for journey in journeys(3, rate=100.0, duration=80.0):
        journey = without_gnss(journey, 60, 80.5)
        plain = every_row(journey.times, journey.inputs, journey.outputs, keep="state")
        drifts.append([distances(x, journey)[-1] for x in (run("navigation", journey), plain)])
    waits, plain = torch.tensor(drifts).T
    torch.testing.assert_close(waits, plain, rtol=0.05, atol=0.1)


def test_a_model_file_sets_the_step():
    assert Imu(covariance_step=0).option("covariance_step") == 0
    for bad in (-1, "soon", torch.nan):
        with pytest.raises(ValueError, match=r"covariance_step is .*give a number, not below zero"):
            Imu(covariance_step=bad)
