"""C equals Python, for what is shipped and for random filters, under the sanitisers."""

import random
from dataclasses import replace

import pytest
import torch

import eqf_torch
from eqf_torch import Cauchy, EqF, FirstMeasurement, Gain, Huber, LearnedOrigin, Sampled, Sensor, System
from eqf_torch.groups import SO2, Euclidean, Product
from eqf_torch.storage import PRESETS
from eqf_torch.symmetry import GroupChart
from eqf_torch.systems import Bearing2D, Bearing3D, Direction, Flat, Joint, Linear
from tests.export.scenes import SANITISED, assert_agree, built, needs_gcc, python, rough

pytestmark = needs_gcc
QUICK = {"integrator": Sampled("euler"), "gate": 4.0}

SHIPPED = {
    "Bearing2D": lambda: EqF(Bearing2D(), 4e-4, 1e-4, origin=LearnedOrigin(), reset=True),
    "Bearing3D": lambda: EqF(Bearing3D(), 4e-4, 1e-4, origin=FirstMeasurement(), **QUICK),
    "Direction": lambda: EqF(Direction(), 4e-4, [1e-4, 2e-4, 3e-4], equivariant_output=True, **QUICK),
    "Linear": lambda: EqF(
        Linear([[0, 1], [-1, 0]], [[0], [1]], torch.eye(2)), 4e-4, 1e-4, interpolation="hold"
    ),
    "Joint": lambda: EqF(
        Joint(Bearing2D(), 2), 4e-4, 1e-4, input_gain=0.1, origin=FirstMeasurement(), **QUICK
    ),
    "Flat": lambda: EqF(Flat(Bearing2D()), 4e-4, 1e-4, **QUICK),
}


@pytest.mark.parametrize("name", SHIPPED)
def test_a_shipped_system(name, tmp_path):
    layer = SHIPPED[name]()
    run = rough(layer)
    estimate = python(layer, run)
    assert estimate.started[-1].any()
    assert_agree(built(tmp_path, layer, *SANITISED)(run), estimate)


@pytest.mark.parametrize("name", [*sorted(path.stem for path in PRESETS.glob("*.pt")), "navigation"])
def test_a_preset(name, tmp_path):
    """`car`, whose parts `robot` has too, is checked on the emulated board."""
    layer = eqf_torch.load(name)
    run = rough(layer, 256)
    estimate = python(layer, run, "fused")
    assert estimate.started[-1].all() and estimate.weight.any(0).sum() >= 3
    assert_agree(built(tmp_path, layer, *SANITISED)(run), estimate)


class Drawn(System):
    """An angle and some numbers, under random nonlinear dynamics that depend on the time and the context."""

    def __init__(self, size, inputs):
        group, sensors = Product(SO2(), Euclidean(size)), [Sensor("angle", 1, angle=True), Sensor("rest", 2)]
        super().__init__(group, group.identity(), inputs, sensors, context_dim=1, chart=GroupChart())
        self.motion, self.reading = torch.nn.Linear(size + 2 + inputs, size + 1), torch.nn.Linear(size + 2, 2)

    def act(self, element, state):
        return self.group.compose(state, element)

    def dynamics(self, state, input, time, context):
        rate = self.motion(torch.cat([state, input])).tanh() * (context + time.sin())
        return torch.cat([rate[0] * torch.stack([-state[1], state[0]]), rate[1:]])

    def output(self, state, context):
        return torch.cat([torch.atan2(state[1:2], state[:1]) + 3.1, self.reading(state) * context])


def drawn(seed):
    choose, system = random.Random(seed).choice, Drawn(1 + seed % 3, seed % 2)
    noises = [lambda: eqf_torch.StepNoise(width=3), lambda: eqf_torch.SignalNoise(width=3), lambda: None]
    layer = EqF(
        system,
        Gain(1e-2, structure=choose(["scalar", "diagonal", "full"])),
        **{
            choose(["output_gain", "output_covariance"]): Gain(
                1e-3, structure=choose(["scalar", "diagonal", "full"])
            )
        },
        input_gain=choose([None, 0.1]) if seed % 2 else None,
        origin=choose([None, LearnedOrigin()]),
        integrator=Sampled(choose(["euler", "midpoint", "heun2"]), choose([0.005, 0.1])),
        interpolation=choose(["linear", "hold", "backward"]),
        reset=choose([False, True]),
        gate=choose([None, 2.0]),
        robust=choose([None, Huber(), Cauchy()]),
        noise=noises[seed % 3](),
        delay=eqf_torch.Delay(0.02) if seed == 2 else None,
        accuracy=choose([None, eqf_torch.Accuracy()]),
    )
    with torch.no_grad():
        for parameter in layer.parameters():
            parameter += 0.1 * torch.randn_like(parameter)
    return layer


@pytest.mark.parametrize("seed", range(4))
def test_a_random_filter(seed, tmp_path):
    torch.manual_seed(seed)
    layer = drawn(seed)
    run = rough(layer, 12, seed)
    accuracy = 0.1 * torch.rand_like(run.outputs)
    run = replace(run, accuracy=accuracy.masked_fill(accuracy < 0.05, torch.nan))
    assert_agree(built(tmp_path, layer, *SANITISED)(run), python(layer, run))
