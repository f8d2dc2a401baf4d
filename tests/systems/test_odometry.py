"""The odometry frontend, against SciPy's solution of its ODE and a robot with known faults."""

import numpy as np
import pytest
import torch
from scipy.integrate import solve_ivp

import eqf_torch
from eqf_torch import EqF, Gain
from eqf_torch.symmetry import Sample
from eqf_torch.systems import Bearing2D, Odometry

FAULTS = {"lag": 0.3, "speed_scale": 1.1, "turn_scale": 0.85, "turn_loss": 0.1, "veer": -0.05}
LANDMARKS = np.array([[4.0, 3.0], [-2.0, 5.0], [3.0, -4.0]])


def drive(seed=0, samples=60):
    """Irregular times, held commands, and each landmark as the faulty robot sees it, `(3, T, 2)`."""
    random = np.random.default_rng(seed)
    times = np.r_[0, np.cumsum(random.uniform(0.02, 0.3, samples - 1))]
    commands = np.repeat(random.uniform([-0.2, -0.1, -1], [1, 0.1, 1], (samples // 4, 3)), 4, 0)

    def rate(_, values, command):
        *velocity, turn, _, _, heading = values
        forward = 1.1 * np.sign(command[0]) * max(abs(command[0]) - 0.1 * abs(command[2]), 0)
        target = np.array([forward, 1.1 * command[1], 0.85 * command[2] - 0.05 * forward])
        moved = complex(*velocity) * np.exp(1j * heading)
        return [*(target - values[:3]) / 0.3, moved.real, moved.imag, turn]

    path = [np.zeros(6)]
    for span, command in zip(np.c_[times[:-1], times[1:]], commands[1:], strict=True):
        path.append(solve_ivp(rate, span, path[-1], args=(command,), rtol=1e-10, atol=1e-12).y[:, -1])
    x, y, heading = np.array(path).T[3:]
    seen = ((LANDMARKS @ [1, 1j])[:, None] - (x + 1j * y)) * np.exp(-1j * heading)
    return (torch.tensor(part) for part in (times, commands, np.stack([seen.real, seen.imag], -1), heading))


def respond(odometry, intervals, commands):
    memory, means = odometry.initial_memory().to(commands), []
    for interval, command in zip(intervals, commands, strict=True):
        nothing = command.new_zeros(0)
        memory, sample = odometry(memory, Sample(interval, command, nothing, nothing, nothing), nothing)
        means.append(sample.input)
    return torch.stack(means), memory


def filter_with(odometry, **options):
    gains = (Gain(value, learn=False) for value in (1e-6, 1e-4, 1e-6))
    return EqF(
        Bearing2D(turning=True), *gains, frontend=odometry, interpolation="backward", **options
    ).double()


def test_the_means_add_up_to_the_true_turn():
    times, commands, _, heading = drive()
    intervals = times.diff(prepend=times[:1])
    means, _ = respond(Odometry(**FAULTS).double(), intervals, commands)
    torch.testing.assert_close((intervals * means[:, 2]).cumsum(0), heading, rtol=0, atol=1e-8)


@pytest.mark.parametrize("pieces", [3, 1500])
def test_the_rate_of_samples_does_not_matter(pieces):
    odometry, command = Odometry(**FAULTS).double(), torch.tensor([[0.5, 0.1, -0.7]]).double()
    whole, end = respond(odometry, torch.tensor([0.05]).double(), command)
    parts, same_end = respond(
        odometry, torch.tensor([0.05]).double().expand(pieces) / pieces, command.expand(pieces, 3)
    )
    torch.testing.assert_close(parts.mean(0), whole[0], rtol=0, atol=1e-12)
    torch.testing.assert_close(same_end, end, rtol=0, atol=1e-12)


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_a_repeated_time_changes_nothing_and_has_a_gradient(dtype):
    odometry, commands = Odometry(**FAULTS).to(dtype), torch.tensor([[1, 0, 1], [5, 5, 5]], dtype=dtype)
    intervals = torch.tensor([0.2, 0], dtype=dtype, requires_grad=True)
    means, memory = respond(odometry, intervals, commands)
    torch.testing.assert_close(memory, respond(odometry, intervals[:1], commands[:1])[1])
    # Over a short time the mean moves half as fast as the response itself.
    slope = torch.autograd.grad(means[1, 1], intervals)[0][1]
    assert slope.item() == pytest.approx(1.1 * 5 / 0.3 / 2, rel=1e-5)


def test_the_faults_are_learned_through_the_fused_filter(tmp_path):
    times, commands, truth, _ = drive()
    eqf = filter_with(Odometry(), backend="fused")
    bearings = torch.nn.functional.normalize(truth, dim=-1)
    blind = torch.full_like(bearings, torch.nan)
    optimiser = torch.optim.LBFGS(eqf.frontend.parameters(), max_iter=60, line_search_fn="strong_wolfe")

    def loss():
        optimiser.zero_grad()
        error = (eqf(times, commands, blind, truth[:, 0], keep=["state"]).state - truth).square().mean()
        error.backward()
        return error

    optimiser.step(loss)
    learned = {name: value.item() for name, value in eqf.frontend.readable().items()}
    assert learned == pytest.approx(FAULTS, abs=0.005)

    eqf_torch.save(eqf, tmp_path / "filter.pt")
    stored = eqf_torch.load(tmp_path / "filter.pt").frontend.readable()
    assert {name: value.item() for name, value in stored.items()} == learned


def test_bad_settings_are_named():
    with pytest.raises(ValueError, match="lag is 0; it must be positive"):
        Odometry(lag=0)
    with pytest.raises(ValueError, match="veer is nan"):
        Odometry(veer=float("nan"))
    with pytest.raises(ValueError, match="turning=True"):
        EqF(Bearing2D(), 1.0, 1.0, frontend=Odometry())


def test_a_command_of_zero_has_the_slope_of_the_speed_scale():
    command = torch.zeros(1, 3, dtype=torch.float64, requires_grad=True)
    odometry = Odometry(lag=1e-9, speed_scale=1.1, turn_loss=0.1).double()
    respond(odometry, torch.ones(1).double(), command)[0][0, 0].backward()
    assert command.grad[0, 0] == pytest.approx(1.1)


def test_a_state_dict_holds_the_first_values():
    odometry = Odometry()
    odometry.load_state_dict(Odometry(**FAULTS).state_dict())
    assert {name: value.item() for name, value in odometry.readable().items()} == pytest.approx(FAULTS)
