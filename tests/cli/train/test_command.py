import csv
import errno
import json
from dataclasses import replace
from pathlib import Path

import pytest
import torch
from omegaconf import OmegaConf

import eqf_torch
from eqf_torch.cli.train.config import in_keys
from eqf_torch.errors import Argument, Message
from eqf_torch.recordings import simulate_bearings, simulate_imu, write_csv
from eqf_torch.training import evaluate
from tests.cli.train.helpers import SMALL, parameters, results, small_run, train
from tests.figures import checked_figures


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    with checked_figures() as figures:
        small_run(folder, "plots=true")
    assert figures[-1].get_supxlabel() == "Bearing2D, on one recording"
    return folder


def test_the_reported_error_is_the_saved_filters_on_recordings_left_out(run):
    metrics, config = results(run), OmegaConf.load(run / "config.yaml")
    options = {key: value for key, value in config.data.recordings.items() if key != "_target_"}
    test = [
        recording for recording in simulate_bearings(**options) if recording.name in metrics["split"]["test"]
    ]
    assert len(test) == 2 and not {r.name for r in test} & {
        *metrics["split"]["train"],
        *metrics["split"]["validation"],
    }
    eqf = eqf_torch.load(run / "filter.pt")
    errors = torch.cat([eqf(r.times, r.inputs, r.outputs).state.detach() - r.truth for r in test])
    assert metrics["learned"]["rmse"] == pytest.approx(float(errors.square().sum(-1).mean().sqrt()))
    assert metrics["learned"] == pytest.approx(evaluate(eqf, test))
    assert metrics["learned"]["rmse"] < 0.8 * metrics["baseline"]["rmse"]


def test_a_run_records_versions_plots_and_readable_gains(run):
    assert json.loads((run / "run.json").read_text())["versions"]["torch"] == torch.__version__
    assert results(run)["units"] == {"rmse": "m", "median": "m", "log_likelihood": "nats"}
    assert {path.name for path in run.glob("*.png")} == {"learning_curve.png", "tracks.png", "lyapunov.png"}
    with (run / "metrics.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [row["epoch"] for row in rows] == ["0", "1", "2", "3"]
    assert float(rows[0]["filter/output_gain.sd"]) == pytest.approx(0.01)
    assert float(rows[-1]["filter/output_gain.sd"]) != pytest.approx(0.01)
    kept = float(rows[results(run)["best_epoch"]]["filter/output_gain.sd"])
    assert kept == pytest.approx(eqf_torch.load(run).output_gain.deviations().item())


def test_a_seed_fixes_the_result(run, tmp_path):
    small_run(tmp_path / "same")
    small_run(tmp_path / "other", "seed=1")
    assert torch.equal(parameters(tmp_path / "same"), parameters(run))
    assert not torch.equal(parameters(tmp_path / "other"), parameters(run))


@pytest.mark.parametrize("logger", ["tensorboard", "[csv,tensorboard]", "[tensorboard,csv]"])
def test_each_logger_gets_everything(run, tmp_path, logger):
    events = pytest.importorskip("tensorboard.backend.event_processing.event_accumulator")
    hparams = pytest.importorskip("tensorboard.plugins.hparams.metadata")
    metrics = small_run(tmp_path, f"logger={logger}")
    train(f"resume={tmp_path}")  # its config holds the loggers in another form
    board = events.EventAccumulator(str(tmp_path / "tensorboard")).Reload()
    logged = board.Scalars("filter/output_gain.sd")
    assert [event.step for event in logged] == [0, 1, 2, 3] and logged[0].value == pytest.approx(0.01)
    assert board.Scalars("test/rmse")[-1].value == pytest.approx(metrics["learned"]["rmse"])
    start = board.PluginTagToContent("hparams")[hparams.SESSION_START_INFO_TAG]
    assert hparams.parse_session_start_info_plugin_data(start).hparams["optimiser/lr"].number_value == 0.1
    assert OmegaConf.load(tmp_path / "tensorboard/hparams.yaml").data.batch_size == 3
    assert (tmp_path / "metrics.csv").exists() == ("csv" in logger)
    assert "csv" not in logger or (tmp_path / "metrics.csv").read_text() == (run / "metrics.csv").read_text()


@pytest.mark.parametrize("batch", [3, 16])
def test_a_sweep_says_when_its_seeds_did_nothing(batch, tmp_path, capsys):
    train("--multirun", *SMALL, f"data.batch_size={batch}", "seed=0,1", f"hydra.sweep.dir={tmp_path}")
    assert ("differ only in seed" in capsys.readouterr().err) == (batch == 16)


@pytest.mark.parametrize("truth", [True, False])
def test_one_command_fine_tunes_on_a_single_log(run, tmp_path, truth, capsys):
    (log,) = simulate_bearings(duration=6.0, dt=0.05, input_noise=0.01, bearing_noise=0.02)
    path = tmp_path / "my log (1), é.csv"
    write_csv(log if truth else replace(log, truth=None), path)
    train(f"init={run}", "data=csv", f"data.root={path}", "trainer.max_epochs=3", "hydra.run.dir=tuned")
    metrics = results(tmp_path / "tuned")
    assert metrics["parameters"]["baseline"] == results(run)["parameters"]["learned"]
    printed = capsys.readouterr()
    assert ("no ground truth" in printed.err) != truth and "1, cut in time: 3.6 s train" in printed.out
    if truth:
        assert metrics["learned"]["rmse"] < metrics["baseline"]["rmse"]
    else:
        assert metrics["learned"]["log_likelihood"] > metrics["baseline"]["log_likelihood"]


OWN_SYSTEM = """
from eqf_torch import Sensor, System
from eqf_torch.groups import Euclidean

class Cart(System):
    def __init__(self):
        super().__init__(Euclidean(1), [0.0], 1, [Sensor("position", 1)])
    def act(self, element, state):
        return state + element
    def dynamics(self, state, input):
        return input
    def output(self, state, context):
        return state
"""


def test_a_users_own_system_and_log_need_only_config(tmp_path, capsys):
    (tmp_path / "my_cart.py").write_text(OWN_SYSTEM)
    (tmp_path / "mine/system").mkdir(parents=True)
    (tmp_path / "mine/system/cart.yaml").write_text("_target_: my_cart.Cart\n")
    times = torch.arange(300) / 10
    noise = torch.randn(300, generator=torch.Generator().manual_seed(0))
    rows = torch.stack([times, times.cos(), times.sin() + noise, times.sin()], 1).tolist()
    Path("log.csv").write_text(
        "time,input_0,output_0,truth_0\n" + "\n".join(",".join(map(str, row)) for row in rows) + "\n"
    )
    command = ["--config-dir", "mine", "system=cart", "filter=generic", "data=csv", "data.root=log.csv"]
    with pytest.raises(SystemExit):
        train(*command, "filter=paper", "hydra.run.dir=first")
    assert "add filter=generic" in capsys.readouterr().err
    train(*command, "trainer.max_epochs=3", "hydra.run.dir=first")
    first = results(tmp_path / "first")
    assert first["learned"]["rmse"] < first["baseline"]["rmse"]
    train(*command, "trainer.max_epochs=1", "hydra.run.dir=second", "init=first", "plots=false")
    assert results(tmp_path / "second")["baseline"] == first["learned"]


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        ("trainer.max_epoch=3", "max_epoch"),
        ("loss=nothing", "loss/nothing"),
        ("+optimizer.lr=1", "did you mean optimiser?"),
        ("+filter.state_gian=1", "did you mean filter.state_gain?"),
        ("system.turning=flase", "system.turning is 'flase'; it must be bool"),
        ("trainer.max_epochs=many", "trainer.max_epochs is 'many'"),
        ("trainer.accelerator=cpuu", "cpuu"),
        ("+trainer.limit_val_batches=0", "needs its validation"),
        ("seed=1.5", "seed is 1.5"),
        ("optimiser.lr=-1", "in optimiser: Invalid learning rate"),
        ("filter.output_gain.value=-1", "in filter.output_gain: value"),
        ("filter.backend=quick", "backend is 'quick'"),
        ("data.recordings.motion=hop", "motion = 'hop'"),
        ("system._target_=no.Such", "cannot be imported"),
        ("monitor=rsme", "monitor is 'rsme'"),
        ("init=nothing.pt", "neither a file nor a preset"),
        ("init=mrclam filter.gate=3", "filter.gate=3 would do nothing"),
        ("+data.root=log.csv", "add data=csv"),
        ("resume=nowhere", "not the folder of a run"),
        ("system.turning=true", "takes (3, 2, 0)"),
    ],
)
def test_a_mistake_gets_one_message_and_no_traceback(mistake, message, capsys, tmp_path):
    with pytest.raises(SystemExit) as stop:
        train(*SMALL, *mistake.split())
    error = capsys.readouterr().err
    assert stop.value.code == 1 and message in error and "Traceback" not in error
    assert not list(tmp_path.rglob("*.pt"))


def test_a_system_without_a_likelihood_is_not_trained_on_it(tmp_path, capsys):
    write_csv(replace(simulate_imu(duration=5.0)[0], truth=None, scored=None), tmp_path / "log.csv", imu=True)
    with pytest.raises(SystemExit):
        train("init=attitude", "data=csv", "data.root=log.csv")
    assert "Attitude cannot be trained on its likelihood" in capsys.readouterr().err


def test_missing_data_is_named(capsys):
    for arguments, message in {(): "data.root is not set", ("data.root=gone",): "gone: No such file"}.items():
        with pytest.raises(SystemExit):
            train("data=csv", *arguments)
        assert message in capsys.readouterr().err


def test_help_lists_the_config_groups(capsys):
    with pytest.raises(SystemExit) as stop:
        train("--help")
    assert not stop.value.code and "loss: " in capsys.readouterr().out


def test_a_full_disk_loses_nothing(run, tmp_path, monkeypatch, capsys):
    write, checkpoints = Path.write_bytes, []

    def filling(path, contents):
        checkpoints.extend([path] * (path.suffix == ".ckpt"))
        if len(checkpoints) < 2:
            return write(path, contents)
        write(path, contents[:100])
        raise OSError(errno.ENOSPC, "No space left on device", str(path))

    with monkeypatch.context() as patch, pytest.raises(SystemExit):
        patch.setattr(Path, "write_bytes", filling)
        small_run(tmp_path / "run")
    assert "last.ckpt: No space left on device" in capsys.readouterr().err and not list(
        tmp_path.rglob(".partial*")
    )
    for overrides, message in {(): "unfinished run", ("resume=true", "seed=1"): "seed differs"}.items():
        with pytest.raises(SystemExit):
            small_run(tmp_path / "run", *overrides)
        assert message in capsys.readouterr().err
    train("resume=run")
    assert results(tmp_path / "run") == results(run)
    assert (tmp_path / "run/metrics.csv").read_text() == (run / "metrics.csv").read_text()


def test_a_finished_run_resumes_to_the_same_end_or_a_later_one(tmp_path):
    first = small_run(tmp_path, "trainer.max_epochs=1")
    train(f"resume={tmp_path}")
    assert results(tmp_path) == first
    train(f"resume={tmp_path}", "trainer.max_epochs=2")
    assert results(tmp_path)["epochs"] == 2


@pytest.mark.parametrize(
    "options, advice",
    [
        ([], "such as data.reader.columns=time,gx,gy,gz,ax,ay,az"),
        (["data.reader.columns=time,gx,gy,gz,ax,ay,az"], "pass data.reader.gyro_unit=deg/s; to insist"),
        (["+data.reader.columns.gyro=2,3,4", "data.reader.rate=100"], "found no acc columns"),
    ],
)
def test_the_readers_advice_can_be_typed_as_it_stands(options, advice, capsys):
    Path("log.csv").write_text("".join(f"{k / 100},0,0,90,0,0,9.81\n" for k in range(9)))
    with pytest.raises(SystemExit):
        train("data=csv", "data.root=log.csv", *options)
    error = capsys.readouterr().err
    assert advice in error and " --" not in error


@pytest.mark.parametrize(
    "argument, key",
    [
        (Argument("columns", "NAME", key="time"), "+data.reader.columns.time=NAME"),
        (Argument("columns", "t (ms)", key="time"), "\"+data.reader.columns.time='t (ms)'\""),
        (Argument("rate"), "data.reader.rate"),
        (Argument("acc_unit", "-g"), "data.reader.acc_unit=-g"),
        (Argument("system", "...", of="load"), "--config-dir DIR system=NAME"),
        (Argument("noise", "...", of="load"), "filter.noise"),
    ],
)
def test_advice_names_keys_and_leaves_other_text_alone(argument, key):
    assert in_keys(Message("a --rate.csv: pass ", argument)) == f"a --rate.csv: pass {key}"
