"""Paths, encodings and options as other platforms and habits bring them."""

import io
import sys
import warnings
from pathlib import Path

import pytest
import torch
from hydra.core.override_parser.overrides_parser import OverridesParser

from eqf_torch import load, save
from eqf_torch.cli.errors import plain_errors
from eqf_torch.cli.train.command import _prepared
from eqf_torch.recordings import write_csv
from eqf_torch.training.callbacks.checkpoints import read_checkpoint
from tests.cli.train.helpers import parameters, results, small_run, train
from tests.training.scenes import noisy, paper_filter


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def parsed(*arguments):
    return OverridesParser.create().parse_override(_prepared(list(arguments))[-1])


@pytest.mark.parametrize("key", ["data.root", "+data.root", "init", "hydra.run.dir"])
@pytest.mark.parametrize(
    "path",
    [
        r"\\nas\share\logs",
        "C:\\Users\\José\\logs\\",
        r"C:\Bob's logs\(old)\=a,b.csv",
        r"..\[1]\x",
        "logs\\é\\",
    ],
)
def test_a_windows_path_arrives_as_it_was_typed(key, path):
    assert parsed(f"{key}={path}").value() == path


def test_windows_paths_can_be_listed_and_swept_and_hydras_own_escapes_still_work():
    paths = [r"\\nas\a", "D:\\b\\"]
    assert parsed(f"data.root=[{', '.join(paths)}]").value() == paths
    assert [one.text for one in parsed("-m", f"data.root={','.join(paths)}").sweep_iterator()] == paths
    assert parsed(r"data.root=\\\\nas\\a").value() == parsed(r"data.root='\\nas\a'").value() == paths[0]
    assert parsed(r"data.root=my\ logs").value() == "my logs"


def test_relative_paths_survive_hydras_change_of_folder():
    Path("logs").mkdir()
    for k, log in enumerate(noisy(3)):
        write_csv(log, f"logs/{k}.csv")
    save(paper_filter(), "first.pt")
    command = ["data=csv", "data.root=[logs]", "init=first.pt", "trainer.max_epochs=1", "plots=false"]
    train(*command, "hydra.run.dir=stayed")
    train(*command, "hydra.run.dir=moved", "hydra.job.chdir=true")
    assert results(Path("moved")) == results(Path("stayed"))
    train(*command, "resume=moved", "hydra.job.chdir=true", "trainer.max_epochs=2")
    assert results(Path("moved"))["epochs"] == 2


def test_lightnings_double_precision_is_the_filters(tmp_path):
    small_run(tmp_path / "ours", "trainer.max_epochs=1")
    small_run(tmp_path / "theirs", "trainer.max_epochs=1", "+trainer.precision=64", "dtype=float32")
    assert load(tmp_path / "theirs").dtype == torch.float64
    torch.testing.assert_close(parameters(tmp_path / "theirs"), parameters(tmp_path / "ours"))


def test_what_cp1252_lacks_is_spelled_out(monkeypatch):
    out, err = (io.TextIOWrapper(io.BytesIO(), "cp1252", newline="", write_through=True) for _ in range(2))
    monkeypatch.setattr(sys, "stdout", out)
    monkeypatch.setattr(sys, "stderr", err)
    with pytest.raises(SystemExit), plain_errors("eqf-run"):
        print("θ 5° José 日")
        warnings.warn("0 ≤ fold", stacklevel=1)
        raise ValueError("Σ₀ is singular")
    assert out.buffer.getvalue().decode("cp1252") == "theta 5° José \\u65e5\n"
    assert err.buffer.getvalue() == b"eqf-run: warning: 0 <= fold\neqf-run: error: Sigma0 is singular\n"


def test_only_a_zip_archive_is_opened_as_a_checkpoint():
    contents = {"callbacks": {"KeepBest": {"history": []}}}
    torch.save(contents, "zip.ckpt")
    torch.save(contents, "other.ckpt", _use_new_zipfile_serialization=False)
    assert read_checkpoint("zip.ckpt") == contents
    with pytest.raises(ValueError, match="is not a checkpoint"):
        read_checkpoint("other.ckpt")
