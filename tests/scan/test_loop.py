import copy
import math
import multiprocessing
import pickle
import types
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import torch
from torch import nn
from torch.autograd import forward_ad
from torchdiffeq import odeint

from eqf_torch.scan import Loop, held_tensors, internals
from eqf_torch.scan.native import sections
from eqf_torch.scan.running import segments
from tests.scan.harness import by_hand, check, draw

BOTH = pytest.mark.parametrize("backend", ["eager", "fused"])


class Model(nn.Module):
    def __init__(self):
        super().__init__()
        self.layer, self.rate = nn.Linear(2, 2).double(), 0.5
        self.extras = types.SimpleNamespace(shifts=[{"x": draw(2)}], table=np.ones(2))
        self.register_buffer("order", torch.tensor([1, 0]))

    def forward(self, carry, constants, sample):
        seen = torch.where(sample["u"].isnan(), 0, sample["u"])
        slope = torch.func.jacfwd(lambda x: self.layer(x).tanh())(constants["k"])
        x = (slope @ carry["x"] * self.rate + seen + self.extras.shifts[0]["x"]).sin()[self.order]
        x = x * torch.as_tensor(self.extras.table)
        return {"x": x, "ever": carry["ever"] | (x[0] > 0.9)}, {"y": x * carry["x"], "up": x > 0}


def arguments(batch=(3,), steps=4):
    carry = {"x": draw(*batch, 2), "ever": torch.zeros(batch, dtype=torch.bool)}
    return carry, {"k": draw(*batch, 2)}, {"u": draw(*batch, steps, 2)}, batch


def loop_of(backend="fused"):
    model = Model()
    return Loop(model, model, backend), model


def trained(model):
    return [tensor for tensor in held_tensors(model) if tensor.requires_grad]


@BOTH
@pytest.mark.parametrize(("batch", "steps"), [((), 1), ((), 70), ((9,), 1), ((2,), 67), ((2, 1, 5), 3)])
def test_equals_a_loop_by_hand(backend, batch, steps):
    loop, model = loop_of(backend)
    check(loop, *arguments(batch, steps), held=trained(model))


@BOTH
def test_broadcast_and_strided_arguments(backend):
    loop, model = loop_of(backend)
    carry = {"x": draw(1, 3, 2).expand(2, 3, 2), "ever": torch.zeros(1, 1, dtype=torch.bool)}
    sequence = draw(2, 5, 1, 4).permute(3, 2, 1, 0)[::2]
    check(loop, carry, {"k": draw(2, 1, 4)[..., ::2]}, {"u": sequence}, (2, 3), trained(model))


def test_values_cross_between_chunks(monkeypatch):
    monkeypatch.setattr(sections, "CHUNK", 3)
    monkeypatch.setattr(sections, "UNCUT", 0)
    loop, model = loop_of()
    model.rate = 0.123  # a kernel that no other test has compiled
    check(loop, *arguments(), held=trained(model))


@pytest.mark.parametrize("batch", [(), (3,)])
def test_a_long_history_is_recomputed_in_segments(monkeypatch, batch):
    monkeypatch.setattr(segments, "LARGEST_HISTORY", 0)
    monkeypatch.setattr(segments, "SEGMENT_BYTES", 0)
    (loop, model), given = loop_of(), arguments(batch, 65)
    check(loop, *given, held=trained(model))
    results = loop(*given)[1]["y"]
    assert max(x.shape[len(batch) :].numel() for x in results.grad_fn.saved_tensors if x is not None) == 130


def test_mixed_and_single_precision():
    def step(carry, constants, sample):
        total = carry["total"] + sample["u"].to(carry["total"].dtype).exp()
        return {"total": total}, {"y": total.float()}

    for dtype in (torch.float32, torch.float64):
        carry, sequences = {"total": draw(17, 3, dtype=dtype)}, {"u": draw(17, 19, 3, dtype=torch.float32)}
        check(Loop(step, backend="fused"), carry, {}, sequences, (17,), tolerance=1e-4)


def test_follows_every_change_of_its_owner():
    loop, model = loop_of()
    changes = [
        lambda: model.layer.weight.data.mul_(2),
        lambda: setattr(model.layer, "bias", nn.Parameter(draw(2))),
        lambda: setattr(model, "rate", 0.25),
        lambda: model.extras.shifts[0].update(x=draw(2)),
        lambda: model.extras.table.fill(0.5),
        lambda: model.order.copy_(torch.tensor([0, 1])),
        lambda: model.layer.weight.requires_grad_(False),
        lambda: model.layer.register_forward_hook(lambda _, given, result: 2 * result),
    ]
    for change in [lambda: None, *changes]:
        change()
        check(loop, *arguments((), 2), held=trained(model))


def test_closures_are_followed_too():
    gain, scale = draw(), 2.0
    loop = Loop(lambda carry, _, sample: (carry, {"y": sample["u"] * gain * scale}), backend="fused")
    check(loop, {}, {}, {"u": draw(3)}, (), [gain])
    gain, scale = draw(), 3.0
    check(loop, {}, {}, {"u": draw(3)}, (), [gain])


GRAVITY, sum_of_squares = 9.8, 0


def test_globals_that_a_step_reads_are_followed_and_no_others(monkeypatch):
    def step(carry, constants, sample):
        return carry, {"y": types.SimpleNamespace(sum_of_squares=sample["u"]).sum_of_squares * GRAVITY}

    loop = Loop(step, backend="fused")
    for gravity in (9.8, 1.6):
        monkeypatch.setitem(globals(), "GRAVITY", gravity)
        check(loop, {}, {}, {"u": draw(3)}, ())
    monkeypatch.setitem(globals(), "sum_of_squares", 1)
    monkeypatch.setattr("eqf_torch.scan.traces.trace", None)
    check(loop, {}, {}, {"u": draw(3)}, ())


@pytest.mark.parametrize("batch", [(), (3,)])
def test_the_zeros_of_a_held_matrix_are_free_until_one_changes(batch):
    matrix = torch.eye(3, dtype=torch.float64).mT
    loop = Loop(lambda c, _, s: ({"x": matrix @ c["x"] + s["u"]}, {}), backend="fused")
    given = {"x": draw(*batch, 3)}, {}, {"u": draw(*batch, 4, 3)}, batch
    for (place, value), products in zip(
        [((0, 0), 2), ((1, 1), 0), ((0, 1), 5), ((2, 0), 3)], (3, 3, 9, 9), strict=True
    ):
        matrix.numpy()[place] = value  # PyTorch does not see this change
        check(loop, *given)
        assert loop.operations()["forward"]["mul"] == products
    check(loop, *given, held=[matrix.requires_grad_()])


def test_a_single_step_sees_a_zero_change():
    matrix, carry = torch.eye(2), {"x": torch.ones(2)}
    loop = Loop(lambda c, _, s: ({"x": matrix @ c["x"]}, {}), backend="fused")
    for corner in (0, 3, math.nan):
        matrix[0, 1] = corner
        found = loop.once(carry, {}, {"dt": 1.0}, ())[0]["x"]
        torch.testing.assert_close(found, torch.tensor([1.0 + corner, 1]), equal_nan=True)


def test_held_tensors_are_listed_once():
    model = Model()
    model.again = model.extras.shifts
    expected = [model.layer.weight, model.layer.bias, model.order, model.extras.shifts[0]["x"]]
    assert sorted(map(id, held_tensors(model))) == sorted(map(id, expected))


def test_invariant_and_dead_work_leave_the_loop():
    def step(carry, constants, sample):
        sample["u"].exp()
        return {"x": torch.diag(constants["k"].cos()) @ carry["x"] + sample["u"]}, {}

    loop = Loop(step, backend="fused")
    carry, _ = loop({"x": draw(2).detach()}, {"k": draw(2)}, {"u": draw(5, 2).detach()}, ())
    carry["x"].sum().backward()
    assert loop.operations() == {"forward": {"mul": 2, "add": 2}, "backward": {"mul": 4, "add": 2}}


@BOTH
def test_modes_do_not_leak_into_training(backend):
    (loop, model), given = loop_of(backend), arguments()
    expected = by_hand(model, *given)
    for mode in (torch.inference_mode(), torch.no_grad(), torch.autocast("cpu")):
        with mode:
            torch.testing.assert_close(loop(*given), expected)
    check(loop, *given, held=trained(model))


def test_nan_stays_in_its_lane_and_neighbours_change_nothing():
    loop, _ = loop_of()
    carry, constants, sequences, batch = arguments((11,), 9)

    def run():
        results = loop(carry, constants, sequences, batch)[1]["y"]
        return [results, *torch.autograd.grad(results.sum(), [constants["k"], sequences["u"]])]

    clean = run()
    carry["x"].data[2], sequences["u"].data[10] = torch.nan, 1e300
    for before, after in zip(clean, run(), strict=True):
        assert torch.equal(before[[0, 1, *range(3, 10)]], after[[0, 1, *range(3, 10)]])
        assert after[2].isnan().any()


def _with_threads(loop, given, count):
    before = torch.get_num_threads()
    torch.set_num_threads(count)
    try:
        with torch.no_grad():
            return loop(*given)[1]["y"].numpy()
    finally:
        torch.set_num_threads(before)


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
def test_threads_change_nothing_even_after_a_fork():
    (loop, _), given = loop_of(), arguments((50,), 3000)
    alone = _with_threads(loop, given, 1)
    np.testing.assert_array_equal(_with_threads(loop, given, 3), alone)

    def child():
        np.testing.assert_array_equal(_with_threads(loop, given, 3), alone)

    process = multiprocessing.get_context("fork").Process(target=child, daemon=True)
    process.start()
    process.join(60)
    assert process.exitcode == 0


@BOTH
def test_threads_share_a_loop(backend):
    loop, model = loop_of(backend)
    cases = [arguments() for _ in range(4)]
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda given: loop(*given), cases))
    torch.testing.assert_close(found, [by_hand(model, *given) for given in cases])


def test_second_derivatives_when_one_input_comes_from_another():
    found = []
    for run in (lambda model, *given: Loop(model, model, "fused")(*given), by_hand):
        torch.manual_seed(0)
        model, (carry, constants, sequences, batch) = Model(), arguments()
        bias = model.layer.bias
        model.extras.shifts[0]["x"], carry["x"] = bias.cos(), bias.exp()[None]
        (slope,) = torch.autograd.grad(
            run(model, carry, constants, sequences, batch)[1]["y"].square().sum(), bias, create_graph=True
        )
        found.append([slope, *torch.autograd.grad(slope.square().sum(), [bias, sequences["u"]])])
    torch.testing.assert_close(*found)


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_transforms_of_the_whole_loop():
    loop = Loop(lambda c, _, s: ({"x": (c["x"] * s["u"]).sin()}, {}))
    u, x = draw(3), draw(2)

    def run(x, how=loop):
        return how({"x": x}, {}, {"u": u}, ())[0]["x"]

    expected = torch.func.jacfwd(run)(x, lambda *given: by_hand(loop.step, *given))
    torch.testing.assert_close(torch.func.jacrev(run)(x), expected)
    torch.testing.assert_close(torch.autograd.functional.jacobian(run, x, vectorize=True), expected)
    with forward_ad.dual_level():
        tangent = forward_ad.unpack_dual(run(forward_ad.make_dual(x, torch.ones_like(x)))).tangent
    torch.testing.assert_close(tangent, expected.sum(1))


def test_bad_arguments_are_named():
    (loop, model), (carry, constants, sequences, _) = loop_of(), arguments()
    with pytest.raises(ValueError, match=r"x has shape \(3, 2\)"):
        loop(carry, constants, sequences, (4,))
    with pytest.raises(ValueError, match="backend is 'fast'"):
        Loop(model, backend="fast")


def test_an_empty_batch():
    loop, _ = loop_of()
    assert loop(*arguments((0,)))[1]["y"].shape == (0, 4, 2)


@BOTH
def test_single_steps_equal_the_loop(backend):
    (loop, model), (carry, constants, sequences, _) = loop_of(backend), arguments(())
    expected = by_hand(model, carry, constants, sequences, ())
    with torch.no_grad():
        for time, u in enumerate(sequences["u"]):
            carry, results = loop.once(carry, constants, {"u": u, "unused": 0.5}, ())
            torch.testing.assert_close(dict(results), {name: x[time] for name, x in expected[1].items()})
    for each in (dict(carry), copy.deepcopy(carry), pickle.loads(pickle.dumps(carry))):
        torch.testing.assert_close(each, expected[0])
    assert loop.once(carry, constants, {"u": u}, ())[1]["y"].requires_grad


def test_a_single_step_reads_python_floats():
    loop, carry = Loop(lambda c, _, s: ({"x": c["x"] + s["dt"]}, {}), backend="fused"), {"x": torch.zeros(())}
    for interval in (0.25, 0.5, 1.0):
        carry, _ = loop.once(carry, {}, {"dt": interval}, ())
    assert carry["x"] == 1.75


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_other_devices_run_eagerly():
    model = Model().to("meta")
    model.extras.shifts[0]["x"], model.extras.table = draw(2).to("meta"), torch.ones(2, device="meta")
    *groups, batch = arguments()
    results = Loop(model, model)(*({n: x.to("meta") for n, x in group.items()} for group in groups), batch)[1]
    assert results["y"].is_meta and results["y"].shape == (3, 4, 2)


def test_the_compiled_backend(monkeypatch):
    # Inductor needs a C++ compiler and half a minute; everything up to it runs here.
    compile = torch.compile
    monkeypatch.setattr(
        torch, "compile", lambda f, **options: compile(f, backend="aot_eager", fullgraph=True, **options)
    )
    layer = nn.Linear(2, 2).double()

    def step(carry, constants, sample):
        with torch.no_grad():
            scale = sample["u"].cos()
        x = odeint(
            lambda t, x: layer(x) * scale + sample["u"], carry["x"], torch.arange(2.0), method="midpoint"
        )[-1]
        return {"x": x}, {"y": torch.func.jacfwd(torch.sin)(x), "half": x * x.detach()}

    loop = Loop(step, layer, "compiled")
    for _ in range(2):
        layer.bias = nn.Parameter(draw(2))
        check(loop, {"x": draw(3, 2)}, {}, {"u": draw(3, 2, 2)}, (3,), list(layer.parameters()))


def test_the_private_interfaces_of_torch_are_there():
    assert internals.missing() == []


def test_without_them_the_loop_is_eager(monkeypatch):
    monkeypatch.setattr(internals, "missing", lambda: ["something"])
    with pytest.warns(RuntimeWarning, match="lacks something"):
        check(loop_of("auto")[0], *arguments())
