"""The networks inside the step, and the iterated update."""

import numpy as np
import pytest
import torch
from scipy.optimize import least_squares

from eqf_torch import (
    Continuous,
    DiscreteSystem,
    EqF,
    GainCorrection,
    Live,
    NoiseModel,
    RecurrentNoise,
    Residual,
    Sensor,
    load,
    save,
)
from eqf_torch.groups import SE2, Euclidean
from eqf_torch.recordings import simulate_system
from eqf_torch.symmetry import EuclideanChart
from eqf_torch.systems import Direction, Linear, Lorenz

A, B, C = [[0.0, 1.0], [-1.0, -0.2]], [[0.0], [1.0]], [[1.0, 0.0], [0.5, 1.0]]
PARTS = {
    "residual": lambda: Residual(4, 4),
    "noise": lambda: RecurrentNoise(3),
    "gain_correction": lambda: GainCorrection(3),
}


def shaken(module, size=0.3):
    torch.manual_seed(0)
    with torch.no_grad():
        for values in module.parameters():
            values += size * torch.randn_like(values)
    return module


def spring(backend="auto", **parts):
    system = Linear(A, B, C)
    return EqF(system, 0.1, output_covariance=0.05, input_gain=0.1, backend=backend, **parts).double()


def arguments(system=None, **levels):
    (run,) = simulate_system(
        system or Linear(A, B, C), duration=0.3, output_noise=0.02, dropouts=0.2, **levels
    )
    return run.times, run.inputs, run.outputs, run.origin


def close(found, expected, tolerance=1e-9):
    torch.testing.assert_close(torch.as_tensor(found), torch.as_tensor(expected), rtol=0, atol=tolerance)


@pytest.mark.parametrize("name", PARTS)
@torch.no_grad()
def test_a_part_starts_as_the_plain_filter(name):
    with_part, plain = spring("eager", **{name: PARTS[name]()})(*arguments()), spring("eager")(*arguments())
    close(with_part.state, plain.state)
    close(with_part.covariance, plain.covariance)


def test_together_they_fuse_stream_save_and_give_the_eager_gradients(tmp_path):
    eqf = shaken(spring(**{name: make() for name, make in PARTS.items()}))
    save(eqf, tmp_path / "filter.pt")
    eager, (times, inputs, outputs, origin) = load(tmp_path), arguments()
    eager.backend = "eager"
    whole, expected = eqf(times, inputs, outputs, origin), eager(times, inputs, outputs, origin)
    close(whole.state, expected.state)
    assert (whole.state - spring("eager")(*arguments()).state).abs().max() > 0.01
    slopes = [
        torch.autograd.grad(one.log_likelihood + one.state.sum(), list(model.parameters()))
        for one, model in ((whole, eqf), (expected, eager))
    ]
    for found, wanted in zip(*slopes, strict=True):
        assert wanted.abs().max() > 0
        close(found, wanted, 1e-7)
    belief = eqf(times[:7], inputs[:7], outputs[:7], origin).belief
    close(eqf(times[7:], inputs[7:], outputs[7:], belief=belief).state, whole.state[7:])
    live = Live(eqf, origin)
    close(np.stack(list(map(live.step, times.tolist(), inputs, outputs))), whole.state.detach())


@pytest.mark.parametrize("kind", [Direction, Lorenz])
@torch.no_grad()
def test_a_residual_is_the_system_with_that_network_written_into_it(kind):
    residual = Residual(4, 4, reads=["state"])
    added = EqF(kind(), 0.01, output_covariance=0.01, residual=residual, backend="eager").double()
    shaken(residual, 0.1)

    def net(name, state):
        return residual(name, state, state[:0], state[:0]).to(state.dtype)

    class Written(kind):
        def lift(self, state, input):
            return super().lift(state, input) + net("dynamics", state.double()).to(state.dtype)

        def transition(self, state, input):
            return super().transition(state, input) + net("dynamics", state.double()).to(state.dtype)

        def output(self, state, context):
            total = state + net("output", state.double()).to(state.dtype)
            return total / total.norm() if kind is Direction else total

        state_matrix, output_matrix = DiscreteSystem.state_matrix, DiscreteSystem.output_matrix

    written = EqF(Written(), 0.01, output_covariance=0.01, backend="eager").double()
    ours, theirs = added(*arguments(kind())), written(*arguments(kind()))
    close(ours.state, theirs.state)
    close(ours.covariance, theirs.covariance)


@torch.no_grad()
def test_a_matrix_from_a_noise_model_mixes_the_normalised_noises():
    class Mixing(NoiseModel):
        def measurement(self, state, sample, innovation, features):
            return state.new_tensor([[0.0, 0.0], [0.01, 0.0]])

    mixing, deviations = np.array([[1, 0], [15 * np.tanh(0.01 / 15), 1]]), np.diag([0.1, 3.0])
    ours = EqF(Linear(A, B, C), 0.1, output_covariance=[0.01, 9.0], noise=Mixing(), backend="eager").double()
    expected = torch.tensor(deviations @ mixing @ mixing.T @ deviations)
    plain = EqF(Linear(A, B, C), 0.1, output_covariance=expected, backend="eager").double()
    close(ours(*arguments()).covariance, plain(*arguments()).covariance)


@torch.no_grad()
def test_the_covariance_of_a_corrected_gain_is_that_of_its_errors():
    eqf = spring(gain_correction=GainCorrection(3))
    eqf.gain_correction.head.bias.copy_(torch.tensor([0.8, -0.5, 0.3, 1.0]))
    levels = {"state_noise": 0.1**0.5, "input_noise": 0.1**0.5, "output_noise": (0.05 * 0.02) ** 0.5}
    runs = simulate_system(Linear(A, B, C), 1000, duration=0.4, origin_offset=1.0, dropouts=0.2, **levels)
    inputs, outputs, truth, origin = (
        torch.stack([getattr(run, name) for run in runs]) for name in ("inputs", "outputs", "truth", "origin")
    )
    ours, best = (one(runs[0].times, inputs, outputs, origin) for one in (eqf, spring()))
    assert ours.nees(truth).mean() / 2 == pytest.approx(1, abs=0.05)
    assert (ours.state - truth).square().mean() > 1.5 * (best.state - truth).square().mean()


class Ranges(DiscreteSystem):
    BEACONS = ((3.0, 0.0), (0.0, 2.0), (-1.0, -1.0))

    def __init__(self, rigid):
        group, chart = (SE2(), None) if rigid else (Euclidean(2), EuclideanChart())
        super().__init__(group, group.identity(), 0, [Sensor("ranges", 3)], chart=chart)

    def act(self, element, state):
        return self.group.compose(state, element)

    def transition(self, state, input):
        return state

    def output(self, state, context):
        ahead = state[-2:] + (state[:2] / 2 if len(state) > 2 else 0)
        return (ahead - state.new_tensor(self.BEACONS)).norm(dim=-1)


@pytest.mark.parametrize("rigid", [False, True])
@torch.no_grad()
def test_the_iterated_update_finds_the_most_probable_state(rigid):
    system = Ranges(rigid)
    point = system.group.exp
    reading = system.output(point(torch.tensor([0.4, 0.9, 0.7][-system.dim :]).double()), None)

    def misses(error):
        return np.r_[error, (system.output(point(torch.tensor(error)), None) - reading) / 0.01]

    peak = point(torch.tensor(least_squares(misses, np.zeros(system.dim), xtol=1e-14, ftol=1e-14).x))
    once, often = (
        EqF(system, 1.0, 0.01**2, 1.0, iterations=count, backend="eager").double()([0.0], None, reading[None])
        for count in (1, 10)
    )
    close(often.state[0], peak, 1e-5)
    close(often.innovation, once.innovation)
    assert (once.state[0] - peak).abs().max() > 0.05


@pytest.mark.parametrize(
    "parts, message",
    [
        ({"iterations": 0}, "iterations is 0"),
        ({"iterations": 2, "integrator": Continuous()}, "need Sampled"),
        ({"noise": RecurrentNoise(), "integrator": Continuous()}, "need Sampled"),
        ({"residual": Residual(4, scale=[1.0, 2.0])}, "give one number, or 3"),
        ({"residual": Residual(4, reads=["context"])}, "which Linear lacks"),
    ],
)
def test_parts_that_do_not_fit_are_refused(parts, message):
    with pytest.raises(ValueError, match=message):
        spring(**parts)
