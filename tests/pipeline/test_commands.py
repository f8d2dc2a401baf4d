"""From a class and a YAML file through eqf-train and eqf-run, and back into Python."""

import json
import os
from pathlib import Path

import numpy as np
import pytest
import torch
import yaml
from hydra import compose, initialize_config_module
from lightning.pytorch import Callback

from benchmarks.experiments import decibels, lorenz_paths
from eqf_torch import load
from eqf_torch.cli.export import main as export
from eqf_torch.cli.run import main as eqf_run
from eqf_torch.cli.train.config import checked
from eqf_torch.cli.train.session import run
from eqf_torch.recordings import RecordingError, find_recordings, read_recording
from eqf_torch.training import Batch, RecordingData, StateError
from tests.pipeline.scenes import MATRICES, Pointwise, Springs, spring

SCENES = "tests.pipeline.scenes"
SPRING = [
    *("filter=standard", "data=dataset", "loss=state", "~system", "plots=false"),
    f"+system={{_target_:eqf_torch.systems.Linear,{yaml.dump(MATRICES, default_flow_style=True)[1:-2]}}}",
    f"data.recordings._target_={SCENES}.Springs",
    f"+pipeline.before._target_={SCENES}.Pointwise",
    *("networks.lr=0.05", "data.batch_size=2", "data.repeats=4", "filter.state_gain.value=0.1"),
]


class Watch(Callback):
    """Keeps the rates, and the parameters before each epoch."""

    seen = []  # noqa: RUF012

    def on_train_epoch_start(self, trainer, module):
        rates = dict(
            zip(module.rate_factors, (x["lr"] for x in trainer.optimizers[0].param_groups), strict=True)
        )
        self.seen.append((rates, {name: x.detach().clone() for name, x in module.eqf.named_parameters()}))


def train(folder, *overrides):
    overrides = [*overrides, "trainer.enable_progress_bar=false"]
    with initialize_config_module("eqf_torch.configs", version_base="1.3"):
        config = compose("train", overrides)
    config.trainer = {**config.trainer, "callbacks": [{"_target_": f"{__name__}.Watch"}]}
    Watch.seen.clear()
    run(checked(config, folder, overrides), folder, overrides)
    return json.loads((folder / "metrics.json").read_text())


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    stages = "networks.pretrain=4", "networks.frozen=2", "trainer.max_epochs=9", "patience=2", "plots=true"
    return folder, train(folder, *SPRING, *stages), list(Watch.seen)


def test_the_network_learns_alone_then_the_gains_and_then_both_each_at_its_own_rate(trained):
    _, results, seen = trained
    assert results["learned"]["rmse"] < 0.25 < 0.5 < results["baseline"]["rmse"]
    weight, gain = "before.layer.weight", "filter.state_gain.change"
    moved = [[not torch.equal(seen[k][1][x], seen[k + 1][1][x]) for x in (weight, gain)] for k in range(7)]
    assert moved == [[True, False]] * 4 + [[False, True]] * 2 + [[True, True]]
    assert (seen[6][0][weight], seen[6][0][gain]) == (0.05, 0.1)


def test_eqf_run_python_scoring_and_c_have_the_model_that_was_trained(trained, tmp_path, capsys):
    folder, log = trained[0], Springs(1, seed=5)[0]
    np.savez(tmp_path / "log.npz", **log)
    arguments = [str(folder), str(tmp_path / "log.npz"), "-o", str(tmp_path / "out.csv")]
    with pytest.raises(SystemExit):
        eqf_run(arguments)
    assert "--part before=MODULE:NAME" in capsys.readouterr().err
    eqf_run([str(folder / "filter.pt"), *arguments[1:], "--part", f"before={SCENES}:Pointwise"])
    written = np.loadtxt(tmp_path / "out.csv", delimiter=",", skiprows=1)[:, 1:3]
    model = load(folder, before=Pointwise())
    state = model(log["times"], log["inputs"], origin=log["origin"], signals={"pixels": log["pixels"]}).state
    np.testing.assert_allclose(written, state.detach(), atol=1e-5)
    error = np.sqrt(np.square(written - log["truth"].numpy()).sum(1).mean())
    assert error < 0.3

    own = [f"+pipeline.before={{_target_:{SCENES}.Pointwise,power:3}}"]  # the run's own arguments go first
    scores = train(
        tmp_path / "scores",
        *own,
        f"init={folder}",
        "train=false",
        "data=csv",
        f"data.root={tmp_path}/log.npz",
    )
    assert scores["learned"]["rmse"] == pytest.approx(error, rel=1e-4)
    assert not (tmp_path / "scores" / "filter.pt").exists()
    export([str(folder), "-o", str(tmp_path / "c"), "--part", f"before={SCENES}:Pointwise", "--no-test"])
    assert "EQF_SIGNALS_PIXELS 0" in (tmp_path / "c" / "eqf_pipeline.h").read_text()


def test_a_network_after_the_filter_learns_its_target_under_any_scheduler(tmp_path):
    after = "+pipeline.after={_target_:torch.nn.Linear,in_features:2,out_features:1}"
    scheduler = "+scheduler={_target_:torch.optim.lr_scheduler.OneCycleLR,max_lr:0.2}"
    results = train(tmp_path, *SPRING, "loss=target", after, scheduler, "trainer.max_epochs=12")
    assert results["learned"]["target_rmse"] < 0.3 * results["baseline"]["target_rmse"]
    rates = [(x["after.weight"], x["filter.state_gain.change"]) for x, _ in Watch.seen]
    assert np.max(rates, 0) == pytest.approx([0.1, 0.2], rel=0.05)

    log = Springs(1, seed=5)[0]
    np.savez(tmp_path / "log.npz", **log)
    parts = "--part", f"before={SCENES}:Pointwise", "--part", "after=torch.nn:Linear"
    eqf_run([str(tmp_path), str(tmp_path / "log.npz"), "-o", str(tmp_path / "out.csv"), *parts])
    written = np.genfromtxt(tmp_path / "out.csv", delimiter=",", names=True)["after_0"]
    assert np.std(written - log["target"][:, 0].numpy()) < 0.4 * log["target"].std()


def test_a_scheduler_that_watches_the_validation_is_given_it(tmp_path):
    plateau = "{_target_:torch.optim.lr_scheduler.ReduceLROnPlateau,patience:0,threshold:0.999,factor:0.5}"
    train(tmp_path, *SPRING, f"+scheduler={plateau}", "trainer.max_epochs=4")
    assert [rates["filter.state_gain.change"] for rates, _ in Watch.seen] == [0.1, 0.1, 0.05, 0.025]


def test_windows_start_near_the_truth_and_a_loss_may_be_on_the_prediction():
    items = [Springs(40)[k] | {"outputs": torch.zeros(61)} for k in range(40)]
    for item in items:
        item["truth"][10:25] = torch.nan
    eqf, data = spring(), RecordingData(items, window=0.5, from_truth=[0.3, 0.0], batch_size=1000)
    batch = Batch.of(data.batches(0)[0], eqf)
    live = batch.live
    miss = (batch.origin - batch.truth[:, 0])[live]
    assert batch.scored[live, 0].all() and not live.all() and len(batch.times[:, 0].unique()) > 20
    assert miss.std(0).tolist() == pytest.approx([0.3, 0], abs=0.05)
    loss = StateError("squared", predicted=True)
    estimate = batch.run(eqf, loss.keep)[0]
    squares = (estimate.predicted_state - batch.truth).square().sum(-1) * batch.scored
    torch.testing.assert_close(loss(estimate, batch)[live], (squares.sum(1) / batch.scored.sum(1))[live])


def test_arrays_keep_their_raw_signals_and_bad_ones_are_named(tmp_path):
    images = np.arange(24, dtype=np.uint8).reshape(3, 2, 4)
    np.savez(tmp_path / "a.npz", times=[5.0, 6, 7], outputs=[1.0, np.nan, 2], images=images)
    np.savez(tmp_path / "weights.npz", weight=images)
    assert find_recordings(tmp_path) == [tmp_path / "a.npz"]
    log = read_recording(tmp_path / "a.npz")
    assert log.start_ns == 5e9 and log.outputs.shape == (3, 1) and log[1:].signals["images"][0, 0, 0] == 8
    for arrays, message in [
        ({"times": [0.0, 2, 1]}, "in order"),
        ({"times": [0.0, 1], "images": images}, r"images has shape \(3, 2, 4\)"),
        ({"times": np.array([{}, {}])}, "not an .npz file of numbers"),
        ({"images": images}, "has no times"),
    ]:
        np.savez(tmp_path / "bad.npz", **arrays)
        with pytest.raises(RecordingError, match=message):
            read_recording(tmp_path / "bad.npz")


def test_nclt_trains_from_its_command_and_runs_from_an_origin_of_two_numbers(tmp_path):
    root = Path(os.environ.get("EQF_DATA", "")) / "nclt"
    if not root.is_dir():
        pytest.skip("NCLT is not in $EQF_DATA")
    train(
        tmp_path,
        "experiment=nclt",
        f"data.root={root / '2013-02-23.csv'}",
        "plots=false",
        "trainer.max_epochs=5",
    )
    table = np.genfromtxt(root / "2013-01-10.csv", delimiter=",", skip_header=1)
    table[:, [5, 9]] -= 100  # an origin may be negative
    header = "time,input_0,input_1,input_2,input_3,output_0,output_1"
    np.savetxt(tmp_path / "day.csv", table[:, :7], delimiter=",", header=header, comments="")
    origin = "--origin", "{},{}".format(*table[0, 9:])
    eqf_run([str(tmp_path), str(tmp_path / "day.csv"), "-o", str(tmp_path / "out.csv"), *origin])
    out = np.genfromtxt(tmp_path / "out.csv", delimiter=",", names=True)
    error, fixes = (
        np.nanmean((x - table[:, 9:]) ** 2) ** 0.5 for x in (np.c_[out["x"], out["y"]], table[:, 5:7])
    )
    assert error < min(fixes, 5)


def test_lorenz_reaches_its_figure_on_a_fresh_path_from_the_command(tmp_path):
    train(tmp_path, "experiment=lorenz", "plots=false", "data.recordings.runs=80", "trainer.max_epochs=15")
    times, truth, readings = lorenz_paths(1, 2000)
    assert decibels(load(tmp_path), times, truth, readings)[0] < -15.5
    header = "time,output_0,output_1,output_2"
    np.savetxt(tmp_path / "log.csv", np.c_[times, readings[0]], delimiter=",", header=header, comments="")
    eqf_run([str(tmp_path), str(tmp_path / "log.csv"), "-o", str(tmp_path / "out.csv"), "--origin", "1,1,1"])
    out = np.genfromtxt(tmp_path / "out.csv", delimiter=",", names=True)
    assert 10 * np.log10(np.square(np.c_[out["x"], out["y"], out["z"]] - truth[0].numpy()).mean()) < -15.5
