"""What the header promises."""

import difflib
import re
import shutil
from dataclasses import replace

import numpy as np
import pytest
import torch
from torch import nn

from benchmarks.export.host import STRICT, call
from eqf_torch import (
    Continuous,
    EqF,
    FirstMeasurement,
    NoiseModel,
    NotFusable,
    Sampled,
    Sensor,
    SignalNoise,
    System,
    export_c,
)
from eqf_torch.export.folder import library, run_selftest
from eqf_torch.groups import Euclidean
from eqf_torch.recordings import Recording
from eqf_torch.symmetry import EuclideanChart
from eqf_torch.systems import Attitude, Linear
from tests.export.scenes import assert_agree, built, needs_gcc, python

pytestmark = needs_gcc
BAD_TIME, BAD_SAMPLE, BAD_ORIGIN, DIVERGED = 1, 2, 3, 4


class Tank(System):
    """ẋ = v - x², with awkward names."""

    state_names = chart_names = ("*/ level ??/ (m³)",)
    input_names = ("size (\\)",)

    def __init__(self):
        super().__init__(
            Euclidean(1), (0.0,), 1, [Sensor("gauge */\n#error $mine", 1)], chart=EuclideanChart()
        )

    def act(self, element, state):
        return state + element

    def dynamics(self, state, input):
        return input - state.square()

    def output(self, state, context):
        return state

    def first_guess(self, sample, scale):
        return sample.output * scale


def tank(**options):
    return EqF(Tank(), 1e-3, output_covariance=1e-2, origin=FirstMeasurement(patience=2), gate=3.0, **options)


def levels(*outputs, origin=None):
    outputs = torch.tensor(outputs, dtype=torch.float64)[:, None]
    origin = None if origin is None else outputs.new_tensor([origin])
    return Recording(
        torch.arange(len(outputs)).double() / 16, torch.ones_like(outputs), outputs, origin=origin
    )


@pytest.fixture(scope="module")
def host(tmp_path_factory):
    return built(tmp_path_factory.mktemp("tank"), tank(), "-O2")


@pytest.mark.parametrize("origin", [None, 1.0])
def test_it_restarts_only_where_python_does(host, origin):
    run = levels(np.nan, 1, 1, 1, 3, 3, 3, 3, origin=origin)
    found = host(run)
    assert_agree(found, python(tank(), run))
    assert (found["state"][6] > 2.5) == (origin is None)


@pytest.mark.parametrize(
    ("column", "value", "code"),
    [
        *((0, dt, BAD_TIME) for dt in (-0.1, np.nan, np.inf, 1e30)),
        *(
            (column, value, BAD_SAMPLE)
            for column, value in [(1, np.nan), (1, np.inf), (2, -np.inf), (3, -1.0)]
        ),
    ],
)
def test_a_bad_sample_leaves_the_filter_as_it_was(host, column, value, code):
    rows = host.rows(levels(1, 1.1, 1, 0.9))
    spoilt = np.insert(rows, 2, rows[2], 0)
    spoilt[2, column] = value
    clean, found = host.on_rows(rows), host.on_rows(spoilt)
    assert found.pop("code").flatten().tolist() == [0, 0, code, 0, 0]
    for name, values in found.items():
        assert torch.equal(values, clean[name][[0, 1, 1, 2, 3]]), name


def test_a_filter_with_no_noise_of_its_own_needs_each_accuracy(tmp_path):
    layer, run = EqF(Tank(), 1e-3), levels(1, np.nan, 1.2)
    host, reported = built(tmp_path, layer), replace(run, accuracy=run.outputs / 10)
    assert_agree(host(reported), python(layer, reported))
    assert host(run)["code"].flatten().tolist() == [BAD_SAMPLE, 0, BAD_SAMPLE]


def test_the_first_sample_takes_no_time(host):
    rows = host.rows(levels(1, 1.1))
    late = rows.copy()
    late[0, 0] = 1.7e9
    origin = torch.ones(1)
    assert torch.equal(host.on_rows(late, origin)["state"], host.on_rows(rows, origin)["state"])


def test_it_says_when_it_doubts_and_stays_failed_once_it_diverges(host):
    found = host(levels(*[np.nan] * 12, origin=-10.0))
    assert found["warnings"][1] == 1 and found["code"][1] == 0
    assert found["code"][-2:].flatten().tolist() == [DIVERGED] * 2 and found["check"][-1] == DIVERGED
    assert (host(levels(1, 1, origin=np.inf))["code"] == BAD_ORIGIN).all()


def test_only_prefixed_constant_symbols_and_only_math(host):
    call("gcc", *STRICT, "-fno-stack-protector", "-c", "mine.c", cwd=host.folder)
    symbols = [line.split()[-2:] for line in call("nm", host.folder / "mine.o").stdout.decode().splitlines()]
    assert {kind for kind, _ in symbols} <= set("TtrU")
    assert all(name.startswith("mine_") for kind, name in symbols if kind in "Tt")
    assert {name for kind, name in symbols if kind == "U"} <= {"sqrt", "ceil", "memcpy"}


@pytest.mark.skipif(not shutil.which("g++"), reason="g++ is not installed")
def test_it_is_also_cpp(host):
    call("g++", *STRICT[1:], "-std=c++11", "-fsyntax-only", "-x", "c++", host.folder / "mine.c")


def test_the_header_names_things(host):
    header = (host.folder / "mine.h").read_text()
    assert (
        re.search(r"MINE_STATE_LEVEL = 0 /\* .*level.*\(m3\)", header) and "MINE_INPUT_SIZE_0 = 0" in header
    )
    assert "system=Tank" in header and re.search(r"\d+ operations in a step", header)


def test_tuning_changes_only_the_table():
    layer = tank()
    before = library(layer, "mine", True)[1]
    with torch.no_grad():
        for parameter in layer.parameters():
            parameter += 0.3
    lines = difflib.unified_diff(before.splitlines(), library(layer, "mine", True)[1].splitlines(), n=0)
    changed = [line for line in lines if re.match(r"\+[^+]", line)]
    assert 4 <= len(changed) <= 6 and all(
        re.fullmatch(r"\+ +\S+f, +/\* \d+: from .* \*/", line) for line in changed
    )
    assert any("state_gain" in line for line in changed)


class Branching(Tank):
    def dynamics(self, state, input):
        return input if state > 0 else -input


class Smoothing(NoiseModel):
    def features(self, inputs, outputs, context):
        return inputs.cumsum(-2)


@pytest.mark.parametrize(
    ("layer", "words"),
    [
        (lambda: EqF(Tank(), 1, 1, integrator=Continuous()), "Continuous"),
        (lambda: EqF(Tank(), 1, 1, integrator=Sampled("dopri5")), "dopri5"),
        (lambda: EqF(Attitude(), 1), "output_gain or output_covariance"),
        (lambda: EqF(Branching(), 1, 1), "torch.where"),
        (lambda: tank(noise=SignalNoise(nn.GRU(2, 16, batch_first=True))), "SignalNoise looks along time"),
        (lambda: tank(noise=Smoothing()), "Smoothing mix samples"),
    ],
)
def test_what_cannot_be_exported_is_refused_by_name(layer, words, tmp_path):
    with pytest.raises(NotFusable, match=f"cannot be exported.*{words}"):
        export_c(layer(), tmp_path / "out", samples=levels(1, 1, 1, 1))
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("name", ["", "2d", "my filter", "a;b", "_a", "a__b", "é", "math", "../up", "a\n"])
def test_a_name_must_suit_c(name, tmp_path):
    with pytest.raises(ValueError, match="name is"):
        export_c(tank(), tmp_path, name)


def test_it_warns_where_float_is_too_coarse(tmp_path):
    layer = EqF(Linear([[0.0]], [[1.0]], [[1.0]]), 1e-8, initial_covariance=1e-8, output_covariance=1e-8)
    far = levels(1e6, 1e6, 1e6, origin=1e6)
    with pytest.warns(RuntimeWarning, match="export it in double"):
        export_c(layer, tmp_path, float32=True, samples=replace(far, inputs=far.inputs / 10))


def test_a_system_that_cannot_be_simulated_gets_a_selftest_too(tmp_path):
    class Lifted(Tank):
        dynamics = System.dynamics

        def lift(self, state, input):
            return input - state

    export_c(EqF(Lifted(), 1e-3, 1e-3, origin=[2.0]), tmp_path)
    assert run_selftest(["gcc"], tmp_path, "eqf")[0]


class Spot(Tank):
    """Holds a longitude as its distance from a fixed one."""

    output_names = readout_names = ("lon (deg)", "lon_fine (deg)")

    def __init__(self):
        System.__init__(self, Euclidean(1), (0.0,), 1, [Sensor("fix", 2)], chart=EuclideanChart())

    def output(self, state, context):
        return torch.cat([0 * state, state])

    def readout(self, state, memory):
        return self.output(state, None)


def test_degrees_go_in_and_out_whole_in_float(tmp_path):
    built(tmp_path, EqF(Spot(), 1, 1), float32=True)
    (tmp_path / "main.c").write_text("""#include "mine.h"
        int main(void) {
            float both[2] = {NAN, 0};
            if (mine_get_lon(both) != MINE_NO_DEGREES) return 1;
            for (long e7 = -1800000000; e7 <= 1800000000; e7 += 1999) {
                mine_set_lon(both, e7);
                if (fabs((double)both[0] + (double)both[1] - e7 * 1e-7) > 1e-9 || mine_get_lon(both) != e7) return 2;
            }
            return 0;
        }""")
    call("gcc", *STRICT, "main.c", "mine.c", "-o", "main", "-lm", cwd=tmp_path)
    assert call(tmp_path / "main").returncode == 0
