"""The lift, the lifted system, the error dynamics and the Gramian, against SciPy's integration of the model."""

import numpy as np
import pytest
import scipy.linalg
import torch
from scipy.integrate import solve_ivp
from torch.func import vmap

from eqf_torch import System
from eqf_torch.symmetry import (
    act_on_field,
    error_dynamics,
    global_error,
    lifted_trajectory,
    observability_gramian,
    origin_velocity,
)
from eqf_torch.systems import Bearing2D, Bearing3D, Direction, Linear, excitation
from tests.symmetry.examples import Robot, Sphere, close, double, randn


def flow(system, state, first, slope, times):
    """The model's own trajectory under the input first + t slope."""

    def rate(time, point):
        return system.dynamics(double(point), first + time * slope).numpy()

    span = float(times[0]), float(times[-1])
    return double(solve_ivp(rate, span, state, "DOP853", times.numpy(), rtol=1e-12, atol=1e-12).y.T)


def some_state(system, seed):
    return system.act(system.group.exp(0.5 * randn(system.group.dim, seed=seed)), system.origin.double())


def test_the_derived_lift_of_the_papers_example_is_the_corrected_closed_form():
    (x, v), s = randn(2, 2), double([[0, -1], [1, 0]])
    close(System.lift(Bearing2D(), x, v), torch.stack([-x @ s @ v, x @ v]) / (x @ x))


def test_with_a_stabiliser_the_derived_lift_is_the_shortest():
    state, rate = some_state(Sphere(), 0), randn(3, seed=1)
    close(Sphere().lift(state, rate), rate - state * (state @ rate))


@pytest.mark.parametrize("system", [Bearing3D(), Direction()], ids=["landmark", "direction"])
def test_the_lifted_system_projects_onto_the_trajectory_at_fourth_order(system):
    origin, (first, slope) = some_state(system, 0), 0.5 * randn(2, system.signature.input_dim, seed=1)
    errors = []
    for steps in (16, 32):
        times = torch.linspace(0, 1, steps + 1, dtype=torch.float64)
        elements = lifted_trajectory(system, times, first + times[:, None] * slope, origin)
        errors.append((system.act(elements, origin) - flow(system, origin, first, slope, times)).abs().max())
    assert errors[1] < 1e-6 and 14 < errors[0] / errors[1] < 18


@pytest.mark.parametrize(
    "system", [Bearing2D(), Bearing3D(), Sphere(), Robot()], ids=lambda s: type(s).__name__
)
def test_the_error_dynamics_match_a_simulation_and_a_is_their_slope(system):
    group, step = system.group, 1e-5
    origin, state, input = some_state(system, 0), some_state(system, 1), randn(system.signature.input_dim)
    observer, innovation = group.exp(0.5 * randn(group.dim, seed=2)), randn(group.dim, seed=3)
    lift = system.lift(system.act(observer, origin), input)

    def error_at(time):
        later = flow(system, state, input, 0, double([0, time]))[-1]
        moved = group.compose(group.exp(time * innovation), group.compose(observer, group.exp(time * lift)))
        return global_error(system, moved, later)

    error = global_error(system, observer, state)
    rate = error_dynamics(system, origin, observer, error, input, innovation)
    close(rate, (error_at(step) - error_at(-step)) / (2 * step), 1e-7)

    def drift(coordinates):
        return error_dynamics(
            system, origin, observer, system.chart.point(system, origin, coordinates), input
        )

    nudges = step * torch.eye(system.dim, dtype=torch.float64)
    slope = (vmap(drift)(nudges) - vmap(drift)(-nudges)).T / (2 * step)
    matrix = system.state_matrix(system.chart.frame(system, origin), observer, input)
    close(system.chart.basis(system, origin) @ matrix, slope, 1e-7)


@pytest.mark.parametrize("system", [Bearing2D(), Bearing3D(), Bearing3D("euclidean")])
def test_a_depends_on_the_estimate_only_through_the_origin_velocity(system):
    frame, seen = system.chart.frame(system, some_state(system, 0)), randn(system.signature.input_dim)
    expected = system.state_matrix(frame, system.group.identity(torch.float64), seen)
    for observer in system.group.exp(randn(3, system.group.dim, seed=1)):
        input = system.act_on_input(observer, seen)
        close(origin_velocity(system, observer, input), seen)
        close(system.state_matrix(frame, observer, input), expected)
        assert (system.state_matrix(frame, observer, seen) - expected).abs().max() > 0.05


def test_the_gramian_of_a_linear_system_solves_its_lyapunov_equation():
    a, c = np.array([[0, 1], [-2, -0.3]]), np.array([[1.0, 0.5]])
    times = torch.linspace(0, 1, 201, dtype=torch.float64)
    gramian = observability_gramian(Linear(a, [[0], [1]], c), times, randn(201, 1), randn(2))
    whole, transition = scipy.linalg.solve_continuous_lyapunov(a.T, -c.T @ c), scipy.linalg.expm(a)
    close(gramian[-1], whole - transition.T @ whole @ transition, 2e-5)


def test_the_gramian_is_the_energy_in_the_outputs_of_a_perturbed_run():
    system, times = Bearing3D(), torch.linspace(0, 1, 101, dtype=torch.float64)
    origin, (first, slope), error = some_state(system, 0), 0.5 * randn(2, 6, seed=1), randn(3, seed=2)
    starts = (system.chart.point(system, origin, sign * 1e-5 * error) for sign in (1, -1))
    one, other = (system.output(flow(system, start, first, slope, times), None) for start in starts)
    energy = torch.cumulative_trapezoid(((one - other) / 2e-5).square().sum(-1), times)
    gramian = observability_gramian(system, times, first + times[:, None] * slope, origin)
    close((gramian[1:] @ error) @ error, energy, 1e-4)


@pytest.mark.parametrize(("heading", "observable"), [((1, 0), True), ((0, 0.3), False), ((0, 0), False)])
def test_a_landmark_is_observable_when_it_is_excited(heading, observable):
    times, origin = torch.linspace(0, 1, 21, dtype=torch.float64), torch.tensor([0, 1.5])
    inputs = double(heading).expand(21, 2)
    least = torch.linalg.eigvalsh(observability_gramian(Bearing2D(), times, inputs, origin)[-1])[0]
    delta = excitation(times, inputs, origin - times[:, None] * inputs, 0.5)
    assert (least > 1e-3 and delta > 1) if observable else (least.abs() < 1e-12 and delta == 0)


def test_more_than_one_sequence_and_a_missing_context_are_refused():
    with pytest.raises(ValueError, match=r"inputs has shape \(2, 5, 2\)"):
        lifted_trajectory(Bearing2D(), torch.arange(5.0), torch.ones(2, 5, 2), torch.ones(2))
    with pytest.raises(ValueError, match="context has shape"):
        observability_gramian(Robot(), torch.zeros(1), torch.ones(1, 3), Robot().origin)


@pytest.mark.parametrize("system", [Robot(), Sphere()], ids=["pose", "direction"])
def test_derivatives_are_the_same_under_inference_mode(system):
    def derived():
        element, input = system.group.exp(randn(3)), randn(3, seed=1)
        state = system.act(element, system.origin.double())
        field = act_on_field(system, element, lambda point: system.dynamics(point, input))
        return torch.cat([system.action_matrix(state).flatten(), system.lift(state, input), field(state)])

    with torch.inference_mode():
        found = derived()
    close(found, derived())
