"""The loss and the score that hide a sensor."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy import stats

from eqf_torch import Delay, EqF, Sensor, System
from eqf_torch.groups import Euclidean
from eqf_torch.recordings import Recording, simulate_system
from eqf_torch.systems import Bearing2D, Joint, Linear
from eqf_torch.training import (
    Batch,
    Drift,
    FilterTraining,
    OutageError,
    Outages,
    RecordingData,
    StateError,
    WeightedSum,
    evaluate,
)
from eqf_torch.training.batch import Stretch
from tests.cli.train.helpers import small_run
from tests.filter.models.test_devices import WithoutFloat64, stand_in
from tests.training.scenes import fit, noisy, paper_filter

MODEL = [[0.0, 1.0], [0.0, 0.0]], [[0.0], [1.0]], [[1.0, 0.0], [0.0, 1.0]]
OUTAGES = Outages(["output *"], length=1.0, period=3.0, first=2.0, runs=2, scored="output 0")
KEEP = {"state", "covariance"}


class Cart(Linear):
    def miss(self, state, output, context):
        return state[:, :1] - output[:, :1]

    def miss_covariance(self, state, covariance):
        return covariance[:, :1, :1]


def cart(kind=Linear, input_gain=1e-2):
    return EqF(kind(*MODEL), 1e-8, output_covariance=[1e-2, 1e-2], input_gain=input_gain).double()


def drives(runs=1, duration=9.0, seed=0):
    levels = {"input_noise": 0.1, "output_noise": 0.1 / 8**0.5, "dropouts": 0.3}
    return simulate_system(Linear(*MODEL), runs, duration=duration, dt=0.125, seed=seed, **levels)


EQF, LOGS = cart(), [drives()[0], drives(duration=5.5, seed=1)[0]]


@torch.no_grad()
def by_hand(log):
    """For each outage: whether it is whole, the errors, and their variances."""
    times = log.times.numpy()
    for first in (2.0, 3.5):
        spans = [
            (start, (times >= start) & (times < start + 1)) for start in np.arange(first, times[-1] + 0.01, 3)
        ]
        outputs = log.outputs.clone()
        outputs[np.any([rows for _, rows in spans], 0)] = torch.nan
        estimate = EQF(log.times, log.inputs, outputs, log.origin, keep=KEEP)
        for start, rows in spans:
            rows = torch.tensor(rows) & log.outputs[:, 0].isfinite()
            errors = (estimate.state - log.outputs)[rows, 0].numpy()
            yield start + 1 <= times[-1], errors, estimate.covariance[rows, 0, 0].numpy()


def loss_of(loss, eqf, logs, **options):
    batch = Batch.of([Stretch(log) for log in logs], eqf).hiding(loss.outages, eqf, **options)
    return loss(*batch.run(eqf, KEEP))


def test_the_loss_and_the_drift_are_those_of_runs_made_by_hand():
    outages = [list(by_hand(log)) for log in LOGS]
    expected = [np.sqrt(np.mean(np.concatenate([e for _, e, _ in own]) ** 2)) for own in outages]
    assert loss_of(OutageError(OUTAGES, "rms"), EQF, LOGS).tolist() == pytest.approx(expected, rel=1e-9)
    ends = [errors[-1] for own in outages for whole, errors, _ in own if whole]
    assert len(ends) == 7
    blind = [replace(log, truth=None) for log in LOGS]
    found = evaluate(EQF, blind, {"drift": Drift(OUTAGES), "nis": None, "log_likelihood": None})
    assert found["drift"] == pytest.approx(np.sqrt(np.mean(np.square(ends))), rel=1e-9)


def test_a_system_can_say_how_far_it_is_from_a_row_and_how_far_it_should_be():
    _, errors, variances = (np.hstack(part) for part in zip(*by_hand(LOGS[0]), strict=True))
    expected = abs(errors).mean() - 0.5 * stats.norm.logpdf(errors, scale=variances**0.5).mean()
    found = loss_of(OutageError(OUTAGES, "absolute", honesty=0.5), cart(Cart), LOGS[:1])
    assert found.item() == pytest.approx(expected, rel=1e-9)


def test_random_outages_cover_all_but_the_start_and_hide_only_what_is_named():
    torch.manual_seed(0)
    log = replace(LOGS[0], outputs=LOGS[0].outputs.nan_to_num())
    shown = Batch.of([Stretch(log)] * 200, EQF).hiding(
        replace(OUTAGES, sensors="output 0"), EQF, at_random=True
    )
    share = shown.outputs.isnan().double().mean((0, 1))
    assert not share[:, 1].any() and not share[log.times < 2].any()
    assert (share[log.times > 3, 0] - 1 / 3).abs().max() < 0.07


@pytest.mark.parametrize("windows", [{}, {"window": 3.0, "carry": True}])
def test_training_without_truth_lowers_the_true_error(windows):
    eqf, unseen = cart(input_gain=100.0), drives(8, seed=9)
    before = evaluate(eqf, unseen)["rmse"]
    data = RecordingData([replace(log, truth=None) for log in drives(10)], batch_size=2, **windows)
    fit(FilterTraining(eqf, OutageError(OUTAGES), lambda p: torch.optim.Adam(p, lr=0.4)), data, 4)
    assert evaluate(eqf, unseen)["rmse"] < 0.75 * before


def test_landmarks_score_alike_apart_and_joined_and_beside_a_loss_with_truth():
    loss = WeightedSum(
        a=OutageError(Outages(length=0.1, period=0.2, first=0.1, runs=2), "squared"), b=StateError()
    )
    logs = [noisy(1, duration=0.4)[0]]
    apart = [loss_of(term, paper_filter(backend="eager"), logs) for term in (loss, loss.terms[0][1])]
    joined = loss_of(loss, paper_filter(Joint(Bearing2D(), 2), backend="eager"), logs)
    # A joint filter's row holds both landmarks, so its square is the sum and not the mean.
    torch.testing.assert_close(joined, apart[0] + apart[1])


def test_a_run_closes_with_the_drift(tmp_path, capsys):
    with pytest.raises(SystemExit):
        small_run(tmp_path, "loss=outage")
    assert "the outages start after 60 s" in capsys.readouterr().err
    schedule = [f"loss.outage.outages.{key}" for key in ("first=0.3", "length=0.2", "period=0.5")]
    results = small_run(tmp_path, "loss=outage", *schedule)
    assert results["learned"]["drift"] < results["baseline"]["drift"] and "drift" in capsys.readouterr().out


def test_mistakes_are_named():
    with pytest.raises(ValueError, match="'gnss'; choose from output 0, output 1"):
        loss_of(OutageError(Outages("gnss")), EQF, LOGS)
    with pytest.raises(ValueError, match="length < period"):
        Outages(length=90.0)
    with pytest.raises(ValueError, match=r"Linear\.miss_covariance"):
        loss_of(OutageError(OUTAGES, honesty=1.0), EQF, LOGS)
    with pytest.raises(ValueError, match="the same outages"):
        WeightedSum(a=OutageError(OUTAGES), b=OutageError(Outages()))


def test_a_hidden_reading_is_compared_as_the_filter_would_compare_it():
    class Wheel(System):
        def __init__(self):
            super().__init__(Euclidean(1), [0.0], 1, [Sensor("angle", 1, angle=True)])

        def act(self, element, state):
            return state + element

        def dynamics(self, state, input):
            return input

        def output(self, state, context, input, time):
            return state + input * time

    times = torch.arange(12, dtype=torch.float64)[:, None] / 10
    late = (8 * (times - 0.2) + torch.pi) % (2 * torch.pi) - torch.pi
    log = Recording(times[:, 0], 4 + 0 * times, late, origin=0 * times[0])
    eqf = EqF(Wheel(), 1.0, output_covariance=1.0, delay=Delay(0.2), backend="eager").double()
    assert loss_of(OutageError(Outages(length=0.5, period=1.0, first=0.0, runs=2), "rms"), eqf, [log]) < 1e-9


def test_a_batch_and_its_loss_need_no_float64_on_the_filters_device():
    loss = WeightedSum(a=OutageError(OUTAGES, honesty=0.5), b=StateError())
    expected = loss_of(loss, cart(Cart).float(), LOGS)
    with WithoutFloat64():
        found = loss_of(loss, cart(Cart).float().to(stand_in()), LOGS)
    assert found.device.type == "lazy"
    torch.testing.assert_close(found.cpu(), expected)
