"""The commands run the model that was trained, and no other."""

import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
import torch

from eqf_torch import load
from eqf_torch.cli.export import main as export
from eqf_torch.cli.run import main as run
from eqf_torch.export.folder import library
from eqf_torch.recordings import simulate_system, write_csv
from tests.cli.train.helpers import train

SPRING = """
import torch
from eqf_torch import EqF, Sensor, System
from eqf_torch.groups import Euclidean

class Damper:
    def __init__(self, c=0.0):
        self.c = c

class Spring(System):
    def __init__(self, k=1.0, damper=Damper()):
        super().__init__(Euclidean(2), [1.0, 0.0], 1, [Sensor("x", 1)])
        self.k, self.c = k, damper.c
    def act(self, element, state):
        return state + element
    def dynamics(self, state, input):
        return torch.stack([state[1], input[0] - self.k * state[0] - self.c * state[1]])
    def output(self, state, context):
        return state[:1]

class Mine(EqF):
    pass

def stiff():
    return Spring(9.0, Damper(0.5))
"""
JOB = [
    "--config-dir",
    "mine",
    "experiment=own",
    "system=spring",
    "data.root=log.csv",
    "filter.integrator.method=euler",
    "trainer.max_epochs=1",
    "plots=false",
    "standard_errors=false",
    "hydra.run.dir=run",
]
SYSTEM = ["--system", "spring:Spring"]


@pytest.fixture(scope="module")
def stiff(tmp_path_factory):
    """The system of the run, in a folder that holds the run, a log and a copy of its filter.pt."""
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("spring"))
        Path("spring.py").write_text(SPRING)
        Path("mine/system").mkdir(parents=True)
        Path("mine/system/spring.yaml").write_text(
            "{_target_: spring.Spring, k: 9.0, damper: {_target_: spring.Damper, c: 0.5}}"
        )
        exec(SPRING, names := {})
        (log,) = simulate_system(names["stiff"](), duration=5.0, output_noise=0.05)
        write_csv(log, "log.csv")
        train(*JOB)
        shutil.copy("run/filter.pt", "bare.pt")
        yield names["stiff"], log
    del sys.modules["spring"]


@pytest.mark.parametrize("source", [["run", *SYSTEM], ["bare.pt", "--system", "spring:stiff"]], ids=" ".join)
def test_the_trained_model_runs(stiff, source):
    system, log = stiff
    run([source[0], "log.csv", "-o", "out.csv", *source[1:]])
    with torch.no_grad():
        layer = load("run", system=system())
        expected = layer(
            log.times, log.inputs, log.outputs, log.origin, keep=("state", "covariance", "observer")
        )
    np.testing.assert_allclose(
        np.loadtxt("out.csv", delimiter=",", skiprows=1)[:, 1:3], expected.state, atol=1e-7
    )


def test_the_trained_model_is_exported(stiff):
    export(["run", "-o", "c", "--no-test", *SYSTEM])
    assert (
        Path("c/eqf.c").read_text().strip()
        == library(load("run", system=stiff[0]()), "eqf", False)[1].strip()
    )


@pytest.mark.parametrize(
    "command", [lambda *x: run([*x, "log.csv"]), lambda *x: export(x)], ids=["run", "export"]
)
def test_from_a_bare_file_another_model_is_refused(stiff, command, capsys):
    with pytest.raises(SystemExit):
        command("-o", "other", *SYSTEM, "bare.pt")
    assert "system.dynamics computes something else" in capsys.readouterr().err and not Path("other").exists()


def test_a_runs_config_builds_nothing_from_other_modules(stiff, capsys):
    shutil.copytree("run", "edited")
    config = Path("edited/config.yaml")
    config.write_text(config.read_text().replace("spring.Damper", "fractions.Fraction"))
    with pytest.raises(SystemExit):
        run(["edited", "log.csv", "-o", "out.csv", *SYSTEM])
    assert "fractions.Fraction, which is not in spring" in capsys.readouterr().err


def test_a_subclass_of_the_filter_is_refused_before_training(stiff, capsys):
    with pytest.raises(SystemExit):
        train(*JOB[:-1], "hydra.run.dir=subclass", "filter._target_=spring.Mine")
    printed = capsys.readouterr()
    assert "gives a Mine, and a run can save only an EqF" in printed.err and not printed.out
