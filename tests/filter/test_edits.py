"""A model is edited between calls, as in a notebook, and the fused filter always equals the eager one."""

import collections
import random
import types

import pytest
import torch
from omegaconf import OmegaConf

from eqf_torch import EqF, Sampled, Sensor, System, load
from eqf_torch.groups import Euclidean
from eqf_torch.scan.changes.snapshot import Snapshot
from eqf_torch.symmetry import EuclideanChart
from eqf_torch.systems import Joint
from tests.filter.scenes import double, randn

NOTEBOOK = """
import torch
from eqf_torch import NoiseModel, Sensor, System
from eqf_torch.filter import Huber
from eqf_torch.groups import Euclidean
from eqf_torch.symmetry import EuclideanChart, Frontend

LIMIT, BIAS, SPREAD, TAIL = 5.0, 0.0, 0.1, 1.0

class Drag:
    def __call__(self, state):
        return params.drag * state.clamp(max=LIMIT)

class Cart(System):
    mass = 1.0

    def __init__(self):
        super().__init__(Euclidean(1), (0.0,), 1, [Sensor("place", 1)], chart=EuclideanChart())
        self.drag, self._slope = Drag(), 1.0

    def act(self, element, state):
        return state + element

    def dynamics(self, state, input):
        return input / self.mass - self.drag(state)

    def output(self, state, context):
        return self._slope * state + self.config.offset

class Unbias(Frontend):
    def forward(self, memory, sample, state):
        return memory, sample._replace(input=sample.input - BIAS * self.recent[-1])

class Noise(NoiseModel):
    def measurement(self, state, sample, innovation, features):
        return SPREAD * state.tanh()

class Weight(Huber):
    def weight(self, surprise):
        return 1 / (1 + TAIL * surprise)
"""
EDITS = [
    "params.drag = {x}",
    "params.drag = torch.tensor({x}, dtype=torch.float64, requires_grad=True)",
    "LIMIT = -{x}",
    "BIAS = {x}; layer.frontend.recent.append(-{x})",
    "SPREAD = {x}",
    "TAIL = {x}",
    "Cart.mass = 1 + {x}",
    "layer.system._slope = {x}",
    "layer.system.config.offset = {x}",
    "Cart.dynamics.__code__ = (lambda self, state, input: {x} * input.sin() - self.drag(state)).__code__",
    "Cart.guard = lambda self, state: (0.1 - state).clamp(min=0) * {x}",
    "Noise.process = lambda self, state, sample, features: ({x} * sample.input, None)",
    "layer.noise = Noise(); layer.system.drag = lambda state: params.drag * {x} * state.clamp(max=LIMIT)",
    "layer.state_gain.change.data += {x}",
]


def results(layer, signals, learned):
    estimate = layer(**signals)
    leaves = [layer.state_gain.change, *learned]
    return estimate.state, *torch.autograd.grad(estimate.log_likelihood, leaves)


def notebook():
    scope = {"__name__": "__main__", "params": types.ModuleType("params")}
    scope["params"].drag = 0.5
    exec(NOTEBOOK, scope)
    system, frontend = scope["Cart"](), scope["Unbias"]()
    system.config, frontend.recent = OmegaConf.create({"offset": 0.0}), collections.deque([1.0], 2)
    parts = {"frontend": frontend, "noise": scope["Noise"](), "robust": scope["Weight"]()}
    layer = EqF(system, 0.1, output_covariance=0.2, integrator=Sampled("euler"), backend="fused", **parts)
    scope["layer"] = layer.double()
    return scope


def eagerly(layer, function, *arguments):
    layer.backend = "eager"
    try:
        return function(*arguments)
    finally:
        layer.backend = "fused"


def test_calls_follow_edits_in_any_order():
    chance, scope = random.Random(0), notebook()
    layer, times = scope["layer"], double([0.0, 0.05, 0.1])
    signals = {"times": times, "inputs": randn(3, 1), "outputs": randn(3, 1, seed=1), "origin": double([0.3])}
    before = results(layer, signals, [])
    for edit in chance.sample(EDITS, len(EDITS)):
        exec(edit.format(x=round(chance.uniform(0.2, 0.9), 3)), scope)
        learned = [x for x in [scope["params"].drag] if torch.is_tensor(x)]
        found = results(layer, signals, learned)
        torch.testing.assert_close(
            found, eagerly(layer, results, layer, signals, learned), rtol=0, atol=1e-12
        )
        assert not torch.equal(found[0], before[0]), f"{edit} is no test"
        before = found


@pytest.mark.parametrize("edit", [EDITS[0], EDITS[6], EDITS[8]])
@torch.no_grad()
def test_a_live_loop_follows_too(edit):
    scope = notebook()
    layer, one = scope["layer"], double([1.0])
    belief = layer.step(0.0, one, one, origin=one).belief
    for source in ("", edit.format(x=0.25)):
        exec(source, scope)
        expected = eagerly(layer, layer.step, 0.05, one, one, belief).state
        torch.testing.assert_close(layer.step(0.05, one, one, belief).state, expected)


class Swing(System):
    """The filter calls a view of it that fills in the time, and `Joint` calls it under `vmap`."""

    def __init__(self):
        sensor = Sensor("place", 1, residual=lambda output, predicted: self._share * (output - predicted))
        super().__init__(Euclidean(1), (0.0,), 1, [sensor], chart=EuclideanChart())
        self._pull, self._share = double(1.0), 1.0

    def act(self, element, state):
        return state + element

    def dynamics(self, state, input, time):
        return input - self._pull * time * state

    def output(self, state, context):
        return state


def test_a_system_within_another_is_followed_without_running_the_whole_step(monkeypatch):
    system, times = Swing(), double([0.0, 0.05, 0.1])
    layer = EqF(Joint(system, 2), 0.1, 0.2, integrator=Sampled("euler"), backend="fused").double()
    signals = {"times": times, "inputs": randn(3, 1), "outputs": randn(3, 2, seed=1)}
    for name, value in (("_pull", double(1.0)), ("_pull", double(9.0)), ("_share", 0.5)):
        setattr(system, name, value)
        expected = eagerly(layer, results, layer, signals, [])
        torch.testing.assert_close(results(layer, signals, []), expected)
    monkeypatch.setattr("eqf_torch.filter.layer.step.__code__", (lambda *_: None).__code__)
    torch.testing.assert_close(results(layer, signals, []), expected)


def test_a_snapshot_notices_edits_to_what_it_compares_by_equality():
    layer = load("attitude")
    group = next(iter(layer.noise.groups.values()))
    edits = [
        lambda: group["state"].append(5),
        lambda: group.update(new=1.0),
        lambda: setattr(layer.noise, "first_weights", [2 * x for x in layer.noise.first_weights]),
        lambda: object.__setattr__(layer.integrator, "max_step", 7.0),
        lambda: object.__setattr__(layer.signature.sensors[0], "name", "other"),
    ]
    for edit in edits:
        before = Snapshot(layer)
        assert before.is_current()
        edit()
        assert not before.is_current() and Snapshot(layer).fingerprint != before.fingerprint
