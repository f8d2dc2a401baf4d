"""A model fitted to a log whose true numbers are known."""

import json
import math
import re
from dataclasses import replace

import numpy as np
import pytest
import torch
import yaml

from eqf_torch import load
from eqf_torch.fitting.draws import Piece
from eqf_torch.fitting.judge import Judge
from eqf_torch.fitting.thinning import thinned
from eqf_torch.models import Imu, Position, compose
from eqf_torch.recordings import simulate_model
from tests.fitting.scenes import TRUE, fitted, fitter, flight


@pytest.mark.parametrize(
    ("name", "within"),
    [
        ("delay", 0.005),
        ("lever_arm", 0.05),
        ("mounting", 0.02),
        ("position_noise", 0.004),
        ("orientation_noise", 0.001),
    ],
)
def test_it_finds_what_it_was_not_told(name, within):
    entry = fitted().calibration[f"slam.{name}"]
    miss = np.abs(np.subtract(entry.value, TRUE[name]))
    assert entry.determined and (miss < within).all() and (miss < 3.5 * np.array(entry.error)).all()


def test_the_filter_starts_from_those_estimates_and_the_first_is_untouched():
    fit, slam = fitted(), fitted().filter.system.sensors["slam"]
    assert fit.improved and slam["delay"].item() == pytest.approx(fit.calibration["slam.delay"].value)
    assert slam["lever_arm"].tolist() == pytest.approx(fit.calibration["slam.lever_arm"].value)
    assert not fitter().start.system.sensors["slam"]["lever_arm"].any()


def test_what_the_log_cannot_show_stays_at_its_prior_and_is_marked():
    entry = fitted().calibration["motion.gyro_wander"]  # it has no gaps
    assert not entry.determined and entry.value == pytest.approx(Imu()["gyro_wander"].item())
    assert entry.error > entry.value and "motion.gyro_wander" in str(fitted()).splitlines()[-1]


def test_a_correlated_error_is_not_taken_for_a_tiny_white_one():
    assert "slam.error_sd" not in fitted().calibration
    fit = fitter()([flight(1, error={"sd": [0.5] * 3 + [1e-5] * 3, "time": 30.0})])
    assert 0.2 < np.mean(fit.calibration["slam.error_sd"].value[:3]) < 1.2
    assert fit.calibration["slam.position_noise"].value < 0.06


def test_a_filter_that_is_right_already_is_not_made_worse():
    """The judge is asked about a candidate whose noise is wrong."""
    subject, spans = fitter().subject, [Piece.of(flight(2))]
    fitted()
    subject.eqf.load_state_dict(fitted().filter.state_dict(), strict=False)
    judge = Judge(subject.eqf, spans, subject.hidden(), subject.outage(spans), seed=0)
    start = judge.trial()
    subject.system.motion.parameter("acc_noise").start_at(3.0)
    best, verdict = judge.choice(start, [judge.trial()])
    assert best is None and "unchanged" in verdict


def test_its_folder_holds_the_filter_and_the_calibration(tmp_path):
    fit = fitted()
    fit.save(tmp_path)
    calibration = json.loads((tmp_path / "calibration.json").read_text(encoding="utf-8"))
    assert calibration["slam.delay"] == fit.calibration["slam.delay"]._asdict()
    assert calibration["slam.delay"]["unit"] == "s" and calibration["motion.gyro_noise"]["unit"] == "deg/√h"
    kalibr, motion = yaml.safe_load((tmp_path / "imu.yaml").read_text()), fit.filter.system.motion
    assert kalibr["gyroscope_noise_density"] == pytest.approx(motion["gyro_noise"].item(), rel=1e-3)
    assert kalibr["accelerometer_random_walk"] == pytest.approx(motion["acc_bias_walk"].item(), rel=1e-3)
    assert calibration["motion.gyro_noise"]["value"] == pytest.approx(
        math.degrees(motion["gyro_noise"].item()) * 60
    )
    assert kalibr["update_rate"] == 25

    for source, tolerance in ((tmp_path, 1e-12), (tmp_path / "model.yaml", 1e-3)):
        system = load(source).system
        system.mount()  # as reading a log does
        assert system.chart_names == fit.filter.system.chart_names
        for name, part in system.components.items():
            for key in part.numbers:
                torch.testing.assert_close(
                    part[key], fit.filter.system.components[name][key], rtol=tolerance, atol=1e-9
                )


def test_of_a_long_log_it_takes_a_span_of_bounded_rows():
    one = flight(duration=200.0)
    long = replace(
        one,
        times=torch.arange(20 * len(one)).double() / 25,
        inputs=one.inputs.repeat(20, 1),
        outputs=one.outputs.repeat(20, 1),
    )
    rows = fitter().subject.rows(long)
    (coarse,), (fine,), _ = fitter()._spans([long], rows)
    assert rows < len(coarse.recording) < 2.5 * rows and len(fine.recording) < 6 * rows


@torch.no_grad()
def test_a_thinned_log_keeps_its_readings_its_gaps_and_what_the_imu_measured():
    eqf = compose(Imu(), {"mocap": Position()})
    run = simulate_model(eqf.system, platform="car", duration=20.0, rate=200.0, sensor_rate=2.0)
    kept = (run.times < 8) | (run.times > 9)
    run = replace(run, times=run.times[kept], inputs=run.inputs[kept], outputs=run.outputs[kept], truth=None)
    thin = thinned(eqf, run, 300)
    read = [x.outputs.isfinite().all(1) for x in (run, thin)]
    assert len(thin) < 350 and torch.equal(run.times[read[0]], thin.times[read[1]])
    assert thin.times.diff().max() == run.times.diff().max() and thin.times.diff().sort().values[-2] < 0.11
    sums = [(x.inputs[1:] * x.times.diff()[:, None]).sum(0) for x in (run, thin)]
    torch.testing.assert_close(*sums, rtol=1e-3, atol=0.02)


def test_no_noise_is_called_determined_if_its_error_exceeds_it():
    noises = [x for name, x in fitted().calibration.items() if name.endswith("noise")]
    assert {x.determined for x in noises} == {True, False}
    assert all(np.less(x.error, x.value).any() for x in noises if x.determined)
    assert re.search(r"miss of slam after an outage goes from [\d.]+ to [\d.]+ m", fitted().verdict)
