"""The tables that end a sweep, and sweeps that have failures in them."""

import csv
import json
import math

import numpy as np
import pytest
from matplotlib.container import BarContainer
from omegaconf import OmegaConf

from eqf_torch.cli.train.sweep import compare
from eqf_torch.training.results.plots import sweep_bars
from tests.cli.train.helpers import SMALL, results, train


def write_run(folder, overrides, validation=None, test=None, on="test", diverged=0):
    folder.mkdir()
    (folder / "run.json").write_text(json.dumps({"overrides": overrides.split()}))
    checked = {} if validation is None else {"loss": -validation, "rmse": validation}
    scores = {
        "baseline": {"rmse": 9.0},
        "learned": {"rmse": test, "diverged": diverged},
        "validation": {"baseline": checked, "learned": checked},
        "best_epoch": 0,
        "scored_on": on,
    }
    (folder / "metrics.json").write_text(json.dumps(scores))


def rows(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def printed(capsys):
    return [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]


@pytest.mark.parametrize("key", ["seed", "data.split.seed", "data.split.fold", "+data.recordings.seed"])
def test_repeats_form_a_group_and_groups_rank_by_mean_validation(key, tmp_path, capsys):
    # The best single run and the best test scores are both in the group that is worse on validation.
    scores = {4: [(0.5, 1.0), (4.0, 2.0), (4.5, 3.0)], 5: [(1.0, 4.0), (2.0, 6.0), (3.0, 8.0)]}
    for folds, runs in scores.items():
        for k, run in enumerate(runs):
            write_run(tmp_path / f"{folds}{k}", f"plots=false data.split.folds={folds} {key}={k}", *run)
    compare(tmp_path)
    best, worst = rows(tmp_path / "sweep_groups.csv")
    assert (best["overrides"], best["n"], best["missing"]) == ("data.split.folds=5", "3", "0")
    assert float(worst["validation rmse mean"]) == 3
    assert float(worst["validation rmse sd"]) == pytest.approx(np.std([0.5, 4, 4.5], ddof=1))
    assert "data.split.folds=5 3 2 ± 1 6 ± 2" in printed(capsys)
    each = rows(tmp_path / "sweep.csv")
    assert ",".join(each[0]) == "run,overrides,best epoch,baseline rmse,rmse,diverged,validation rmse"
    assert [row["run"] for row in each] == ["40", "50", "51", "52", "41", "42"]


def test_runs_that_failed_stopped_diverged_or_never_started_show_in_n(tmp_path, capsys):
    for seed, test in enumerate([1.0, 3.0, 50.0, 50.0, None]):
        write_run(tmp_path / str(seed), f"seed={seed}", 1.0 + seed, test, diverged=seed % 2)
    (tmp_path / "2/error.txt").write_text("seed=2: failed, and left the scores of an earlier sweep")
    (tmp_path / "3/metrics.json").unlink()
    grid = {"sweeper": {"_target_": "hydra.BasicSweeper"}, "overrides": {"task": ["seed=range(6)"]}}
    OmegaConf.save({"hydra": grid}, tmp_path / "multirun.yaml")
    compare(tmp_path)
    (group,) = rows(tmp_path / "sweep_groups.csv")
    assert (group["n"], group["missing"], group["runs"], group["rmse mean"]) == ("2", "4", "0 1", "2.0")
    assert "(none) 2 of 6 1.5 ± 0.71 2 ± 1.4 1" in printed(capsys)


def test_a_filter_that_was_only_scored_comes_last_and_is_not_called_tested(tmp_path, capsys):
    write_run(tmp_path / "0", "train=false", None, 1.0, on="all")
    compare(tmp_path)
    assert "(none) 1 - 1 all" in printed(capsys)
    write_run(tmp_path / "1", "train=true", 3.0, 2.0)
    compare(tmp_path)
    lines = printed(capsys)
    first = lines.index("overrides n validation rmse rmse scored on") + 2
    assert lines[first : first + 2] == ["train=true 1 3 2 test", "train=false 1 - 1 all"]


def test_the_error_bars_are_standard_deviations():
    figure = sweep_bars(["a", "failed"], "rmse", [[9.0], []], [[1.0, 2.0, 3.0], []], [[4.0, 6.0, 8.0], []])
    bars = [one for one in figure.axes[0].containers if isinstance(one, BarContainer)]
    assert [one[0].get_width() for one in bars] == [2, 6]
    assert [one.errorbar.lines[2][0].get_segments()[0][:, 0].tolist() for one in bars] == [[1, 3], [4, 8]]


def test_a_crash_is_counted_in_its_group_and_the_sweep_goes_on(tmp_path, monkeypatch, capsys):
    from eqf_torch.cli.train import session

    def build_filter(settings, real=session.build_filter):
        if settings.seed == 0:
            raise RuntimeError("a fault in the user's system")
        return real(settings)

    monkeypatch.setattr(session, "build_filter", build_filter)
    with pytest.raises(SystemExit) as stop:
        train("--multirun", *SMALL, "trainer.max_epochs=1", "seed=0,1", f"hydra.sweep.dir={tmp_path}")
    error = capsys.readouterr().err
    assert stop.value.code == 1 and "Traceback" in error and "run 0 failed" in error
    (group,) = rows(tmp_path / "sweep_groups.csv")
    assert (group["n"], group["missing"], group["rmse sd"]) == ("1", "1", "")
    assert float(group["rmse mean"]) == results(tmp_path / "1")["learned"]["rmse"]


def test_optuna_goes_on_after_a_failed_trial_and_agrees_with_the_table(tmp_path):
    pytest.importorskip("hydra_plugins.hydra_optuna_sweeper")
    search = ["hydra/sweeper=optuna", "hydra.sweeper.n_trials=5", "hydra.sweeper.n_jobs=1"]
    search += ["hydra.sweeper.sampler.seed=1", "hydra.sweeper.sampler.n_startup_trials=3"]
    job = [*SMALL, "trainer.max_epochs=1", "monitor=rmse", "optimiser.lr=interval(-0.1,0.3)"]
    with pytest.raises(SystemExit) as stop:
        train("--multirun", *search, *job, f"hydra.sweep.dir={tmp_path}")
    assert stop.value.code == 1
    assert (tmp_path / "2/error.txt").is_file() and (tmp_path / "4/.hydra").is_dir()
    groups, chosen = (
        rows(tmp_path / "sweep_groups.csv"),
        OmegaConf.load(tmp_path / "optimization_results.yaml"),
    )
    assert len(groups) == 5 and all((one["n"] == "0") == ("=-" in one["overrides"]) for one in groups)
    assert groups[0]["overrides"] == f"optimiser.lr={chosen.best_params['optimiser.lr']}"
    assert math.isclose(float(groups[0]["validation rmse mean"]), chosen.best_value)
