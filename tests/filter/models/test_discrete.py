"""Discrete time, against statsmodels and against the same system in other coordinates."""

import numpy as np
import pytest
import torch

from eqf_torch import (
    Continuous,
    DiscreteSystem,
    EqF,
    FirstMeasurement,
    Live,
    Sensor,
    check_system,
    load,
    save,
)
from eqf_torch.groups import SE2, SO3, Euclidean
from eqf_torch.recordings import simulate_system
from eqf_torch.symmetry import EuclideanChart
from eqf_torch.systems import DifferentialDrive, Flat, Joint, Lorenz

DRAW = np.random.default_rng(0)
B, H = DRAW.normal(size=(3, 1)), DRAW.normal(size=(2, 3))
FULL = np.array([[0.5, 0.1, 0.0], [0.1, 0.3, 0.1], [0.0, 0.1, 0.2]])
CASES = {
    "regular": (0.5 * DRAW.normal(size=(3, 3)), FULL),
    "singular": (np.array([[0.5, 1, 0], [0.2, 0.4, 1], [0.7, 1.4, 1]]) / 2, FULL),
    "zero": (np.zeros((3, 3)), FULL),
    "no noise where it forgets": (np.array([[0.9, 1, 0], [0, 0.5, 1], [0, 0, 0]]), np.diag([0.5, 0.3, 0])),
}
R, FIRST, START = np.array([[0.4, 0.1], [0.1, 0.2]]), 2 * FULL, np.array([1.0, -2.0, 0.5])


class Textbook(DiscreteSystem):
    def __init__(self, transition=CASES["regular"][0]):
        super().__init__(
            Euclidean(3), torch.zeros(3), 1, [Sensor("a", 1), Sensor("b", 1)], chart=EuclideanChart()
        )
        for name, matrix in {"F": transition, "B": B, "H": H}.items():
            self.register_buffer(name, torch.tensor(matrix))

    def act(self, element, state):
        return state + element

    def transition(self, state, input):
        return self.F @ state + self.B @ input

    def output(self, state, context):
        return self.H @ state


def signals(rows=40):
    """With gaps, repeated times and long intervals."""
    draw = np.random.default_rng(1)
    inputs, outputs = draw.normal(size=(rows, 1)), draw.normal(size=(rows, 2))
    outputs[5], outputs[9, 0] = np.nan, np.nan
    return [torch.tensor(x) for x in (np.cumsum(draw.choice([0, 0.01, 7.0], rows)), inputs, outputs)]


def textbook(case="regular", **options):
    transition, noise = CASES[case]
    return EqF(Textbook(transition), noise, R, FIRST, origin=START, **options).double()


def close(found, expected, tolerance=1e-9):
    torch.testing.assert_close(torch.as_tensor(found), torch.as_tensor(expected), rtol=0, atol=tolerance)


@pytest.mark.parametrize("case, interpolation", [*((case, "linear") for case in CASES), ("regular", "hold")])
def test_a_linear_one_is_the_kalman_filter_and_smoother_of_statsmodels(case, interpolation):
    smoothers = pytest.importorskip("statsmodels.tsa.statespace.kalman_smoother")
    (transition, noise), (times, inputs, outputs) = CASES[case], signals()
    peer = smoothers.KalmanSmoother(2, 3, design=H, obs_cov=R, transition=transition, tolerance=0)
    peer.bind(outputs.numpy())
    driving = inputs if interpolation == "hold" else inputs.roll(-1, 0)
    peer["selection"], peer["state_cov"], peer["state_intercept"] = np.eye(3), noise, B @ driving.numpy().T
    peer.initialize_known(START, FIRST)
    theirs, eqf = peer.smooth(), textbook(case, interpolation=interpolation, backend="eager")
    with torch.no_grad():
        filtered, smoothed = eqf(times, inputs, outputs), eqf(times, inputs, outputs, smooth=True)
    close(filtered.state, theirs.filtered_state.T)
    close(filtered.covariance, theirs.filtered_state_cov.T)
    close(filtered.sample_log_likelihood, theirs.llf_obs)
    close(smoothed.state, theirs.smoothed_state.T)
    close(smoothed.covariance, theirs.smoothed_state_cov.T)


@torch.no_grad()
def test_chunks_steps_live_forecasts_and_a_saved_file_give_the_same(tmp_path):
    eqf, (times, inputs, outputs) = textbook("singular"), signals()
    whole = eqf(times, inputs, outputs)
    close(whole.state, textbook("singular", backend="eager")(times, inputs, outputs).state)
    close(whole.state, eqf(torch.arange(len(times)), inputs, outputs).state)
    first = eqf(times[:5], inputs[:5], outputs[:5])
    close(eqf(times[5:], inputs[5:], outputs[5:], belief=first.belief).state, whole.state[5:])
    close(eqf.forecast(times[5:6], inputs[5:6], first.belief).covariance[0], whole.covariance[5])
    live, belief = Live(eqf), None
    for k, row in enumerate(zip(times.tolist(), inputs, outputs, strict=True)):
        belief = (stepped := eqf.step(*row, belief)).belief
        close(stepped.state, whole.state[k])
        close(live.step(*row), whole.state[k])
    save(eqf, tmp_path / "filter.pt")
    close(load(tmp_path, system=Textbook())(times, inputs, outputs).state, whole.state)
    padded = eqf(times, inputs, outputs, lengths=[0, 5])
    close(eqf(times, inputs, outputs, belief=padded.belief[0]).state, whole.state)


@torch.no_grad()
def test_noise_on_the_input_is_that_of_one_step():
    transition, _ = CASES["regular"]
    through_input = EqF(Textbook(transition), FULL, R, input_gain=0.7, backend="eager").double()
    direct = EqF(Textbook(transition), FULL + 0.7 * B @ B.T, R, backend="eager").double()
    close(through_input(*signals(12)).covariance, direct(*signals(12)).covariance)


class Planar(DiscreteSystem):
    """A pose that moves by its input, and whose position is measured."""

    def __init__(self):
        super().__init__(SE2(), SE2().identity(), 3, [Sensor("position", 2)])

    def act(self, element, state):
        return self.group.compose(state, element)

    def transition(self, state, input):
        return self.group.compose(state, self.group.exp(input))

    def output(self, state, context):
        return self.group.split(state)[1]


class Pointer(DiscreteSystem):
    """A direction, on which the rotations do not act freely."""

    def __init__(self):
        super().__init__(SO3(), [0.0, 0.6, 0.8], 3, [Sensor("direction", 3, unit=True)])

    def act(self, element, state):
        return self.group.rotate(self.group.inverse(element), state)

    def transition(self, state, input):
        return self.act(self.group.exp(0.3 * input + 0.2 * state.roll(1)), state)

    def output(self, state, context):
        return state


@pytest.mark.parametrize("system", [Planar(), Pointer()], ids=lambda system: type(system).__name__)
@torch.no_grad()
def test_on_a_group_the_errors_are_as_large_as_the_filter_says(system):
    assert check_system(system)
    levels = {
        "state_noise": 0.01,
        "input_noise": 0.02,
        "output_noise": 0.03,
        "origin_offset": 0.05,
        "spread": 0,
    }
    runs = simulate_system(system, 200, duration=20.0, dt=1.0, input_rms=0.5, **levels)
    inputs, outputs, truth, origin = (
        torch.stack([getattr(run, name) for run in runs]) for name in ("inputs", "outputs", "truth", "origin")
    )
    eqf = EqF(system, 0.01**2, 0.03**2, 0.05**2, input_gain=0.02**2, reset=True).double()
    estimate = eqf(runs[0].times, inputs, outputs, origin)
    assert estimate.nis.sum() / estimate.dof.sum() == pytest.approx(1, abs=0.12)
    assert estimate.nees(truth).mean() / system.dim == pytest.approx(1, abs=0.15)


def test_gradients_match_finite_differences():
    (run,) = simulate_system(Planar(), duration=5.0, dt=1.0, output_noise=0.1)
    eqf = EqF(Planar(), 0.01, 0.01, input_gain=0.01).double()
    assert torch.autograd.gradcheck(
        lambda inputs: eqf(run.times, inputs, run.outputs, run.origin, keep="state").state,
        run.inputs.requires_grad_(),
    )


@torch.no_grad()
def test_copies_that_start_late_and_the_flat_form_are_the_single_filter():
    (run,) = simulate_system(Lorenz(), duration=0.3, output_noise=1.0)
    late = run.outputs.clone()
    late[:4] = torch.nan

    def states(system, outputs):
        eqf = EqF(system, 0.01, 1.0, origin=FirstMeasurement(), backend="eager").double()
        return eqf(run.times, None, outputs).state

    joint = states(Joint(Lorenz(2), 2), torch.cat([run.outputs, late], 1))
    close(joint[:, 0], states(Flat(Lorenz(2)), run.outputs))
    close(joint[4:, 1], states(Lorenz(2), late)[4:])


def test_the_shipped_ones_obey_the_laws_and_a_transition_off_the_manifold_does_not():
    class Stretching(Planar):
        def transition(self, state, input):
            return 1.1 * state

    assert check_system(Lorenz(2)) and check_system(DifferentialDrive())
    assert "transition leaves the manifold" in str(check_system(Stretching()))


def test_an_integrator_or_a_missing_transition_is_refused_by_name():
    class Lacking(Textbook):
        transition = DiscreteSystem.transition

    with pytest.raises(ValueError, match="one step for each row"):
        textbook(integrator=Continuous())
    with pytest.raises(NotImplementedError, match="Lacking does not define transition"):
        EqF(Lacking(), 1.0, 1.0)
