"""A signal or a full disk, in each command."""

import os
import signal
import sys

import pytest

from eqf_torch import EqF, FirstMeasurement, Sampled, save
from eqf_torch.cli.export import main as export
from eqf_torch.cli.run import main as run
from eqf_torch.recordings import simulate_bearings, write_csv
from eqf_torch.systems import Bearing2D
from tests.cli.train.helpers import SMALL, train

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="POSIX signals and limits")
COMMANDS = {
    "run": lambda: run(["filter.pt", "log.csv", "-o", "out.csv"]),
    "export": lambda: export(["filter.pt", "-o", "c", "--no-test"]),
    "train": lambda: train(*SMALL, "hydra.run.dir=run"),
}


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save(EqF(Bearing2D(), 0.1, 0.1, origin=FirstMeasurement(), integrator=Sampled("euler")), "filter.pt")
    write_csv(simulate_bearings(duration=5.0, dt=0.01)[0], "log.csv")


@pytest.mark.parametrize(("command", "file"), [("run", 1), ("export", 1), ("train", 1), ("train", 5)])
def test_sigterm_leaves_no_unfinished_file(command, file, tmp_path, monkeypatch, capsys):
    """It comes when that file is all but written. The fifth of a run is a checkpoint, within Lightning."""
    calls = []

    def synced(_):
        calls.append(list(tmp_path.rglob(".partial-*")))
        if len(calls) == file:
            assert signal.getsignal(signal.SIGTERM) is not signal.SIG_DFL
            signal.raise_signal(signal.SIGTERM)

    monkeypatch.setattr(os, "fsync", synced)
    with pytest.raises(SystemExit) as stop:
        COMMANDS[command]()
    assert stop.value.code == 143 and capsys.readouterr().err.endswith(f"eqf-{command}: terminated\n")
    assert calls[-1] and not list(tmp_path.rglob(".partial-*"))
    assert signal.getsignal(signal.SIGTERM) is signal.SIG_DFL


@pytest.mark.parametrize(
    ("command", "room", "file"),
    [
        ("run", 1000, "out.csv"),
        ("export", 1000, "c/eqf.h"),
        ("train", 1000, "run"),
        ("train", 8000, "run/checkpoints/last.ckpt"),
    ],
)
def test_a_full_disk_is_reported_with_the_files_name(command, room, file, tmp_path, capsys):
    resource = pytest.importorskip("resource")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
    try:
        with pytest.raises(SystemExit):
            COMMANDS[command]()
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert f"{file}: File too large" in capsys.readouterr().err and not list(tmp_path.rglob(".partial-*"))
