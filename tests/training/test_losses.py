from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy import stats
from torch.distributions import MultivariateNormal

from eqf_torch import EqF, FirstMeasurement, System
from eqf_torch.recordings import simulate_directions
from eqf_torch.systems import Bearing2D, Direction, Joint
from eqf_torch.training import Batch, ErrorMetric, InnovationNLL, StateError, TruthNLL, WeightedSum, evaluate
from eqf_torch.training.batch import Stretch
from tests.training.scenes import noisy, paper_filter

EQF = paper_filter()
KEEP = TruthNLL.keep | InnovationNLL.keep


def awkward():
    """Recordings that differ in length and landmarks, with gaps in the outputs and the truth."""
    first, second = noisy(1, dropouts=0.2)[0], noisy(1, landmarks=3, duration=0.6, seed=1)[0]
    truth, scored = first.truth.clone(), torch.ones(first.truth.shape[:2], dtype=torch.bool)
    truth[0, 5:9], scored[1, -3:] = torch.nan, False
    return [replace(first, truth=truth, scored=scored), second]


def loss_of(loss, recordings, eqf=EQF, warmup=0):
    estimate, batch = Batch.of([Stretch(recording, warmup) for recording in recordings], eqf).run(eqf, KEEP)
    return loss(estimate, batch)


@torch.no_grad()
def alone(recording, warmup=0):
    """The estimate without any batching, the errors that count, and where they are."""
    estimate = EQF(recording.times, recording.inputs, recording.outputs, keep=KEEP)
    counts = recording.truth.isfinite().all(-1) & estimate.started[..., 0]
    counts &= True if recording.scored is None else recording.scored
    counts[:, :warmup] = False
    return estimate, (estimate.state - recording.truth)[counts].numpy(), counts


@pytest.mark.parametrize(
    ("kind", "expected"),
    [
        ("squared", lambda d: np.mean(d**2)),
        ("rms", lambda d: np.linalg.norm(d) / len(d) ** 0.5),
        ("log_rms", lambda d: np.log(np.mean(d**2)) / 2),
        ("absolute", np.mean),
        ("log", lambda d: np.log(stats.gmean(1 + d))),
    ],
)
def test_state_error_of_a_padded_batch_is_that_of_each_recording_alone(kind, expected):
    wanted = [expected(np.hypot(*alone(recording, 2)[1].T) / 0.5) for recording in awkward()]
    assert loss_of(StateError(kind, 0.5), awkward(), warmup=2).tolist() == pytest.approx(wanted, rel=1e-10)


def test_truth_nll_is_the_gaussian_density_of_scipy():
    for recording, found in zip(awkward(), loss_of(TruthNLL(), awkward()).tolist(), strict=True):
        estimate, errors, counts = alone(recording)
        covariances = estimate.error_covariance()[counts].detach().numpy()
        densities = [
            stats.multivariate_normal.logpdf(e, cov=c) for e, c in zip(errors, covariances, strict=True)
        ]
        assert found == pytest.approx(-np.mean(densities) / 2, rel=1e-9)


def test_heavy_tails_are_students_t_of_scipy_but_for_a_constant():
    def gap(recording):
        estimate, errors, counts = alone(recording)
        shapes = estimate.error_covariance()[counts].detach().numpy()
        densities = [
            stats.multivariate_t.logpdf(e, shape=c, df=3) for e, c in zip(errors, shapes, strict=True)
        ]
        return loss_of(TruthNLL(tails=3), [recording]).item() + np.mean(densities) / 2

    assert gap(awkward()[0]) == pytest.approx(gap(awkward()[1]), abs=1e-9)


def test_innovation_nll_is_the_filters_likelihood_for_each_bearing():
    for recording, found in zip(awkward(), loss_of(InnovationNLL(), awkward()).tolist(), strict=True):
        estimate = alone(recording)[0]
        assert found == pytest.approx(-float(estimate.log_likelihood.sum() / estimate.dof.sum()), rel=1e-10)


def test_gaps_and_a_recording_with_nothing_to_score_leave_the_gradient_right():
    loss = WeightedSum({"b": 0.1}, a=StateError(), b=TruthNLL(), c=TruthNLL(in_chart=True))
    blank = replace(awkward()[1], truth=awkward()[1].truth * torch.nan)
    values = loss_of(loss, [awkward()[0], blank])
    (slope,) = torch.autograd.grad(values.sum(), EQF.output_gain.change)
    assert values[1] == 0

    def at(change):
        with torch.no_grad():
            EQF.output_gain.change.fill_(change)
            return loss_of(loss, awkward()[:1]).item()

    difference = (at(1e-6) - at(-1e-6)) / 2e-6
    at(0.0)
    assert float(slope) == pytest.approx(difference, rel=1e-5)


def test_metrics_pool_samples_or_average_recordings():
    sizes = [np.hypot(*alone(recording)[1].T) for recording in awkward()]
    found = evaluate(
        EQF, awkward(), {"worst": ErrorMetric("max", per_recording=True, scale=100), "nis": None}
    )
    assert found["rmse"] == pytest.approx(np.sqrt(np.mean(np.concatenate(sizes) ** 2)))
    assert found["median"] == pytest.approx(np.median(np.concatenate(sizes)))
    assert found["worst"] == pytest.approx(50 * (sizes[0].max() + sizes[1].max()))
    assert "nis" not in found and found["diverged"] == 0


def test_without_truth_only_the_innovations_are_scored():
    blind = [replace(recording, truth=None, scored=None) for recording in awkward()]
    assert set(evaluate(EQF, blind)) == {"nis", "log_likelihood", "diverged"}
    with pytest.raises(ValueError, match="no ground truth"):
        loss_of(StateError(), blind)


def test_a_joint_system_without_shared_noise_scores_as_independent_landmarks():
    recordings = [recording[:10] for recording in awkward()]
    joint, apart = (
        evaluate(paper_filter(Joint(Bearing2D(), 3), backend="eager"), recordings),
        evaluate(EQF, recordings),
    )
    nll = loss_of(TruthNLL(), recordings, paper_filter(Joint(Bearing2D(), 3), backend="eager"))
    torch.testing.assert_close(nll, loss_of(TruthNLL(), recordings))
    for name in ("rmse", "median", "nees", "nis", "log_likelihood"):
        assert joint[name] == pytest.approx(apart[name], rel=1e-8)


def test_an_error_with_more_numbers_than_dimensions_is_judged_in_the_chart():
    class Chord(Direction):
        error = System.error

    eqf = EqF(Chord(), 1e-2, 1e-2, origin=FirstMeasurement(), backend="eager").double()
    (run,) = simulate_directions(duration=0.1, dt=0.02)
    estimate = eqf(run.times, run.inputs, run.outputs)
    density = MultivariateNormal(torch.zeros(2).double(), estimate.covariance).log_prob(
        estimate.chart_error(run.truth)
    )
    assert loss_of(TruthNLL(), [run], eqf).item() == pytest.approx(-density.mean().item() / 2)


def test_data_of_another_system_is_refused():
    with pytest.raises(ValueError, match=r"has \(3, 2, 0\) inputs, outputs and context"):
        evaluate(EQF, noisy(1, turn_rate=0.1))
