"""A trace on disk serves an equal model, and no other."""

import os
import pickle
import subprocess
import sys

import pytest
import torch

from eqf_torch import EqF, Gain, Sampled, load
from eqf_torch.filter.maths import covariance
from eqf_torch.filter.stages import predict
from eqf_torch.groups import Euclidean
from eqf_torch.scan import stored, traces
from eqf_torch.scan.tracing.tracer import trace
from eqf_torch.systems import Linear
from tests.scan.harness import draw


@pytest.fixture
def traced(monkeypatch, tmp_path):
    """The steps that are traced, with an empty cache that takes traces of any size."""
    steps = []
    monkeypatch.setenv("EQF_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(stored, "FEWEST_NODES", 0)
    monkeypatch.setattr(traces, "trace", lambda *given: steps.append(given[0]) or trace(*given))
    return steps


def build(a=((0.0, 1.0), (-1.0, 0.0)), noise=0.1, kind=Linear, **options):
    system = kind(torch.tensor(a), torch.ones(2, 1), torch.eye(2))
    return EqF(system, noise, 0.2, origin=[0.0, 0.0], integrator=Sampled("euler"), **options).double()


def check(layer):
    signals, found = (torch.arange(4.0).double() / 10, draw(4, 1).detach(), 3 * draw(4, 2).detach()), []
    for layer.backend in ("fused", "eager"):
        state = layer(*signals, keep=("state",)).state
        found.append([state, *torch.autograd.grad(state.sum(), layer.output_gain.change)])
    torch.testing.assert_close(*found)


def test_an_equal_model_takes_the_trace_with_its_own_tensors(traced):
    first = build()
    check(first)
    other = build(a=((0.0, 3.0), (-2.0, 0.0)))
    with torch.no_grad():
        other.output_gain.change += 1
    for layer in (other, pickle.loads(pickle.dumps(first)), first):
        check(layer)
    assert len(traced) == 1


def altered(part, name, value):
    layer = build()
    setattr(layer.get_submodule(part), name, value)
    return layer


@pytest.mark.parametrize(
    "other",
    [
        lambda: build(gate=0.5),
        lambda: build(a=((1.0, 1.0), (-1.0, 0.0))),
        lambda: build(noise=Gain(0.1, learn=False)),
        lambda: altered("system", "_private", 1),
    ],
    ids=["setting", "zeros", "learned", "private"],
)
def test_a_model_that_differs_is_traced(traced, other):
    check(build())
    check(other())
    assert len(traced) == 2


def test_an_edit_to_our_own_code_is_noticed(traced, monkeypatch):
    check(build())
    edits = [
        (predict, "_exponent_rate", Euclidean.compose),
        (predict._exponent_rate, "__code__", (lambda group, exponent, lift: 2 * lift).__code__),
        (predict.Motion, "input", lambda self, fraction: 2 * self.first_input),
        (covariance, "UNREAD", 1.0),
    ]
    for count, edit in enumerate(edits, 2):
        with monkeypatch.context() as patch:
            patch.setattr(*edit, raising=False)
            check(build())
        assert len(traced) == count


SCALE = 1.0


class Scaled(Linear):
    def output(self, state, context):
        return SCALE * state


def test_code_that_is_not_ours_is_always_traced(traced, monkeypatch):
    for scale in (1.0, 2.0):
        monkeypatch.setitem(globals(), "SCALE", scale)
        check(build(kind=Scaled))
        with monkeypatch.context() as patch:
            patch.setattr(predict, "_exponent_rate", lambda group, exponent, lift: SCALE * lift)
            check(build())
    assert len(traced) == 4


def test_a_trace_with_blocks_is_the_same_after_pickling():
    def step(carry, constants, sample):
        matrix = torch.linalg.cholesky(sample["m"] @ sample["m"].mT)
        return carry, {"y": matrix.flip(0).exp() * matrix[1, 0], "z": matrix.inverse().detach()}

    original = trace(step, [{}, {}, {"m": draw(20, 20)}], True, [], True)[0]
    copy = pickle.loads(pickle.dumps(original))
    assert {"entry", "gather", "cholesky", "eliminate"} <= {node.op for node in copy.nodes}
    assert [(x.differentiable, x.size) for x in copy.nodes] == [
        (x.differentiable, x.size) for x in original.nodes
    ]
    assert copy.digest(True) == original.digest(True)


def identities():
    entries = [stored.Entry([load(name)], (), True) for name in ("navigation", "car", "robot", "attitude")]
    return [part for entry in entries for part in (entry._key, entry._code())]


def test_another_process_finds_the_traces_of_the_presets():
    script = "from tests.scan.test_stored import identities; print(*identities())"
    # Both are fresh, since `torch.compile` in an earlier test leaves its own names in our modules.
    runs = [
        subprocess.Popen(
            [sys.executable, "-c", script],
            env=os.environ | {"PYTHONHASHSEED": seed},
            stdout=subprocess.PIPE,
            text=True,
        )
        for seed in "12"
    ]
    first, second = (run.communicate()[0].split() for run in runs)
    assert first == second and [len(digest) for digest in first] == [64] * 8
