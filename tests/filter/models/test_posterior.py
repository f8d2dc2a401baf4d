"""Forecasts, draws and the robust likelihood; gains with zeros; a system's own fresh start."""

import numpy as np
import pytest
import torch
from scipy import stats

from eqf_torch import ContextNoise, Continuous, EqF, Frontend, Gain, Sensor, System
from eqf_torch.groups import SE2, SO3
from eqf_torch.symmetry import FreshStart, GroupChart
from eqf_torch.systems import Direction, Flat, Joint
from tests.filter.models.small import Drifter, Ranger, clock, nothing, rms
from tests.filter.scenes import Oscillator, close, double, oscillator_scene, randn


def test_a_forecast_moves_on_with_growing_covariance():
    layer = EqF(Ranger(), 0.3, output_covariance=0.1).double()
    now = layer(clock(3), torch.ones(3, 2), randn(3, 1) + 7, context=5 + randn(3, 2))
    ahead = layer.forecast([1.1, 2.1], torch.ones(2, 2), now.belief)
    close(ahead.state, now.state[-1] + double([[1], [2]]))
    close(ahead.covariance, now.covariance[-1] + 0.3 * double([1, 2])[:, None, None] * torch.eye(2))


def test_draws_lie_on_the_manifold_with_the_posteriors_spread_and_gradient():
    layer = EqF(Direction(), 0.01, output_covariance=0.01, initial_covariance=[0.01, 0.002]).double()
    estimate = layer(clock(2), randn(3, 2, 3), nothing(2, 3))
    draws = estimate.sample(4000, torch.Generator().manual_seed(0))
    assert draws.shape == (4000, 3, 2, 3)
    close(draws.norm(dim=-1), torch.ones(4000, 3, 2))
    spread, expected = (
        (draws - estimate.state).square().sum(-1).mean(),
        estimate.covariance.diagonal(0, -2, -1).sum(-1).mean(),
    )
    assert spread.item() == pytest.approx(expected.item(), rel=0.03)
    slopes = [
        torch.autograd.grad(x, layer.initial_covariance.change, retain_graph=True)[0]
        for x in (spread, expected)
    ]
    torch.testing.assert_close(*slopes, rtol=0.05, atol=0)


def test_the_robust_likelihood_is_students_t():
    outputs = torch.cat([randn(1, 2), nothing(1, 2)])
    estimate = EqF(Drifter(dim=2), 0.1, output_covariance=[0.5, 2]).double()(clock(2), randn(2, 2), outputs)
    expected = stats.multivariate_t(shape=np.diag([1.5, 3]), df=3).logpdf(outputs[0])
    close(estimate.sample_robust_log_likelihood(3), [expected, 0])
    close(estimate.robust_log_likelihood(3), expected)


def test_training_on_it_is_not_misled_by_outliers():
    times, truth = clock(2000), (0.1 * 0.05**0.5 * randn(2000, 1)).cumsum(0)
    outputs = truth + 0.2 * randn(2000, 1, seed=1)
    outputs[5::10] += 20 * randn(200, 1, seed=2)
    errors = {}
    for name, loss in {
        "robust": lambda e: e.robust_log_likelihood(),
        "plain": lambda e: e.log_likelihood,
    }.items():
        layer = EqF(Drifter(), 0.1, output_covariance=1.0, gate=3.5).double()
        optimiser = torch.optim.Adam(layer.parameters(), 0.1)
        for _ in range(60):
            optimiser.zero_grad()
            (-loss(estimate := layer(times, 0 * truth, outputs))).backward()
            optimiser.step()
        errors[name] = rms(estimate.state - truth)
    assert errors["robust"] < 0.075 and errors["plain"] > 2 * errors["robust"]


@pytest.mark.parametrize("state_gain", [[0, 0.3], [[0, 0], [0, 0.3]], [[0.1, 0.2], [0.2, 0.4]], 0.0])
def test_a_gain_may_hold_zeros(state_gain):
    scene = oscillator_scene()
    layer = EqF(Oscillator(), state_gain, output_covariance=0.1, initial_covariance=[0, 1]).double()
    nearly = double(state_gain) + 1e-13 * (torch.eye(2) if double(state_gain).ndim == 2 else 1)
    found = layer(**scene, smooth=True)
    close(
        found.state,
        EqF(Oscillator(), nearly, None, [1e-13, 1], output_covariance=0.1)
        .double()(**scene, smooth=True)
        .state,
        1e-8,
    )
    found.log_likelihood.backward()
    assert all(parameter.grad.isfinite().all() for parameter in layer.parameters())


def test_an_indefinite_gain_is_still_refused():
    for value in ([[0, 1], [1, 1]], [[1, 1.001], [1.001, 1]], [1, -1e-9]):
        with pytest.raises(ValueError, match="positive definite"):
            Gain(value)


@pytest.mark.parametrize("asked, given", [(100, 96.5), (1e4, 7570), (1e6, 4.1e5)])
def test_a_noise_models_factor_levels_off_as_documented(asked, given):
    noise = ContextNoise(
        {"drift": {"state": [0], "constant": asked}, "wheel": {"input": [0], "constant": 1 / asked}}
    )
    layer = EqF(Drifter(), 1.0, 1.0, 0.0, input_gain=1.0, noise=noise).double()
    for gains, factor in (({"input_gain": 0.0}, given), ({"state_gain": 0.0}, 1 / given)):
        estimate = layer(clock(2), randn(2, 1), nothing(2), **gains)
        assert estimate.covariance[1].item() == pytest.approx(0.05 * factor, rel=0.01)


class Pose(System):
    def __init__(self):
        super().__init__(SE2(), SE2().identity(), 3, [Sensor("position", 2)], chart=GroupChart())

    def act(self, element, state):
        return self.group.compose(state, element)

    def lift(self, state, input):
        return input

    def output(self, state, context):
        return state[2:]


def test_an_origin_too_far_for_float32_says_so():
    origin = double([0.6, 0.8, 4.1e6 + 0.3, 2.9e6 + 0.7])
    with pytest.raises(ValueError, match=r"float32 resolves only.*\.double\(\)"):
        EqF(Pose(), 0.1, 0.1)(clock(2), randn(2, 3), nothing(2, 2), origin)


def test_nees_in_a_chart_with_no_closed_form():
    class Arrow(System):
        def __init__(self):
            super().__init__(SO3(), (0.0, 0.0, 1.0), 0, [Sensor("tip", 3)])

        def act(self, element, state):
            return self.group.adjoint(element).mT @ state

        def dynamics(self, state, input):
            return 0 * state

        def output(self, state, context):
            return state

    angles = torch.linspace(0, 2, 320, dtype=torch.float64).requires_grad_()
    truth = torch.stack([0.6 * angles.sin(), 0.8 * angles.sin(), angles.cos()], -1)
    nees = EqF(Arrow(), 0.0, 0.1, 0.25).double()(clock(320), None, nothing(320, 3)).nees(truth)
    close(nees, 4 * angles**2, 1e-9)
    close(torch.autograd.grad(nees.sum(), angles)[0], 8 * angles, 1e-8)


class Jumper(Drifter):
    """Takes its first coordinate from the context wherever that is not zero."""

    def fresh_start(self, state, sample):
        first, kept = sample.context, torch.arange(2) > 0
        return FreshStart(first[0] != 0, torch.cat([first, state[1:]]), kept, torch.diag(0.5 * ~kept))


def test_a_system_overrules_the_prediction_and_the_smoother_does_not_look_across():
    layer = EqF(Jumper(dim=2, context_dim=1), 0.0, output_covariance=1.0).double()
    signals = clock(3), torch.zeros(3, 2), double([[2, 2], [torch.nan] * 2, [4, 4]])
    estimate, smoothed = (
        layer(*signals, context=double([[0], [7], [0]]), smooth=smooth) for smooth in (False, True)
    )
    close(estimate.state, [[1, 1], [7, 1], [6, 2]])
    close(smoothed.state, [[1, 2], [6, 2], [6, 2]])


def test_a_frontend_hears_of_the_correction():
    class Echo(Frontend):
        def initial_memory(self):
            return torch.zeros(3)

        def forward(self, memory, sample, state):
            return memory, sample._replace(output=sample.output + memory.prod())

        def after_correction(self, memory, innovation, variance, weight):
            return torch.cat([innovation, variance, weight])

    layer = EqF(Drifter(), 0.0, output_covariance=1.0, frontend=Echo()).double()
    close(layer(clock(2), torch.zeros(2, 1), double([[3], [0]])).innovation, [[3], [3 * 2 - 1.5]])


def test_the_robust_likelihood_survives_a_gross_outlier_in_float32():
    signals = clock(3), torch.zeros(3, 1), torch.tensor([[0.1], [1e5], [-0.1]])
    layer = EqF(Drifter(), 0.01, output_covariance=0.01, gate=3.5, backend="eager")
    close(layer(*signals).robust_log_likelihood(), layer.double()(*signals).robust_log_likelihood(), 1e-5)


def test_a_wrapper_refuses_a_fresh_start_that_it_would_drop():
    for wrap in (Flat, lambda system: Joint(system, 2)):
        with pytest.raises(ValueError, match="fresh_start"):
            wrap(Jumper(dim=2, context_dim=1))


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_system_may_use_the_name_fresh_start_for_something_else():
    class Tidy(Drifter):
        def fresh_start(self):
            raise AssertionError

    class Doubtful(Drifter):
        def fresh_start(self, x, y):
            raise AssertionError

    def states(system, **options):
        layer = EqF(system, 0.1, 0.1, backend="eager", **options).double()
        return layer(clock(2), torch.ones(2, 1), double([[1], [2]])).state.flatten()

    expected, flagged = states(Drifter()), Drifter()
    flagged.fresh_start = True
    for system in (Tidy(), Flat(Tidy()), Joint(Tidy(), 1), flagged):
        close(states(system), expected)
    EqF(Tidy(), 0.1, 0.1, integrator=Continuous())
    with pytest.warns(UserWarning, match=r"does not call Doubtful.fresh_start; .* \(state, sample\)"):
        close(states(Doubtful()), expected)
