"""The attitude loss and metrics against hand-made errors, and fine-tuning from a CSV file."""

import math
from dataclasses import replace

import pytest
import torch

from eqf_torch import Estimate, load
from eqf_torch.groups import SO3
from eqf_torch.recordings import simulate_imu, write_csv
from eqf_torch.training import AttitudeCoverage, AttitudeLoss, AttitudeMetric, Batch
from eqf_torch.training.batch import Stretch
from tests.cli.train.helpers import results, train

ROTATIONS = SO3()
(LOG,) = simulate_imu(duration=2.0)


def erring(log, tilt, heading, deviation):
    """An estimate with these errors and this deviation on every axis, in degrees, and its batch."""
    eqf = load("attitude")
    turns = ROTATIONS.exp(torch.tensor([[0, 0, heading], [tilt, 0, 0]], dtype=torch.float64).deg2rad())
    truth, state = ROTATIONS.compose(turns[:, None], LOG.truth)
    log, state = replace(log, truth=truth), torch.nn.functional.pad(state, (0, 7))[None]
    covariance = math.radians(deviation) ** 2 * torch.eye(10, dtype=torch.float64).expand(1, len(log), 10, 10)
    belief = eqf(log.times[None, :1], log.inputs[:1], log.outputs[:1], keep=("state", "covariance")).belief
    return Estimate(eqf, {"state": state, "covariance": covariance}, belief), Batch.of([Stretch(log)], eqf)


def figure(metric, estimate, batch):
    values, mask = metric.samples(estimate, batch)
    return metric.summarise([values[mask]])


def test_metrics_measure_known_errors():
    case = erring(LOG, tilt=3.0, heading=4.0, deviation=1.8)
    found = [figure(AttitudeMetric(part), *case) for part in ("total", "heading", "inclination")]
    assert found == pytest.approx([5, 4, 3], rel=1e-3)
    assert figure(AttitudeCoverage(), *case) == pytest.approx(2 / 3)


@pytest.mark.parametrize("blind", [{"true_heading": False}, {"outputs": LOG.outputs * math.nan}])
def test_a_heading_that_cannot_be_known_is_left_out(blind):
    turned, straight = (erring(replace(LOG, **blind), 1.0, heading, 1.0) for heading in (120.0, 0.0))
    assert figure(AttitudeMetric(), *turned) == pytest.approx(1)
    assert figure(AttitudeCoverage(), *turned) == 1
    assert AttitudeLoss()(*turned).item() == pytest.approx(AttitudeLoss()(*straight).item())


def test_the_loss_is_least_for_honest_deviations():
    low, right, high = (AttitudeLoss()(*erring(LOG, 1.0, 1.0, deviation)) for deviation in (0.2, 1.0, 5.0))
    assert right < min(low, high)


def test_fine_tuning_on_a_csv_learns_the_sensors_latency(tmp_path):
    (log,) = simulate_imu(duration=40.0, dt=0.01, rest=2.0, turn_rate=2.0)
    late = replace(log[1:], inputs=log.inputs[:-1], outputs=log.outputs[:-1])
    write_csv(late, tmp_path / "log.csv", imu=True)
    options = f"data.root={tmp_path / 'log.csv'}", f"hydra.run.dir={tmp_path / 'run'}", "plots=false"
    train("experiment=attitude_finetune", *options)
    scores = results(tmp_path / "run")
    assert scores["learned"]["rmse"] < 0.5 * scores["baseline"]["rmse"]
    assert load(tmp_path / "run").frontend.readable()["latency"].item() == pytest.approx(0.01, abs=0.002)
