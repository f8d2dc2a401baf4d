"""What each logger has stored, read back from its files."""

import csv
import json
import os
import socket
import struct
from importlib.util import find_spec
from unittest import mock

import pytest
from omegaconf import OmegaConf

from eqf_torch.training import loggers
from tests.cli.train.helpers import SMALL, results, small_run, train

RATES = 0.02, 0.2
TRACKERS = [name for name in ("mlflow", "wandb") if find_spec(name)]


def needs(name):
    return pytest.mark.skipif(name not in TRACKERS, reason=f"{name} is not installed")


@pytest.fixture(scope="module", autouse=True)
def offline():
    """None of the user's settings, and no connection from this process but to wandb's own, by a Unix socket."""
    refused, connect = [], socket.socket.connect

    def locally(self, address):
        if isinstance(address, tuple) and address[0] not in ("127.0.0.1", "localhost"):
            refused.append(address)
            raise OSError("no network")
        return connect(self, address)

    plain = {name: x for name, x in os.environ.items() if not name.startswith(("MLFLOW_", "WANDB_"))}
    with mock.patch.dict(os.environ, plain, clear=True), mock.patch.object(socket.socket, "connect", locally):
        yield
    assert not refused


@pytest.fixture(scope="module")
def sweep(offline, tmp_path_factory):
    """Two runs in one process, each with all the loggers at once."""
    folder = tmp_path_factory.mktemp("sweep") / "a 100% sweep"
    job = [f"logger=[{','.join(['csv', *TRACKERS])}]", *["logger.project=mine"] * ("wandb" in TRACKERS)]
    train("--multirun", *SMALL, *job, "optimiser.lr={},{}".format(*RATES), f"hydra.sweep.dir='{folder}'")
    return folder


def rows(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def curve(folder):
    return [(int(row["epoch"]), float(row["validation/rmse"])) for row in rows(folder / "metrics.csv")]


def closing(folder):
    return {f"test/{name}": value for name, value in results(folder)["learned"].items()}


def mlflow_runs(store):
    from mlflow import MlflowClient

    client = MlflowClient(store.as_uri())
    return client, client.search_runs([client.get_experiment_by_name("eqf-torch").experiment_id])


def wandb_records(folder):
    """By kind. The file is a LevelDB log: blocks of 32 KiB, in which each piece has a header of 7 bytes."""
    from wandb.proto.wandb_internal_pb2 import Record

    (path,) = folder.glob("wandb/offline-run-*/*.wandb")
    data, at, pieces, records = path.read_bytes(), 7, b"", {}
    while at < len(data):
        _, size, place = struct.unpack_from("<IHB", data, at)
        pieces, at = pieces + data[at + 7 : at + 7 + size], at + 7 + size
        if place in (1, 4):  # whole, or the last
            record, pieces = Record.FromString(pieces), b""
            kind = record.WhichOneof("record_type")
            records.setdefault(kind, []).append(getattr(record, kind))
        at += -at % 32768 if -at % 32768 < 7 else 0
    return records


def values(items):
    return {item.key or ".".join(item.nested_key): json.loads(item.value_json) for item in items}


def test_csv_keeps_the_settings_and_the_scores_beside_the_curves(sweep):
    for k, rate in enumerate(RATES):
        folder = sweep / str(k)
        assert OmegaConf.load(folder / "hparams.yaml").optimiser.lr == rate
        (scores,) = rows(folder / "scores.csv")
        assert {name: float(value) for name, value in scores.items()} == closing(folder)
        assert [epoch for epoch, _ in curve(folder)] == [0, 1, 2, 3]


@needs("mlflow")
def test_mlflow_has_the_settings_curves_and_scores_of_each_run(sweep):
    for k, rate in enumerate(RATES):
        folder = sweep / str(k)
        client, (run,) = mlflow_runs(folder / "mlruns")
        assert (run.info.status, run.info.run_name) == ("FINISHED", f"{sweep.name}/{k}")
        assert run.data.params["optimiser/lr"] == str(rate)
        history = client.get_metric_history(run.info.run_id, "validation/rmse")
        assert [(one.step, one.value) for one in history] == curve(folder)
        assert closing(folder).items() <= run.data.metrics.items()
    assert os.environ["MLFLOW_DISABLE_TELEMETRY"] == "true"


@needs("wandb")
def test_wandb_has_a_run_for_each_with_its_settings_curves_and_scores(sweep):
    for k, rate in enumerate(RATES):
        folder = sweep / str(k)
        records = wandb_records(folder)
        assert (records["run"][0].project, records["run"][0].display_name) == ("mine", f"{sweep.name}/{k}")
        assert values(x for one in records["config"] for x in one.update)["optimiser"]["lr"] == rate
        *epochs, last = (values(one.item) for one in records["history"])
        assert [(row["trainer/global_step"], row["validation/rmse"]) for row in epochs] == curve(folder)
        assert closing(folder).items() <= last.items()
        assert [one.exit_code for one in records["exit"]] == [0]
    assert os.environ["WANDB_ERROR_REPORTING"] == "false"


@pytest.mark.parametrize("name", [pytest.param(name, marks=needs(name)) for name in ("mlflow", "wandb")])
def test_a_run_that_fails_after_training_is_marked_as_failed(name, tmp_path):
    (tmp_path / "filter.pt").mkdir()
    with pytest.raises(SystemExit):
        small_run(tmp_path, f"logger={name}", "trainer.max_epochs=1")
    if name == "mlflow":
        assert [run.info.status for run in mlflow_runs(tmp_path / "mlruns")[1]] == ["FAILED"]
    else:
        assert [one.exit_code for one in wandb_records(tmp_path)["exit"]] == [1]


@needs("mlflow")
def test_mlflow_takes_a_shared_store_and_names_with_punctuation(tmp_path):
    for folder in "ab":
        logger = loggers.LocalMLflow(tmp_path / folder, str(tmp_path / "all"), experiment_name="eqf-torch")
        logger.log_hyperparams({"rate_factors": {"*.noise": 0.1}, "topics": [{"/imu": 1}]})
        logger.log_metrics({"filter/gain[1,11]": 1.0, "filter/gain[11,1]": 2.0})
    _, (run, _) = mlflow_runs(tmp_path / "all")
    assert run.data.params == {"rate_factors/_.noise": "0.1", "topics/0/_/imu": "1"}
    assert run.data.metrics == {"filter/gain_1_11": 1, "filter/gain_11_1": 2}


@pytest.mark.parametrize("name", ["mlflow", "wandb"])
def test_a_logger_that_is_not_installed_names_its_extra(name, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(loggers, "find_spec", lambda _: None)
    with pytest.raises(SystemExit):
        small_run(tmp_path, f"logger={name}")
    assert f"with its {name} extra" in capsys.readouterr().err
