"""What the theory promises of the whole filter, against filters and estimates worked out another way."""

import numpy as np
import pytest
import scipy.linalg
import torch
from torch.func import vmap

from eqf_torch import EqF, Sampled
from eqf_torch.recordings import simulate_bearings, simulate_landmarks
from eqf_torch.symmetry import global_error
from eqf_torch.systems import Bearing2D, Bearing3D, Joint, Linear
from tests.symmetry.examples import Robot, close, double, randn

pytestmark = pytest.mark.usefixtures("no_gradients")

SE2_BASIS = np.zeros((3, 3, 3))
SE2_BASIS[0, :2, :2], SE2_BASIS[1, 0, 2], SE2_BASIS[2, 1, 2] = [[0, -1], [1, 0]], 1, 1


@pytest.fixture
def no_gradients():
    with torch.no_grad():
        yield


def covariance(size, seed):
    factor = randn(size, size, seed=seed)
    return factor @ factor.T / size + 0.1 * torch.eye(size)


def pose(vector):
    return scipy.linalg.expm(np.tensordot(vector, SE2_BASIS, 1))


class Lifted(Robot):
    def lift(self, state, input):
        return input


def test_on_a_group_affine_system_it_is_the_invariant_ekf():
    """The right-invariant EKF of Barrau and Bonnabel (2017), on matrices, with the error η = χ χ̂⁻¹."""
    steps, dt, beacons = 40, 0.05, np.array([[2.0, 1.0], [-1.0, 3.0]])
    inputs, noise, process = randn(steps, 3).numpy(), 0.05, 0.01 * covariance(3, 1).numpy()
    truth, estimate, sigma = pose([0.6, 0.5, -0.4]), np.eye(3), covariance(3, 2).numpy()
    h = -np.concatenate([(SE2_BASIS @ [*beacon, 1])[:, :2].T for beacon in beacons])
    outputs, poses, sigmas = [], [], []
    for k, jitter in enumerate(0.2 * randn(steps, 2, 2, seed=3).numpy()):
        if k:
            truth, estimate, sigma = (
                truth @ pose(dt * inputs[k]),
                estimate @ pose(dt * inputs[k]),
                sigma + dt * process,
            )
        seen = (beacons - truth[:2, 2]) @ truth[:2, :2] + jitter
        innovation = (seen @ estimate[:2, :2].T + estimate[:2, 2] - beacons).ravel()
        gain = sigma @ h.T @ np.linalg.inv(h @ sigma @ h.T + noise * np.eye(4))
        estimate, sigma = pose(gain @ innovation) @ estimate, sigma - gain @ h @ sigma
        outputs.append(seen.ravel()), poses.append(estimate), sigmas.append(sigma)

    system = Robot()
    eqf = EqF(
        system, process, None, covariance(3, 2), output_covariance=noise, interpolation="backward"
    ).double()
    context = double(beacons).flatten().expand(steps, 4)
    times = torch.arange(steps, dtype=torch.float64) * dt
    found = eqf(times, double(inputs), double(np.array(outputs)), system.origin, context=context)
    close(system.group.matrix(found.state), np.array(poses))
    close(found.covariance, np.array(sigmas))


@pytest.mark.parametrize("part", [Bearing2D(), Bearing3D()], ids=["plane", "space"])
def test_moving_the_origin_with_matching_gains_changes_no_estimate(part):
    simulate = simulate_bearings if isinstance(part, Bearing2D) else simulate_landmarks
    run = simulate(landmarks=1, duration=2.0, bearing_noise=0.003, input_noise=0.05)[0]
    guess, move = run.origin[0], part.group.exp(randn(part.group.dim))

    class Moved(type(part)):
        def anchor(self, guess):
            return self.act(move.to(guess.dtype), guess), self.group.inverse(move.to(guess.dtype))

    def new_coordinates(error):
        point = part.act(move, part.chart.point(part, guess, error))
        return part.chart.coordinates(part, part.act(move, guess), point)

    change = torch.func.jacfwd(new_coordinates)(0 * guess)
    p, sigma = 1e-3 * covariance(part.dim, 1), covariance(part.dim, 2)
    options = {"output_gain": 1e-4, "input_gain": 0.05**2, "reset": True}
    one, other = (
        EqF(system, t @ p @ t.T, initial_covariance=t @ sigma @ t.T, **options).double()(
            run.times, run.inputs, run.outputs[0], guess
        )
        for system, t in ((part, torch.eye(part.dim).double()), (Moved(), change))
    )
    assert (one.belief.origin - other.belief.origin).norm() > 0.5
    close(other.state, one.state, 1e-9)
    close(other.covariance, change @ one.covariance @ change.T, 1e-9)
    close(other.log_likelihood, one.log_likelihood, 1e-9)


@pytest.mark.parametrize("part", [Bearing2D(), Bearing3D()], ids=["plane", "space"])
def test_the_joint_filter_with_block_gains_is_the_batch_of_independent_ones(part):
    simulate = simulate_bearings if isinstance(part, Bearing2D) else simulate_landmarks
    run = simulate(landmarks=3, duration=1.0, bearing_noise=0.003, dropouts=0.3)[0]
    gains = 1e-3 * covariance(part.dim, 1), 1e-4 * covariance(part.dim, 2), covariance(part.dim, 3)
    each = EqF(part, *gains).double()(run.times, run.inputs, run.outputs, run.origin)
    joint = EqF(Joint(part, 3), *(torch.block_diag(gain, gain, gain) for gain in gains)).double()(
        run.times, run.inputs, run.outputs.transpose(0, 1).flatten(1), run.origin
    )
    close(joint.state, each.state.transpose(0, 1), 1e-9)
    close(joint.covariance, vmap(torch.block_diag)(*each.covariance), 1e-9)
    close(joint.log_likelihood, each.log_likelihood.sum(), 1e-9)


def whitened_gap(sigma, errors):
    """The largest relative difference, in any direction, between Σ and the errors' covariance."""
    return np.abs(scipy.linalg.eigvalsh(np.cov(errors.T), sigma) - 1).max()


def test_the_propagated_covariance_is_that_of_a_monte_carlo():
    system, count, steps, dt = Bearing3D(), 20_000, 100, 0.01
    origin, input = double([0.8, -0.5, 1.2]), double([0.9, -0.6, 0.7, 0.8, 0.5, -0.6])
    sigma, p, m = 1e-4 * covariance(3, 1), 3e-5 * covariance(3, 2), 5e-5 * covariance(6, 3)
    times = torch.arange(steps + 1, dtype=torch.float64) * dt
    eqf = EqF(system, p, 1.0, sigma, input_gain=m).double()
    found = eqf(times, input.expand(steps + 1, 6), torch.full((steps + 1, 3), torch.nan), origin)

    def noise(matrix, seed):
        return randn(count, len(matrix), seed=seed) @ torch.linalg.cholesky(matrix).T

    basis = system.chart.basis(system, origin)
    states = vmap(system.chart.point, (None, None, 0))(system, origin, noise(sigma, 0))
    for k in range(steps):
        true_input = input + noise(m / dt, 2 * k + 1)
        states = states + dt * system.dynamics(
            states + dt / 2 * system.dynamics(states, true_input), true_input
        )
        states = states + system.act(found.observer[k + 1], noise(p * dt, 2 * k + 2) @ basis.T)
    errors = global_error(system, found.observer[-1], states)
    errors = vmap(system.chart.coordinates, (None, None, 0))(system, origin, errors)
    assert system.group.log(found.observer[-1]).norm() > 1
    assert whitened_gap(found.covariance[-1], errors) < 0.05  # sampling alone gives about 0.025
    assert whitened_gap(sigma + p, errors) > 0.5


def test_the_reset_covariance_is_that_of_a_monte_carlo():
    """Errors drawn from the linear posterior, about the old observer, are measured from the new one."""
    system, sigma = Lifted(), 1e-3 * torch.diag(double([9, 0.1, 2]))
    origin, context = system.group.exp(double([2.0, 1.0, -0.5])), double([[2, 1, -1, 3]])
    outputs = system.output(system.act(system.group.exp(double([0.9, 0.1, 0.9])), origin), context[0])[None]
    plain, reset = (
        EqF(system, 1.0, None, sigma, output_covariance=0.02, reset=reset, backend="eager").double()(
            double([0.0]), torch.zeros(1, 3), outputs, origin, context=context
        )
        for reset in (False, True)
    )
    shift = system.group.log(plain.observer[0])
    draws = shift + randn(40_000, 3) @ torch.linalg.cholesky(plain.covariance[0]).T
    errors = system.group.log(
        system.group.compose(system.group.exp(draws), system.group.inverse(plain.observer))
    )
    assert whitened_gap(reset.covariance[0], errors) < 0.04
    assert whitened_gap(plain.covariance[0], errors) > 0.4
    backwards = torch.linalg.matrix_exp(-system.group.ad(shift) / 2)
    assert whitened_gap(backwards @ plain.covariance[0] @ backwards.T, errors) > 0.4


def test_the_smoother_is_batch_least_squares_on_a_linear_system():
    a, b, c = np.array([[0, 1], [-2, -0.3]]), np.array([[0.0], [1.0]]), np.array([[1, 0], [0.5, 1]])
    steps, dt, first = 25, 0.01, np.array([1.0, -1.0])
    p, r, sigma = covariance(2, 1).numpy(), np.array([0.04, 0.09]), covariance(2, 2).numpy()
    inputs, outputs = randn(steps, 1).numpy(), randn(steps, 2, seed=1).numpy()
    outputs[3:9, 0] = outputs[7:12, 1] = np.nan

    transition, drive = np.split(scipy.linalg.expm(dt * np.block([[a, b], [np.zeros((1, 3))]]))[:2], [2], 1)
    noise = transition @ scipy.linalg.expm(dt * np.block([[-a, p], [0 * a, a.T]]))[:2, 2:]
    pick = np.eye(2 * steps).reshape(steps, 2, -1)
    terms = [(pick[0], first, sigma)]
    terms += [(pick[k + 1] - transition @ pick[k], drive @ inputs[k], noise) for k in range(steps - 1)]
    terms += [(c[[i]] @ pick[k], outputs[k, [i]], r[[i], None]) for k, i in np.argwhere(np.isfinite(outputs))]
    posterior = np.linalg.inv(sum(h.T @ np.linalg.solve(s, h) for h, _, s in terms))
    mean = posterior @ sum(h.T @ np.linalg.solve(s, y) for h, y, s in terms)

    eqf = EqF(
        Linear(a, b, c), p, None, sigma, output_covariance=r, interpolation="hold", integrator=Sampled("rk4")
    )
    times = torch.arange(steps, dtype=torch.float64) * dt
    found = eqf.double()(times, double(inputs), double(outputs), double(first), smooth=True)
    close(found.state, mean.reshape(steps, 2), 1e-8)
    close(found.covariance, pick @ posterior @ pick.swapaxes(1, 2), 1e-8)
