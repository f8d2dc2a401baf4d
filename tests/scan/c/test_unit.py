"""The C back end alone, against PyTorch."""

import ctypes
import random
import shutil

import numpy as np
import pytest
import torch
from torch import linalg, nn

from benchmarks.export.host import STRICT, call
from eqf_torch.hints import when
from eqf_torch.scan.c import Unit, comment, identifiers, literal
from tests.scan.tracing.test_operators import FAMILIES

pytestmark = pytest.mark.skipif(not shutil.which("gcc"), reason="gcc is not installed")


class Built:
    """A function of tensors that gives a list of them."""

    def __init__(self, folder, function, examples, owner=None):
        def named(given):
            return {f"y{k}": y for k, y in enumerate(function(*given.values()))}

        given = {f"x{k}": x for k, x in enumerate(examples)}
        unit = Unit(named, given, owner or nn.Module(), "it", False)
        reads = {name: f"in[{k}]" + "[0]" * (not x.ndim) for k, (name, x) in enumerate(given.items())}
        writes = {
            name: f"out[{k}]" + "[0]" * (not shape) for k, (name, shape) in enumerate(unit.shapes.items())
        }
        self.routine, self.shapes = unit.routine(reads, writes), list(unit.shapes.values())
        lines = ["#include <math.h>", "typedef double it_real;", unit.preamble()]
        self.text = "\n".join([*lines, "void it_run(double **in, double **out) {", *self.routine.body, "}\n"])
        (folder / "it.c").write_text(self.text)
        call("gcc", *STRICT, "-shared", "-fPIC", "it.c", "-o", "it.so", "-lm", cwd=folder)
        self.function, self.library = function, ctypes.CDLL(str(folder / "it.so"))

    def check(self, *given):
        found = [torch.full(shape, 7.0, dtype=torch.float64) for shape in self.shapes]
        self.library.it_run(
            *((ctypes.c_void_p * len(xs))(*(x.data_ptr() for x in xs)) for xs in (given, found))
        )
        expected = [y.detach().double() for y in self.function(*given)]
        torch.testing.assert_close(found, expected, rtol=1e-10, atol=1e-10, equal_nan=True)


def draw(*shapes):
    return [torch.randn(shape, dtype=torch.float64) for shape in shapes]


@pytest.fixture(params=["straight", "in tables"])
def either_way(request, monkeypatch):
    if request.param == "in tables":
        monkeypatch.setattr("eqf_torch.scan.c.unit._LONGEST_STRAIGHT", {False: 0})
        monkeypatch.setattr("eqf_torch.scan.c.sums._FEWEST", 2)
    return request.param


def test_every_operator(tmp_path):
    functions = [function for family in FAMILIES.values() for function in family]
    built = Built(tmp_path, lambda x, m: [function(x, m) for function in functions], draw((3,), (3, 3)))
    built.check(*draw((3,), (3, 3)))


def tangle(seed, x):
    """Choices within choices, which share their conditions and their work."""
    choose, values, conditions = random.Random(seed).choice, list(x), list(x[:3] > 0)
    for _ in range(150):
        a, b, p, q = choose(values[-12:]), choose(values), choose(conditions), choose(conditions)
        match choose(range(9)):
            case 0:
                conditions.append(choose([a > b, p & q, p | ~q]))
            case 1 | 2 | 3:
                values.append(choose([torch.where, when])(p, a, b))
            case 4:
                values.append(choose([a * p - b, a * b / 4 - values[-1] + b]).clamp(-9, 9))
            case _:
                values.append(choose([a * b.cos(), a - b, (a + b).sin(), -a / (2 + b * b)]))
    return torch.stack([*values[-6:], choose(values), choose(conditions).double()])


def test_random_branches_keep_their_values(tmp_path, either_way):
    built = Built(tmp_path, lambda x: [tangle(seed, x) for seed in range(8)], draw((5,)))
    assert ("it_sums(" in built.text) == (either_way == "in tables")
    assert built.routine.always < built.routine.operations
    for _ in range(8):
        built.check(*draw((5,)))


def test_a_skipped_update_copies_nothing_and_sums_round_as_written(tmp_path, either_way):
    def updates(x, m):
        m = m + x
        for k in range(6):
            m = when(x[k] > 0, when(x[k] < 1, m - torch.outer(m[k], m[:, k]) / 8, m), m)
        return [m @ m, (x + 1e17 - 1e17) + (x[0] - (x[1] * x[2] + x[3]))]

    built = Built(tmp_path, updates, draw((6,), (6, 6)))
    assert any("else" in line for line in built.routine.body) == (either_way == "straight")
    for _ in range(6):
        built.check(*draw((6,), (6, 6)))


def test_a_long_chain_of_choices_nests_only_so_far(tmp_path):
    def chain(x):
        value = x[0]
        for k in range(300):
            value = torch.where(x[1] > k / 100, (value + x[0]).sin(), x[1] * k)
        return [value]

    built = Built(tmp_path, chain, draw((2,)))
    assert max(len(line) - len(line.lstrip()) for line in built.routine.body) < 50
    built.check(torch.tensor([0.3, 5.0], dtype=torch.float64))


def test_work_for_one_side_is_skipped_and_its_masks_fall_away(tmp_path):
    def masked(x):
        return [when(x[0] > 0, (torch.where(x[0] > 0, x, 0).exp() * (x[0] > 0)).sum(), x[1])]

    routine = Built(tmp_path, masked, draw((4,))).routine
    assert (routine.always, routine.operations) == (0, 7)


def test_large_matrices_stay_loops(tmp_path):
    size, network = 24, nn.Linear(24, 24).double()

    def dense(x, m):
        def positive(a):
            return a @ a.mT + torch.eye(size, dtype=a.dtype)

        factor, fixed = linalg.cholesky(positive(m)), positive(network.weight)
        solved = linalg.solve_triangular(factor, network(m).tanh(), upper=False)
        learned = linalg.inv(fixed) @ linalg.solve_triangular(linalg.cholesky(fixed).mT, fixed, upper=True)
        chosen = when(x[0] > 0, solved.mT @ solved + x, torch.where(m > 0, m, 0))
        return [
            chosen,
            linalg.inv(m) @ x,
            linalg.solve_triangular(factor.mT, m, upper=True),
            learned @ m,
            m.mT,
        ]

    built = Built(tmp_path, dense, draw((size,), (size, size)), network)
    assert built.routine.operations > 100_000 and len(built.routine.body) < 2_000
    assert built.routine.scratch < 10 * size**2
    for sign in (1, -1):
        x, m = draw((size,), (size, size))
        built.check(sign * x.abs(), m)


@pytest.mark.parametrize("float32", [False, True])
def test_a_literal_reads_back_as_its_number(float32):
    kind = np.float32 if float32 else np.float64
    for value in [1.0, -3.0, 1 / 3, 1e-30, 1e16, 123456792.0, 2.0**-149]:
        text = literal(value, float32)
        assert kind(text.removesuffix("f")) == kind(value) and {".", "e"} & set(text)
    assert literal(-1e300, True) == "-INFINITY" and literal(1e-300, True) == "0.0f"


def test_any_text_is_safe_in_a_comment_or_a_name():
    for text in ["*/ x /*", "a\\\nb", "??/", "???/*/", "**//", "\u202e\0é", "＊／"]:
        safe = comment(text)
        assert safe.isascii() and safe.isprintable()
        assert not any(bad in safe for bad in ("*/", "/*", "??", "\\"))
    assert comment("θ (°/s²)") == "theta (deg/s2)"
    assert identifiers(["a b", "a-b", "size", "", "Ω"], ["SIZE"]) == ["A_B", "A_B_1", "SIZE_2", "3", "OMEGA"]


def test_a_sparse_product_and_a_choice_that_is_made_in_place(tmp_path, either_way):
    def function(m, c, x):
        sparse = m.triu(-2).tril(2)
        moved = sparse @ c @ sparse.mT
        once = when(x[0] > 0, moved * moved[3, 4] + 1, moved)
        return [when(x[1] > 0, once - once[0, 0] * c, once)]

    built = Built(tmp_path, function, draw((23, 23), (23, 23), (2,)))
    assert "it_sparse(" in built.text
    for signs in ((1.0, 1.0), (1.0, -1.0), (-1.0, 1.0), (-1.0, -1.0)):
        built.check(*draw((23, 23), (23, 23)), torch.tensor(signs, dtype=torch.float64))
