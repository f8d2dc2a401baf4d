"""Terminals without Greek, and forked processes."""

import contextlib
import io
import os
import subprocess
import sys

import pytest

from eqf_torch import check_system
from eqf_torch.systems import Bearing2D

FORKED = """
import os, signal, sys, warnings
import torch
torch.set_num_threads(2)
torch.ones(1 << 20).exp()  # this starts OpenMP's threads, which the child will not have
if child := os.fork():
    sys.exit(os.waitpid(child, 0)[1] != 0)
signal.alarm(200)
from eqf_torch import EqF, Sampled
from eqf_torch.scan.native import threads
from eqf_torch.systems import Linear
warnings.filterwarnings("error", ".*torch.jit.script")  # which PyTorch gives at its first forward derivative
layer = EqF(Linear([[-1.0]], [[1.0]], [[1.0]]), 0.1, 0.1, integrator=Sampled("euler")).double()
signals = torch.ones(64, 1000, 1)
estimate = layer(torch.arange(1000.0) / 32, signals, signals, torch.zeros(1))
estimate.state.sum().backward()
assert (estimate.state[:, -1] - 1).abs().max() < 1e-6 and threads.available() == 2
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux's OpenMP hangs")
def test_a_child_that_is_first_to_import_us_runs_and_hears_nothing_of_torchscript():
    environment = {name: value for name, value in os.environ.items() if not name.endswith("_NUM_THREADS")}
    subprocess.run([sys.executable, "-c", FORKED], check=True, env=environment)


def test_a_report_prints_in_any_encoding():
    report, printed = check_system(Bearing2D()), {}
    for encoding in ("utf-8", "cp1252", "ascii"):
        with contextlib.redirect_stdout(io.TextIOWrapper(io.BytesIO(), encoding)) as stream:
            print(report, flush=True)
        printed[encoding] = stream.buffer.getvalue().decode(encoding)
    assert "φ" in printed["utf-8"]
    assert "phi" in printed["cp1252"] and "\\" not in printed["cp1252"]
