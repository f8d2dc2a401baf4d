"""Large work as loops, against PyTorch's own values and gradients."""

import pytest
import torch
from torch import linalg, nn
from torch.func import jacfwd

from eqf_torch.scan import Loop
from eqf_torch.scan.expressions import graph
from eqf_torch.scan.native import kernel, sections
from tests.scan.harness import check, draw


def positive(m):
    return m @ m.mT / len(m) + torch.eye(len(m), dtype=m.dtype)


def algebra(carry, constants, sample):
    """Each kind of block, with operands that are transposed, triangular, banded and repeated."""
    m, wide, x = carry["m"], constants["wide"], sample["x"]
    factor = linalg.cholesky(positive(m))
    white = linalg.solve_triangular(factor, wide, upper=False)
    band = m.triu(-1).tril(1)
    results = {
        "white": white,
        "back": linalg.solve_triangular(factor.mT, white.mT, upper=True, left=False),
        "solved": torch.cholesky_solve(x[:, None], factor),
        "inverse": linalg.inv(m + 3 * torch.eye(len(m)).flip(0)) @ x,
        "sums": torch.cat([(m * x).sum(0), (m * x).mean(1), x @ wide, (wide.mT @ m)[:2].amax(1)]),
        "mask": m > x,
    }
    return {"m": (band @ m / 3 + torch.outer(x, x)).tanh().mT * x[0].cos()}, results


def run_algebra(size, columns, batch, dtype=torch.float64, tolerance=1e-8):
    carry, constants = (
        {"m": draw(*batch, size, size, dtype=dtype)},
        {"wide": draw(*batch, size, columns, dtype=dtype)},
    )
    sequences = {"x": draw(*batch, 2, size, dtype=dtype)}
    check(Loop(algebra, backend="fused"), carry, constants, sequences, batch, tolerance=tolerance)


@pytest.mark.parametrize(("size", "columns", "batch"), [(17, 11, (3,)), (35, 70, ())])
def test_sizes_that_fit_no_tile(size, columns, batch):
    run_algebra(size, columns, batch)


def test_float32_compiled_in_haste(monkeypatch):
    monkeypatch.setattr(kernel, "_loaded", {})
    monkeypatch.setattr(kernel.cache, "read", lambda key: None)
    for name in ("UNCUT", "LONG", "DWARFED"):
        monkeypatch.setattr(sections, name, 0)
    run_algebra(35, 18, (2,), torch.float32, 2e-2)


@pytest.mark.skipif(not kernel.host().triple.startswith("x86_64"), reason="names an x86 processor")
def test_a_processor_with_short_vectors(monkeypatch):
    plain = kernel.host()._replace(cpu="x86-64", features="+sse2")
    monkeypatch.setattr(kernel, "host", lambda: plain)
    run_algebra(19, 5, ())


def test_a_network_and_its_jacobian():
    network = nn.Sequential(nn.Linear(20, 48), nn.GELU(), nn.LayerNorm(48), nn.Linear(48, 20)).double()

    def step(carry, constants, sample):
        slope = jacfwd(network)(carry["x"])
        return {"x": network(carry["x"]) + slope @ sample["u"]}, {"flow": linalg.matrix_exp(slope)[0]}

    loop = Loop(step, network, backend="fused")
    check(loop, {"x": draw(2, 20)}, {}, {"u": draw(2, 3, 20)}, (2,), held=list(network.parameters()))


def test_an_unused_entry_of_a_loop_puts_no_nan_into_a_gradient():
    """The loop runs over the whole matrix, and so divides by its zero diagonal too."""
    weight, apart = (
        (draw(20, 20) * (1 - torch.eye(20))).detach().requires_grad_(),
        ~torch.eye(20, dtype=torch.bool),
    )
    rows, columns = apart.nonzero().T

    def step(carry, constants, sample):
        return carry, {"y": (1 / weight.tanh()[rows, columns]).sin() * sample["x"]}

    check(Loop(step, backend="fused"), {}, {}, {"x": draw(3)}, (), held=[weight], tolerance=1e-6)


def test_a_factorisation_of_a_thousand_rows_can_be_asked_whether_it_failed():
    """Its `info` is a chain of one choice for each row."""
    own = graph.Graph()
    info, failed = own.zero, own.load(0) < 0
    for row in range(2, 1001):
        info = (failed if row == 1000 else own.load(row) < 0).where(row, info)
    assert info.equals(1000) is failed


def test_the_graph_does_not_grow_with_the_matrices(monkeypatch):
    graphs, start = [], graph.Graph.__init__
    monkeypatch.setattr(
        graph.Graph, "__init__", lambda self, *args: graphs.append(self) or start(self, *args)
    )

    def step(carry, constants, sample):
        factor = linalg.cholesky_ex(positive(carry["m"]))[0]
        return {"m": linalg.solve_triangular(factor, sample["m"].tanh(), upper=False)}, {}

    Loop(step, backend="fused")({"m": draw(200, 200)}, {}, {"m": draw(1, 200, 200)}, ())[0][
        "m"
    ].sum().backward()
    assert len(graphs[0].nodes) < 10 * 200


@pytest.mark.parametrize("batch", [(), (3,)])
@pytest.mark.parametrize(("size", "width"), [(21, 3), (70, 1)])
def test_a_sparse_factor_costs_only_what_is_not_zero(size, width, batch):
    def step(carry, constants, sample):
        band = (constants["m"] * sample["x"]).triu(-width).tril(width)
        sparse = torch.cat([band[:, :-2], constants["m"][:, -2:]], 1)
        return {"c": (sparse @ carry["c"] @ sparse.mT).tanh()}, {}

    loop, square = Loop(step, backend="fused"), (*batch, size, size)
    check(loop, {"c": draw(*square)}, {"m": draw(*square)}, {"x": draw(*batch, 2)}, batch, tolerance=1e-8)
    assert loop.operations()["forward"]["mul"] < 2 * (2 * width + 4) * size**2
