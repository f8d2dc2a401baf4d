"""The simulators of Direction, Bearing3D and any system."""

import functools

import pytest
import torch
from torch.func import vmap

from eqf_torch.recordings import simulate_directions, simulate_landmarks, simulate_system
from eqf_torch.systems import Bearing3D, Direction, Linear
from tests.symmetry.examples import Robot, close

SIMULATORS = {
    "directions": (Direction(), simulate_directions),
    "landmarks": (Bearing3D(), simulate_landmarks),
    "any": (Robot(), functools.partial(simulate_system, Robot(), context=[2, 1, -1, 3])),
}
each_simulator = pytest.mark.parametrize(("system", "simulate"), SIMULATORS.values(), ids=SIMULATORS)


@each_simulator
def test_the_truth_obeys_the_model(system, simulate):
    run = simulate(duration=0.1, dt=0.001)[0]
    truth, outputs = (run.truth[0], run.outputs[0]) if run.copies else (run.truth, run.outputs)
    close(vmap(system.dynamics)(truth, run.inputs)[1:-1], (truth[2:] - truth[:-2]) / 0.002, 1e-4)
    close(vmap(system.output)(truth, truth if run.context is None else run.context), outputs)


@each_simulator
def test_a_seed_fixes_the_runs(system, simulate):
    one, same, other = (simulate(2, duration=0.1, seed=seed)[1] for seed in (1, 1, 2))
    assert torch.equal(one.outputs, same.outputs) and not torch.equal(one.outputs, other.outputs)


@pytest.mark.parametrize(
    ("simulate", "levels", "on_inputs", "on_outputs"),
    [
        (simulate_directions, {"turn_noise": 0.1, "bearing_noise": 0.001}, [0.1] * 3, 2),
        (
            simulate_landmarks,
            {"turn_noise": 0.1, "input_noise": 0.3, "bearing_noise": 0.001},
            [0.1] * 3 + [0.3] * 3,
            2,
        ),
        (SIMULATORS["any"][1], {"input_noise": [0.1, 0.2, 0.3], "output_noise": 0.001}, [0.1, 0.2, 0.3], 4),
    ],
)
def test_noise_levels_are_roots_of_spectral_densities(simulate, levels, on_inputs, on_outputs):
    clean, noisy = (simulate(100, duration=0.5, dt=0.01, **given) for given in ({}, levels))
    inputs, outputs = (
        torch.stack([getattr(a, name) - getattr(b, name) for a, b in zip(noisy, clean, strict=True)])
        for name in ("inputs", "outputs")
    )
    assert (inputs.std((0, 1)) * 0.1).tolist() == pytest.approx(on_inputs, rel=0.05)
    assert outputs.square().sum(-1).mean() * 0.01 == pytest.approx(on_outputs * 0.001**2, rel=0.05)


def test_state_noise_gives_the_stationary_variance():
    runs = simulate_system(Linear([[-2]], [[0]], [[1]]), 3000, duration=2.0, state_noise=0.4)
    assert torch.stack([run.truth[-1] for run in runs]).var() == pytest.approx(0.4**2 / 4, rel=0.1)


def test_first_guesses_fill_their_range():
    run = simulate_landmarks(landmarks=500, duration=0.01, origin_angle=1.2, origin_factor=3)[0]
    angles = torch.cosine_similarity(run.origin, run.truth[:, 0]).acos()
    factors = run.origin.norm(dim=-1) / run.truth[:, 0].norm(dim=-1)
    assert 1.15 < angles.max() <= 1.2 and 2.9 < factors.max() <= 3 and 2.9 < 1 / factors.min() <= 3


@pytest.mark.parametrize(
    ("options", "message"),
    [({}, r"context has shape \(0,\)"), ({"context": [0] * 4, "spread": [1, 2]}, "spread = .* or 3")],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        simulate_system(Robot(), **options)
