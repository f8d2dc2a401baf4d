"""Small scenes and systems that the filter's tests share."""

import copy
import functools

import torch

from eqf_torch import EqF, Sensor, System
from eqf_torch.groups import Euclidean
from eqf_torch.symmetry import EuclideanChart
from eqf_torch.systems import Bearing2D

PAPER_GAINS = {"state_gain": 0.02**2, "output_gain": 0.01**2, "initial_covariance": 4.0**2}


def double(values):
    return torch.as_tensor(values, dtype=torch.float64)


def randn(*shape, seed=0):
    return torch.randn(shape, dtype=torch.float64, generator=torch.Generator().manual_seed(seed))


def paper_scene(landmarks, times):
    """Inputs, outputs and truth under the paper's motion."""
    inputs = torch.stack([2 * torch.cos(2 * times), 0 * times], -1)
    truth = double(landmarks)[..., None, :] - torch.stack([torch.sin(2 * times), 0 * times], -1)
    return inputs, truth / truth.norm(dim=-1, keepdim=True), truth


def noisy_scene(batch=3, length=12, seed=0):
    """Keyword arguments of a call, with a different irregular clock for each sequence."""
    times = (0.02 + 0.004 * randn(batch, length, seed=seed).clamp(-3, 3)).cumsum(-1)
    landmarks = double([0.0, 1.5]) + 0.2 * randn(batch, 2, seed=seed + 1)
    inputs, outputs, _ = paper_scene(landmarks, times)
    outputs = torch.nn.functional.normalize(outputs + 0.02 * randn(batch, length, 2, seed=seed + 2), dim=-1)
    inputs = inputs + 0.1 * randn(batch, length, 2, seed=seed + 3)
    return {"times": times, "inputs": inputs, "outputs": outputs, "origin": landmarks + 0.2}


def cut(scene, start, stop):
    return {name: scene[name][:, start:stop] for name in ("times", "inputs", "outputs")}


@functools.cache
def paper_filter(backend="fused", dtype=torch.float64):
    """Shared between tests, so that its kernels are too. Take `fresh` to change it."""
    return EqF(Bearing2D(), **PAPER_GAINS, backend=backend).to(dtype)


def fresh(backend="fused"):
    return copy.deepcopy(paper_filter(backend))


class Oscillator(System):
    """A linear system with two scalar sensors."""

    A = ((0.0, 1.0), (-2.0, -0.3))
    B = ((0.0,), (1.0,))
    C = ((1.0, 0.0), (0.5, 1.0))

    def __init__(self, sensors=2):
        super().__init__(
            Euclidean(2), (0.0, 0.0), 1, [Sensor(name, 1) for name in "ab"[:sensors]], chart=EuclideanChart()
        )
        self.a = torch.nn.Parameter(double(self.A))
        self.register_buffer("b", double(self.B))
        self.register_buffer("c", double(self.C[:sensors]))
        self.double()

    def act(self, element, state):
        return state + element

    def dynamics(self, state, input):
        return self.a @ state + self.b @ input

    def output(self, state, context):
        return self.c @ state


def oscillator_scene(length=20, dt=0.02):
    times = torch.arange(length, dtype=torch.float64) * dt
    return {
        "times": times,
        "inputs": randn(length, 1),
        "outputs": randn(length, 2, seed=1),
        "origin": double([1, 0]),
    }


def close(actual, expected, tolerance=1e-11):
    torch.testing.assert_close(
        actual, torch.as_tensor(expected, dtype=actual.dtype), rtol=tolerance, atol=tolerance
    )
