"""What needs processes of its own: a kill, DDP and the launchers."""

import csv
import time

import pytest
import torch

from tests.cli.train.helpers import SMALL, finish, parameters, results, small_run, start, train
from tests.figures import checked_figures


def test_a_killed_run_ends_where_an_unbroken_one_does(tmp_path):
    job = ["trainer.max_epochs=12", "data.window=0.4", "data.warmup=0.2"]
    unbroken = small_run(tmp_path / "unbroken", *job)
    with start(*SMALL, *job, f"hydra.run.dir={tmp_path / 'killed'}") as process:
        while not (tmp_path / "killed/checkpoints/last.ckpt").exists():
            assert process.poll() is None, process.stdout.read()
            time.sleep(0.005)
        process.kill()
    assert not (tmp_path / "killed/filter.pt").exists()
    train(f"resume={tmp_path / 'killed'}")
    assert results(tmp_path / "killed") == unbroken
    assert torch.equal(parameters(tmp_path / "killed"), parameters(tmp_path / "unbroken"))


def test_two_processes_end_with_the_parameters_of_one(tmp_path):
    # Seven recordings in batches of three: the shares are unequal, and in the last step one process has none.
    one = small_run(tmp_path / "one")
    finish(start(*SMALL, "trainer=ddp", f"hydra.run.dir={tmp_path / 'two'}"))
    assert one["best_epoch"] > 1
    torch.testing.assert_close(parameters(tmp_path / "two"), parameters(tmp_path / "one"), rtol=0, atol=1e-6)


@pytest.mark.parametrize(
    ("plugin", "launcher", "seeds"),
    [
        ("hydra_joblib_launcher", ["hydra/launcher=joblib", "hydra.launcher.n_jobs=2"], "0,1"),
        ("hydra_submitit_launcher", ["hydra/launcher=submitit_local"], "1"),  # a process for each run
    ],
)
def test_a_sweep_ends_with_a_table_and_a_plot(plugin, launcher, seeds, tmp_path, monkeypatch, capsys):
    pytest.importorskip(f"hydra_plugins.{plugin}")
    grid = ["optimiser.lr=0.01,0.2", f"seed={seeds}"]
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    with checked_figures():
        train("--multirun", *SMALL, *grid, *launcher, f"hydra.sweep.dir={tmp_path}")
    output = capsys.readouterr().out
    with (tmp_path / "sweep.csv").open() as file:
        rows = list(csv.DictReader(file))
    rates = [f"optimiser.lr={rate}" for rate in (0.2, 0.01) for _ in seeds.split(",")]
    assert [row["overrides"].split()[0] for row in rows] == rates
    assert len({row["overrides"] for row in rows}) == len(rates)
    assert all(float(row["rmse"]) == results(tmp_path / row["run"])["learned"]["rmse"] for row in rows)
    assert all(row["overrides"] in output for row in rows) and (tmp_path / "sweep.png").is_file()


def test_a_run_that_fails_does_not_cost_the_rest_of_its_sweep(tmp_path, capsys):
    with pytest.raises(SystemExit) as stop:
        train("--multirun", *SMALL, "optimiser.lr=-1,0.1", f"hydra.sweep.dir={tmp_path}")
    error = capsys.readouterr().err
    assert stop.value.code == 1 and "run 0 failed" in error and error.endswith("Invalid learning rate: -1\n")
    assert len((tmp_path / "sweep.csv").read_text().splitlines()) == 2
