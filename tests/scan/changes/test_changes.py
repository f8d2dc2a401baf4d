"""However a step comes to compute something else, the next call follows."""

import collections
import cProfile
import dataclasses
import functools
import importlib
import os
import random
import sys
import types
import typing

import numpy as np
import pytest
import torch
from omegaconf import OmegaConf
from scipy.spatial.transform import Rotation
from torch import nn

from eqf_torch.groups import SO2, so2
from eqf_torch.scan import Loop, NotFusable, traces
from eqf_torch.scan.changes import probe
from tests.scan.harness import by_hand, check, draw

LIBRARIES = {"os": os, "random": random, "np": np, "nn": nn, "OmegaConf": OmegaConf, "Rotation": Rotation}
SOURCE = """
import torch

K = 1.0

def helper(x):
    return x * 1.0

class Scale:
    def __call__(self, x):
        return x * K

class Base(torch.nn.Module):
    k = 1.0

    def term(self, x):
        return x * 1.0

    @staticmethod
    def static(x):
        return x * K

class Model(Base):
    @property
    def rate(self):
        return self._rate

    @rate.setter
    def rate(self, value):
        self._rate = value

    def forward(self, x):
        return {body}
"""


def known(source, *args):
    """A function that passes for a library's own."""
    return functools.partial(eval(source, {"__name__": "torch"}), *args)


def step_of(model):
    """Like the filter's, this step is known code that calls the user's."""
    return known("lambda model, carry, _, sample: (carry, {'y': model(sample['u'])})", model)


class Slotted:
    __slots__ = ("k",)


@dataclasses.dataclass
class Sizes:
    k: float = 2.0


class Pair(typing.NamedTuple):
    k: float
    table: np.ndarray


def in_place(function, source):
    """As IPython's %autoreload does it."""
    function.__code__ = eval(source).__code__


# What the model computes, what it holds, and a change to `m`, the model, or `user`, its module.
CHANGES = {
    "method reloaded": ("self.term(x)", "", "in_place(user.Base.term, 'lambda self, x: x.sin()')"),
    "first method reloaded": ("x * 1.0", "", "in_place(user.Model.forward, 'lambda self, x: x.sin()')"),
    "function reloaded": ("helper(x)", "", "in_place(user.helper, 'lambda x: x.sin()')"),
    "function defined again": ("helper(x)", "", "user.helper = torch.sin"),
    "module attribute": ("x * params.K", "user.params = params", "params.K = 2.0"),
    "computed name": ("x * getattr(params, 'k'.upper())", "user.params = params", "params.K = 2.0"),
    "import within": ("x * __import__('eqf_test_params').K", "", "params.K = 2.0"),
    "config": ("x * self.cfg.a.k", "m.cfg = OmegaConf.create({'a': {'k': 1.0}})", "m.cfg.a.k = 2.0"),
    "property": ("x * self.rate", "m.rate = 1.0", "m.rate = 2.0"),
    "rotation": (
        "x @ torch.from_numpy(self.turn.as_matrix()[0, :2, :2].copy())",
        "m.turn = Rotation.from_rotvec([[0, 0, 0.1]])",
        "m.turn[0] = Rotation.from_rotvec([0, 0, 0.2])",
    ),
    "deque": ("x * self.past[-1]", "m.past = collections.deque([1.0], 1)", "m.past.append(2.0)"),
    "set": ("x * max(self.ks)", "m.ks = {1.0}", "m.ks ^= {1.0, 2.0}"),
    "slots": ("x * self.own.k", "m.own = Slotted(); m.own.k = 1.0", "m.own.k = 2.0"),
    "environment": ("x * len(os.environ['EQF_TEST'])", "user.os = os", "os.environ['EQF_TEST'] = 'ab'"),
    "variable": ("x * len(getenv('EQF_TEST'))", "user.getenv = os.getenv", "os.environ['EQF_TEST'] = 'ab'"),
    "static method": ("self.static(x)", "", "user.K = 2.0"),
    "helper's call": ("self.scale(x)", "m.scale = user.Scale()", "user.K = 2.0"),
    "new override": ("self.term(x)", "", "user.Model.term = lambda self, x: x.sin()"),
    "override on the object": ("x * 1.0", "", "m.forward = torch.sin"),
    "class attribute": ("x * self.k", "", "user.Base.k = 2.0"),
    "function attribute": ("x * helper.k", "user.helper.k = 1.0", "user.helper.k = 2.0"),
    "private array": ("x * torch.tensor(self._a)", "m._a = np.ones(2)", "m._a[1] = 2"),
    "threshold far away": ("torch.where(x > K, 0, x)", "user.K = 1e3", "user.K = -0.5e3"),
    "last digit": ("(x * 0 + K - 1) * 1e15", "", "user.K = 1 + 2e-15"),
    "now wants a gradient": (
        "x * params.K",
        "user.params = params; params.K = torch.ones(()).double()",
        "params.K = torch.ones(()).double().requires_grad_()",
    ),
    "now stops a gradient": ("x * helper(x)", "", "user.helper = torch.no_grad()(user.helper)"),
    "no longer shared": (
        "x * self.w + params.K",
        "user.params = params; params.K = m.w = draw()",
        "params.K = draw()",
    ),
    "cached": ("x * table()", "user.table = functools.cache(lambda: torch.ones(2))", "user.table().mul_(2)"),
}


@pytest.fixture
def build(monkeypatch):
    def build(body, setup="", backend="fused"):
        user, params = types.ModuleType("eqf_test_user"), types.ModuleType("eqf_test_params")
        user.__file__, params.K = "/site-packages/eqf_test_user.py", 1.0
        for module in (user, params):
            monkeypatch.setitem(sys.modules, module.__name__, module)
        monkeypatch.setenv("EQF_TEST", "a")
        exec(SOURCE.format(body=body), vars(user))
        scope = globals() | LIBRARIES | {"user": user, "params": params, "m": user.Model()}
        exec(setup, scope)
        return Loop(step_of(scope["m"]), scope["m"], backend), scope

    return build


@pytest.fixture
def counted(monkeypatch):
    """How often a step is traced, and how often its foreign calls are made again."""
    counts = collections.Counter()

    def count(owner, name):
        function = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *args: counts.update([name]) or function(*args))

    count(traces, "trace")
    count(probe.Probe, "_run")
    return counts


def sequence(loop, *held):
    check(loop, {}, {}, {"u": draw(3, 2)}, (), held)


def sample(loop):
    u = draw(2).detach()
    with torch.no_grad():
        found = loop.once({}, {}, {"u": u}, ())[1]["y"]
        torch.testing.assert_close(found, by_hand(loop.step, {}, {}, {"u": u[None]}, ())[1]["y"][0])


@pytest.mark.parametrize("name", CHANGES)
def test_a_change_is_followed(build, name):
    body, setup, change = CHANGES[name]
    loop, scope = build(body, setup)
    for edit in ("", change):
        exec(edit, scope)
        sample(loop)
        sample(loop)
        held = [scope["params"].K, getattr(scope["m"], "w", None)]
        sequence(loop, *{id(x): x for x in held if getattr(x, "requires_grad", False)}.values())


def test_the_compiled_backend_follows_too(build, monkeypatch):
    monkeypatch.setattr(torch, "compile", lambda module, **_: module)
    loop, scope = build("helper(x) * params.K", "user.params = params; params.K = draw()", "compiled")
    for edit in ("", "params.K = draw()", "in_place(user.helper, 'lambda x: x.sin()')"):
        exec(edit, scope)
        sequence(loop, scope["params"].K)


def test_edits_to_our_own_classes_and_modules(monkeypatch):
    group = SO2()
    holder = known("lambda group, x: group.inverse(x)", group)
    loop = Loop(step_of(holder), backend="fused")
    sample(loop)
    factor = [2.0]
    monkeypatch.setattr(SO2, "inverse", lambda self, x: factor[0] * x)
    sample(loop)
    factor[0] = 3.0
    sample(loop)

    loop = Loop(step_of(group.exp), backend="fused")
    sequence(loop)
    monkeypatch.setattr(so2, "torch", types.SimpleNamespace(**vars(torch) | {"cat": lambda x, _: 2 * x[0]}))
    sequence(loop)


def test_new_tensors_and_idle_changes_cost_no_trace(build, counted):
    setup = "user.params = params; params.K = draw(); m.net = nn.Linear(2, 2).double()"
    body = "(torch.func.jacrev(self.net)(x) + torch.func.jacfwd(self.net)(x)) / 2 @ x * params.K"
    loop, scope = build(body, setup)
    for _ in range(3):
        exec("params.K = draw(); user.unread = object(); m._note = object(); m.net.weight.data += 1", scope)
        given = {}, {}, {"u": draw(3, 2)}, ()
        found = loop(*given)[1]["y"]
        torch.testing.assert_close(found, given[2]["u"] @ scope["m"].net.weight.T * scope["params"].K)
    assert counted["trace"] == 1


def test_a_step_may_count_its_calls(build, counted):
    loop, _ = build("setattr(self, 'calls', self.calls + 1) or x", "m.calls = 0")
    for _ in range(3):
        loop({}, {}, {"u": draw(3, 2)}, ())
    assert counted["trace"] == 1


def test_a_single_sample_runs_no_code_while_all_in_reach_is_plain_and_the_same(build, counted):
    setup = "m.rate, m.sizes, m.pair, user.params = 2.0, Sizes(), Pair(1.0, np.ones(2)), params"
    loop, _ = build("helper(x) * self.k * self.rate * K * params.K * self.sizes.k * self.pair.k", setup)
    for _ in range(2):
        sample(loop)
    counted.clear()
    sample(loop)
    assert not counted


@pytest.mark.parametrize("source", ["random.random()", "np.random.rand()"])
def test_a_step_that_differs_from_run_to_run_is_refused(build, source):
    loop, _ = build(f"x * {source}", "user.random, user.np = random, np")
    with pytest.raises(NotFusable, match="something else each time"):
        sequence(loop)


def test_a_step_that_was_refused_is_fused_once_it_is_mended(build, monkeypatch):
    monkeypatch.setattr(traces, "_PATIENCE", 0)
    loop, scope = build("helper(x)", "user.helper = lambda x: x if x[0] > 0 else -x", "auto")
    with pytest.warns(RuntimeWarning, match="cannot be fused"):
        sequence(loop)
    scope["user"].helper = torch.abs
    sequence(loop)
    assert loop.operations()


def test_a_factorisation_may_fail_at_the_first_sample(build):
    loop, _ = build("torch.linalg.cholesky(x.diag()).diagonal()")
    found = loop({}, {}, {"u": torch.tensor([[-1.0, 1], [4, 9]])}, ())[1]["y"]
    assert found[0, 0].isnan() and found[1].tolist() == [2, 3]


def test_a_profiler_goes_on_afterwards(build):
    loop, _ = build("helper(x)")
    with cProfile.Profile() as profile:
        sequence(loop)
        importlib.invalidate_caches()
    assert any(getattr(entry.code, "co_name", "") == "invalidate_caches" for entry in profile.getstats())
