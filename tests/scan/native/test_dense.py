"""Tiles are shaped by the processor, so these tests take the shapes of other processors than their own too."""

import itertools

import pytest

from eqf_torch.scan import Loop
from eqf_torch.scan.native import dense, kernel
from eqf_torch.scan.native.assembly import Module, Target
from tests.scan.harness import check, draw

PROCESSORS = {"SSE2": (16, 16), "AVX2": (32, 16), "AVX-512": (64, 32), "NEON": (16, 32)}


@pytest.fixture(params=PROCESSORS)
def target(request, monkeypatch):
    """LLVM splits a vector that is too long for this processor, so the code of any target runs here."""
    chosen = Target(*PROCESSORS[request.param], kernel.host().target.fma)
    monkeypatch.setattr(kernel.Host, "target", chosen)
    monkeypatch.setattr(kernel, "_loaded", {})
    monkeypatch.setattr(kernel.cache, "read", lambda key: None)
    monkeypatch.setattr(kernel.cache, "write", lambda key, code: None)
    return chosen


@pytest.mark.parametrize("width", [1, 2])
def test_a_product_of_any_shape_has_a_tile(target, width):
    module = Module("double", width, target)
    for rows, vectors in itertools.product((1, 2, 3, 9), range(1, 18)):
        assert dense.product(module, (rows, 5, vectors * module.span, True)) in module.parts


def test_a_few_rows_times_a_matrix_as_wide_as_the_widest_tile(target):
    def step(carry, constants, sample):
        return carry, {str(rows): sample["x"][:rows] @ constants["wide"] for rows in (1, 2, 3)}

    wide = draw(70, 16 * target.vector_bytes // 8)
    check(Loop(step, backend="fused"), {}, {"wide": wide}, {"x": draw(2, 3, 70)}, ())
