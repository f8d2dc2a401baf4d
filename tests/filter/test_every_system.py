"""The numerical promises, for each shipped system and preset.

A system's kernels are compiled once: every fused call is in float32, with `lengths` and a split interval.
"""

import copy
import functools
import itertools

import pytest
import torch
from torch.nn.functional import normalize, pad

from eqf_torch import EqF, load
from eqf_torch.systems import Bearing2D, Bearing3D, Direction, Flat, Joint, Linear
from tests.filter.scenes import close, double, paper_scene, randn

# Each scene gives the inputs, the outputs of each part and the truth, in closed form.


def turned_back(vectors, angle):
    plane = torch.complex(vectors[..., 0], vectors[..., 1]) * torch.exp(-1j * angle)
    return torch.cat([torch.view_as_real(plane), vectors[..., 2:].expand(*plane.shape, -1)], -1)


def planar(times):
    inputs, outputs, truth = paper_scene([0.3, 1.4], times)
    return inputs, outputs[:, None], truth


def pair(times):
    inputs, outputs, truth = paper_scene([[0.3, 1.4], [-1.0, 2.0]], times)
    return inputs, outputs.transpose(0, 1), truth.transpose(0, 1)


def spatial(times):
    inputs, _, truth = planar(times)
    truth = pad(truth, (0, 1), value=0.5)
    return pad(inputs, (3, 1)), normalize(truth, dim=-1)[:, None], truth


def spinning(times):
    truth = turned_back(double([0.6, 0, 0.8]), 0.7 * times)
    return double([0, 0, 0.7]).expand(len(times), 3), truth[:, None], truth


def swinging(times):
    truth = torch.stack([times.sin(), times.cos()], -1)
    return 0 * times[:, None], truth[:, None], truth


def turntable(times):
    field, half = turned_back(double([0, 0.45, -0.9]), 0.7 * times), 0.35 * times
    truth = torch.stack([half.cos(), 0 * half, 0 * half, half.sin()], -1)
    return double([0, 0, 0.7, 0, 0, 9.81]).expand(len(times), 6), field[:, None], truth


def circling(times):
    angle, landmarks = 0.2 * times[:, None], 3 * turned_back(double([1, 0]), double(range(15)))
    truth = turned_back(landmarks - 0.5 * torch.stack([angle.sin(), 1 - angle.cos()], -1), angle)
    return double([0.1, 0, 0.2]).expand(len(times), 3), normalize(truth, dim=-1), truth


CASES = {
    "Bearing2D": (Bearing2D, planar),
    "Bearing3D": (Bearing3D, spatial),
    "Direction": (Direction, spinning),
    "Linear": (lambda: Linear([[0, 1], [-1, 0]], [[0], [1]], torch.eye(2)), swinging),
    "Joint": (lambda: Joint(Bearing2D(), 2), pair),
    "Flat": (lambda: Flat(Bearing2D()), planar),
    "attitude": (None, turntable),
    "mrclam": (None, circling),
}
pytestmark = pytest.mark.parametrize("name", CASES)


@functools.cache
def fused(name):
    system = CASES[name][0]
    layer = load(name) if system is None else EqF(system(), 0.02**2, 0.01**2)
    layer.backend = "fused"
    return layer.float().requires_grad_(False)


def scene(name, length, noise=0.01):
    """The arguments of a call, and the truth. The second interval is too long for one step."""
    times = torch.arange(length, dtype=torch.float64) / 64
    times[2:] += round(64 * fused(name).integrator.max_step) / 64
    inputs, outputs, truth = CASES[name][1](times)
    outputs = outputs + noise * randn(*outputs.shape)
    outputs = normalize(outputs, dim=-1) if fused(name).signature.sensors[0].unit else outputs
    inputs = inputs + noise * randn(*inputs.shape, seed=1)
    arguments = {"times": times, "inputs": inputs, "outputs": outputs.flatten(1)}
    return arguments | ({"origin": truth[0] + 10 * noise} if CASES[name][0] else {}), truth


def run(name, arguments, **options):
    return fused(name)(**arguments, **{"lengths": len(arguments["times"])} | options)


def cut(arguments, rows):
    return {key: values if key == "origin" else values[rows] for key, values in arguments.items()}


def assert_sound(name, estimate):
    covariance, observer = estimate.covariance, estimate.observer
    assert torch.equal(covariance, covariance.mT)
    assert not torch.linalg.cholesky_ex(covariance).info.any()
    assert estimate.state.isfinite().all() and estimate.log_likelihood.isfinite().all()
    if name not in ("Linear", "Flat"):
        size = 2 if name in ("Bearing2D", "Joint", "mrclam") else 4
        rotations = observer.unflatten(-1, (estimate.system.parts, -1))[..., :size]
        assert (rotations.norm(dim=-1) - 1).abs().max() < 1e-6


def test_a_long_float32_run(name):
    arguments, truth = scene(name, 5_000 if name == "mrclam" else 50_000)
    estimate = run(name, arguments)
    assert_sound(name, estimate)
    # The preset's odometry is calibrated for another robot, by about a tenth.
    error = estimate.system.error(estimate.state.double(), truth)[2000:]
    assert error.abs().max() < (0.7 if name == "mrclam" else 0.05)


def test_gains_scaled_by_a_million_either_way(name):
    layer, (arguments, _) = fused(name), scene(name, 300)
    gains = layer.state_gain, layer.output_gain or layer.output_covariance, layer.initial_covariance
    stored = copy.deepcopy(layer.state_dict())
    for factors in itertools.product((1e-3, 1e3), repeat=3):
        for gain, factor in zip(gains, factors, strict=True):
            gain.first_factor *= factor
        try:
            assert_sound(name, run(name, arguments))
        finally:
            layer.load_state_dict(stored)


def test_padding_chunks_and_clocks_change_nothing(name):
    arguments, _ = scene(name, 12)
    times = arguments["times"]
    times[8:] += times[2]
    times[5], arguments["outputs"][4] = times[4], torch.nan
    whole, first = run(name, arguments), run(name, cut(arguments, slice(7)))
    padded = run(name, arguments, lengths=7)
    assert torch.equal(padded.state, whole.state[torch.arange(12).clamp(max=6)])
    close(padded.log_likelihood, first.log_likelihood, 1e-6)
    second = run(name, cut(arguments, slice(7, 12)) | {"origin": None}, belief=padded.belief)
    close(torch.cat([first.state, second.state]), whole.state, 1e-5)
    close(second.covariance, whole.covariance[7:], 1e-5)
    for clock in (times + 1.7e9, (times * 1e9).long() + 1_700_000_000_123_456_789):
        close(run(name, arguments | {"times": clock}).state, whole.state, 1e-6)
    times[8:] += 180
    assert_sound(name, run(name, arguments))


def test_gradients_at_rest_at_zero_innovation_and_at_a_half_turn(name):
    """The eager path in float64 against finite differences, and the fused path against it."""
    moving, _ = scene(name, 3, noise=0)
    gravity = double([0, 0, 0, 1, 1, 1]) if name == "attitude" else 0
    still = moving | {"inputs": gravity * moving["inputs"], "outputs": moving["outputs"][[0, 0, 0]]}
    # A compass's error jumps by a whole turn at a half turn, so there it is taken just short of one.
    behind = turned_back(still["outputs"], double(3.14)) if name == "attitude" else -still["outputs"]
    turned = still | {"outputs": torch.cat([still["outputs"][:1], behind[1:]])}
    # Odometry has a kink at a command of zero, and the equivariant output has no one limit at a half turn.
    keys = ["times", "origin" if CASES[name][0] else "inputs", "inputs", "outputs"]
    keys = ["times"] if name == "mrclam" else list(dict.fromkeys(keys))

    def loss(estimate):
        results = estimate.state, estimate.covariance, 1e-3 * estimate.sample_log_likelihood
        axes = estimate.log_likelihood.ndim
        return sum((values * randn(*values.shape[axes:])).flatten(axes).sum(-1) for values in results)

    # Along the second axis: the scene, and then a small step each way in each argument.
    step, signs = 1e-7, torch.cat([torch.zeros(1, len(keys)), torch.eye(len(keys)), -torch.eye(len(keys))])
    batch = {key: torch.stack([still[key], turned[key]])[:, None] for key in still}
    directions = {key: randn(*still[key].shape, seed=2) for key in keys}
    for key, sign in zip(keys, signs.double().T, strict=True):
        moves = step * torch.tensordot(sign, directions[key], 0)
        batch[key] = (batch[key] + moves).requires_grad_()
    eager = copy.deepcopy(fused(name)).double()
    eager.backend = "eager"
    losses = loss(eager(**batch))
    gradients = torch.autograd.grad(losses[:, 0].sum(), [batch[key] for key in keys])
    slopes = [(g[:, 0] * directions[key]).flatten(1).sum(1) for key, g in zip(keys, gradients, strict=True)]
    ahead, back = losses[:, 1:].detach().chunk(2, 1)
    close(torch.stack(slopes, 1), (ahead - back) / (2 * step), 1e-4)

    for index, arguments in enumerate((still, turned)):
        # The largest backward kernel takes too long to compile here.
        leaves = {key: arguments[key].clone().requires_grad_(name != "mrclam") for key in keys}
        value = loss(run(name, arguments | leaves))
        close(value, losses[index, 0], 1e-3)
        if value.requires_grad:
            for actual, expected in zip(
                torch.autograd.grad(value, [*leaves.values()]), gradients, strict=True
            ):
                assert (actual - expected[index, 0]).abs().max() <= 1e-3 * (1 + expected[index].abs().max())
