"""The filter against solutions found without it."""

import json
from pathlib import Path

import numpy as np
import pytest
import torch
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from scipy.stats import multivariate_normal, norm

from eqf_torch import Continuous, DivergenceError, EqF, Sampled
from eqf_torch.systems import Bearing2D
from tests.filter.scenes import (
    PAPER_GAINS,
    Oscillator,
    close,
    double,
    oscillator_scene,
    paper_filter,
    paper_scene,
)

CASES = json.loads((Path(__file__).parent / "paper_example.json").read_text())["cases"]
LANDMARKS, ORIGINS, STATES, COVARIANCES = (
    double([case[key] for case in CASES]) for key in ("landmark_at_0", "origin", "state", "covariance")
)
P, Q, M, SIGMA = [[0.3, 0.1], [0.1, 0.2]], [[0.05, 0.02], [0.02, 0.08]], 0.4, [[2.0, -0.5], [-0.5, 1.0]]
A, B, C = (np.array(matrix) for matrix in (Oscillator.A, Oscillator.B, Oscillator.C))


def run_example(layer, dt, duration):
    times = torch.arange(round(duration / dt) + 1, dtype=torch.float64) * dt
    inputs, outputs, _ = paper_scene(LANDMARKS, times)
    with torch.no_grad():
        return layer(times, inputs, outputs, ORIGINS)


def test_continuous_matches_the_reference():
    estimate = run_example(EqF(Bearing2D(), **PAPER_GAINS, integrator=Continuous()).double(), 0.01, 2)
    samples = [1, 10, 50, 100, 200]
    assert (estimate.state[:, samples] - STATES).abs().max() < 1e-6
    assert (estimate.covariance[:, samples] / COVARIANCES - 1).abs().max() < 1e-5


@pytest.mark.parametrize("output_gain", [1e-4, [[4e-4, 1e-4], [1e-4, 1e-4]]])
def test_sampled_approaches_continuous_at_first_order(output_gain):
    coarse = torch.arange(21, dtype=torch.float64) * 0.01
    gains = PAPER_GAINS | {"output_gain": output_gain, "initial_covariance": 0.01}
    inputs, outputs, _ = paper_scene(LANDMARKS, coarse)
    with torch.no_grad():
        exact = EqF(Bearing2D(), **gains, integrator=Continuous()).double()(coarse, inputs, outputs, ORIGINS)
        sampled, errors = EqF(Bearing2D(), **gains).double(), []
        for factor in (10, 100, 1000):
            times = torch.linspace(0, 0.2, 20 * factor + 1, dtype=torch.float64)
            fine = (
                torch.nn.functional.interpolate(x.mT, size=len(times), mode="linear", align_corners=True).mT
                for x in (inputs[None], outputs)
            )
            errors.append((sampled(times, *fine, ORIGINS).state[:, -1] - exact.state[:, -1]).abs().max())
    assert errors[1] < errors[0] / 8 and errors[2] < errors[1] / 8


def test_a_thousand_draws_of_the_papers_example_converge():
    draws = torch.rand(2, 1000, 2, dtype=torch.float64, generator=torch.Generator().manual_seed(0))
    landmarks = draws[0] + double([-0.5, 1.0])
    times = torch.arange(1001, dtype=torch.float64) * 0.01
    inputs, outputs, truth = paper_scene(landmarks, times)
    with torch.no_grad():
        estimate = paper_filter()(times, inputs, outputs, landmarks + 2 * draws[1] - 1)
    assert (estimate.state - truth)[:, -1].norm(dim=-1).max() < 0.01


def test_the_printed_euler_scheme_is_reported_as_diverged():
    layer = EqF(Bearing2D(), **PAPER_GAINS, integrator=Continuous("euler")).double()
    with pytest.raises(DivergenceError, match=r"sequence \[0\].*at sample 1, time 0.01"):
        run_example(layer, 0.01, 0.05)


@pytest.mark.parametrize("interpolation", ["hold", "backward"])
def test_sampled_is_the_kalman_filter(interpolation):
    scene, dt = oscillator_scene(), 0.02
    layer = EqF(Oscillator(), P, Q, SIGMA, input_gain=M, interpolation=interpolation).double()
    scene["outputs"][5, 0] = scene["outputs"][9] = torch.nan
    with torch.no_grad():
        estimate = layer(**scene)

    van_loan = expm(np.block([[-A, P + M * B @ B.T], [np.zeros((2, 2)), A.T]]) * dt)
    transition = van_loan[2:, 2:].T
    drive = np.linalg.solve(A, transition - np.eye(2)) @ B
    state, covariance, likelihood = scene["origin"].numpy(), np.array(SIGMA), 0
    for k in range(1, 20):
        state = transition @ state + drive @ scene["inputs"][k - (interpolation == "hold")].numpy()
        covariance = transition @ covariance @ transition.T + transition @ van_loan[:2, 2:]
        seen = ~scene["outputs"][k].isnan().numpy()
        if seen.any():
            innovation = (scene["outputs"][k].numpy() - C @ state)[seen]
            spread = (C @ covariance @ C.T + np.array(Q) / dt)[seen][:, seen]
            likelihood += multivariate_normal(cov=spread).logpdf(innovation)
            close(estimate.nis[k], innovation @ np.linalg.solve(spread, innovation), 1e-7)
            gain = covariance @ C[seen].T @ np.linalg.inv(spread)
            state, covariance = state + gain @ innovation, covariance - gain @ C[seen] @ covariance
        assert estimate.dof[k] == seen.sum()
        close(estimate.state[k], state, 1e-7)
        close(estimate.covariance[k], covariance, 1e-7)
    close(estimate.log_likelihood, likelihood, 1e-7)


@pytest.mark.parametrize(
    "integrator",
    [Continuous(rtol=1e-9), Continuous("rk4", max_step=5e-4), Continuous("bosh3", rtol=1e-8, adjoint=True)],
    ids=lambda integrator: integrator.method,
)
def test_continuous_is_the_kalman_bucy_filter(integrator):
    scene = oscillator_scene(4)
    times, inputs, outputs = (scene[name].numpy() for name in ("times", "inputs", "outputs"))

    def rate(time, flat):
        state, covariance = flat[:2], flat[2:].reshape(2, 2)
        gain = covariance @ C.T @ np.linalg.inv(Q)
        output = np.array([np.interp(time, times, column) for column in outputs.T])
        drift = A @ state + B[:, 0] * np.interp(time, times, inputs[:, 0]) + gain @ (output - C @ state)
        growth = A @ covariance + covariance @ A.T + P + M * B @ B.T - gain @ C @ covariance
        return np.concatenate([drift, growth.ravel()])

    exact = solve_ivp(rate, (0, times[-1]), [1, 0, *np.ravel(SIGMA)], rtol=1e-11, atol=1e-12).y[:, -1]
    with torch.no_grad():
        estimate = EqF(Oscillator(), P, Q, SIGMA, input_gain=M, integrator=integrator).double()(**scene)
    close(estimate.state[-1], exact[:2], 1e-6)
    close(estimate.covariance[-1].flatten(), exact[2:], 1e-6)


@pytest.mark.parametrize(("method", "order"), [("euler", 1), ("midpoint", 2), ("rk4", 4)])
def test_prediction_has_the_order_of_its_method(method, order):
    layer = EqF(Bearing2D(turning=True), 1e-2, 1.0, origin=(0.5, 2.0), integrator=Sampled(method)).double()
    exact = solve_ivp(
        lambda t, x: [-1 - t + 0.7 * x[1], 0.3 - 0.7 * x[0]], (0, 1), [0.5, 2.0], rtol=1e-13, atol=1e-13
    ).y[:, -1]
    errors = []
    for pieces in (20, 40):
        times = torch.linspace(0, 1, pieces + 1, dtype=torch.float64)
        inputs = torch.stack([1 + times, 0 * times - 0.3, 0 * times + 0.7], -1)
        with torch.no_grad():
            estimate = layer(times, inputs, torch.full((pieces + 1, 2), torch.nan))
        errors.append((estimate.state[-1] - double(exact)).norm())
    assert torch.log2(errors[0] / errors[1]) > order - 0.15


def test_a_bearing_is_scored_as_an_angle():
    layer = EqF(Bearing2D(), 1.0, output_covariance=0.01, initial_covariance=0.36, backend="eager").double()
    bearing = double([[np.sin(0.1), np.cos(0.1)]])
    estimate = layer(double([0.0]), double([[0.0, 0.0]]), bearing, double([0.0, 2.0]))
    close(estimate.log_likelihood, norm(scale=np.sqrt(0.36 / 4 + 0.01)).logpdf(np.sin(0.1)))
    assert estimate.dof == 1


def test_nees_is_the_papers_lyapunov_value_and_ellipses_are_in_the_cameras_frame():
    estimate = run_example(paper_filter(), 0.01, 0.3)
    truth = paper_scene(LANDMARKS, torch.arange(31, dtype=torch.float64) * 0.01)[2]
    cos, sin, scale = estimate.observer.unbind(-1)
    to_origin = scale[..., None, None] * torch.stack([cos, -sin, sin, cos], -1).unflatten(-1, (2, 2))
    error = (to_origin @ truth[..., None]) - ORIGINS[:, None, :, None]
    close(estimate.nees(truth), (error.mT @ estimate.covariance.inverse() @ error)[..., 0, 0], 1e-8)
    close(to_origin @ estimate.error_covariance() @ to_origin.mT, estimate.covariance)
    truth[0, 3] = torch.nan
    assert estimate.nees(truth).isnan().nonzero().tolist() == [[0, 3]]


@pytest.mark.parametrize("angle", [1e-3, 0.7, -2.5])
def test_a_correction_is_the_continuous_flow_under_a_held_bearing(angle):
    def flow(_, belief):
        error, variance = belief
        return [-variance / 0.05 * np.sin(error), -(variance**2) / 0.05]

    left = solve_ivp(flow, (0, 1), [angle, 0.3], rtol=1e-12, atol=1e-14).y[0, -1]
    bearing = double([[np.cos(angle), np.sin(angle)]])
    gains = {"output_covariance": 0.05, "initial_covariance": 0.3}
    state = paper_filter("eager")(double([0]), double([[0, 0]]), bearing, double([1, 0]), **gains).state[0]
    close(torch.atan2(state[1], state[0]), angle - left, 1e-9)
