import ctypes
import shutil
import subprocess

import numpy as np
import pytest
import torch
from torch import nn

from benchmarks.export.host import STRICT
from eqf_torch import NotFusable, export_c
from eqf_torch.export.folder import run_selftest
from tests.export.scenes import assert_agree, built, needs_gcc, python, rough
from tests.filter.learned.test_parts import PARTS, shaken, spring
from tests.filter.models.test_discrete import textbook
from tests.pipeline.scenes import STREAMED, Convolving, Pointwise, call, pipeline


@needs_gcc
@pytest.mark.parametrize("kind", STREAMED)
@torch.no_grad()
def test_c_gives_the_results_of_python_over_gaps_too(kind, tmp_path):
    model, given = pipeline(kind).double(), call(count=1)
    given["times"][:, 12:] += 0.33
    if kind == "convolution":
        given["signals"]["pixels"][:, [0, 7]] = torch.nan
    expected = model(**given)
    export_c(model, tmp_path, "mine")
    assert run_selftest(["gcc"], tmp_path, "mine", "_pipeline")[0]
    (tmp_path / "more.c").write_text(
        '#include "mine_pipeline.h"\n#ifdef MINE_AFTER_SIZE\n'
        "double *after(mine_pipeline *p);\ndouble *after(mine_pipeline *p) { return p->after; }\n#endif\n"
    )
    sources = "mine.c", "mine_pipeline.c", "more.c"
    subprocess.run(
        ["gcc", *STRICT, "-shared", "-fPIC", *sources, "-o", "mine.so", "-lm"], cwd=tmp_path, check=True
    )
    library, memory, state = ctypes.CDLL(str(tmp_path / "mine.so")), (ctypes.c_double * 1000)(), np.zeros(2)
    library.mine_pipeline_init(memory, None)
    times, inputs, pixels = (
        x[0].double().numpy() for x in (given["times"], given["inputs"], given["signals"]["pixels"])
    )
    for k, dt in enumerate(np.diff(times, prepend=0)):
        arrays = inputs[k].ctypes, None, None, pixels[k].ctypes
        assert library.mine_pipeline_step(memory, ctypes.c_double(-1), *arrays) == 1  # and it changes nothing
        assert library.mine_pipeline_step(memory, ctypes.c_double(dt), *arrays) == 0
        library.mine_state(memory, state.ctypes)
        np.testing.assert_allclose(state, expected.state[0, k], atol=1e-9)
    if model.after is not None:
        library.after.restype = ctypes.POINTER(ctypes.c_double * expected.after.shape[-1])
        np.testing.assert_allclose(library.after(memory).contents, expected.after[0, -1], atol=1e-9)


@needs_gcc
def test_in_float_and_by_cmake_both_self_tests_pass(tmp_path):
    model = pipeline("lstm")
    model(**call())
    export_c(model, tmp_path, float32=True)
    if not shutil.which("cmake"):
        pytest.skip("cmake is not installed")
    for command in ("cmake -S . -B build", "cmake --build build", "ctest --test-dir build"):
        done = subprocess.run(command.split(), cwd=tmp_path, capture_output=True, text=True, check=False)
        assert not done.returncode, done.stdout + done.stderr
    assert "0 tests failed out of 2" in done.stdout


class Large(Pointwise):
    def __init__(self):
        super().__init__()
        self.layer = nn.Sequential(nn.Linear(3, 500), nn.Linear(500, 500), nn.Linear(500, 2))


class Branching(Pointwise):
    def forward(self, pixels):
        return super().forward(pixels if pixels.sum() > -1000 else -pixels)


@pytest.mark.parametrize(
    "network, message",
    [
        (Convolving(ahead=True), "its Convolving gives other results row by row"),
        (Convolving(), "set the pipeline's history"),
        (Large(), "its Large takes 253,502 multiplications"),
        (Branching(), "Branching cannot be exported.*reads a tensor's value"),
    ],
)
def test_any_other_network_is_refused_by_name(network, message, tmp_path):
    model = pipeline(before=network)
    model(**call())
    with pytest.raises(NotFusable, match=message):
        export_c(model, tmp_path / "out")
    assert not (tmp_path / "out").exists()


@needs_gcc
@pytest.mark.parametrize("discrete", [True, False])
def test_discrete_time_and_the_networks_inside_the_step_reach_c(discrete, tmp_path):
    parts = {name: make() for name, make in PARTS.items()}
    eqf = textbook("singular", iterations=2) if discrete else shaken(spring(**parts))
    run = rough(eqf)
    assert_agree(built(tmp_path, eqf)(run), python(eqf, run))
