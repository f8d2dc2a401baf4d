"""``eqf-export`` and the files around the filter, as a user meets them."""

import contextlib
import io
import math
import re
import shutil
from pathlib import Path

import pytest
import torch

from benchmarks.export import board
from benchmarks.export.__main__ import for_c
from benchmarks.export.host import STRICT, call
from eqf_torch import load, save
from eqf_torch.cli.export import main
from eqf_torch.export.folder import library, run_selftest
from eqf_torch.recordings import navigation_signals, simulate_journeys
from tests.export.scenes import example, needs_gcc, python
from tests.export.test_interface import levels, tank

pytestmark = needs_gcc
OWN = ["--system", "tests.export.test_interface:Tank"]


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("run") / "filter.pt"
    save(tank(), path)
    return str(path)


@pytest.fixture(scope="module")
def exported(saved, tmp_path_factory):
    folder = tmp_path_factory.mktemp("export") / "new" / "out"
    with contextlib.redirect_stdout(io.StringIO()) as said:
        main([saved, "-o", str(folder), "--name", "test", *OWN])
    assert "the self-test passed on 64 samples" in said.getvalue()
    return folder


@pytest.fixture
def folder(exported, tmp_path):
    return shutil.copytree(exported, tmp_path / "copy")


def test_the_example_filters_a_log(folder):
    call("gcc", *STRICT, "test.c", "test_example.c", "-o", "example", "-lm", cwd=folder)
    log = b"time,flow,level\n0,1,1\n0.0625,1,\n0.1,,5\n0.125,1,1.25\r\n"
    done = call(folder / "example", input=log)
    found = [float(line.split(b",")[1]) for line in done.stdout.splitlines()]
    assert found == pytest.approx(python(tank(), levels(1, torch.nan, 1.25)).state[:, 0].tolist(), abs=1e-12)
    assert b"0.100000000: code 2" in done.stderr


def test_the_selftest_notices_a_wrong_number(folder):
    code = (folder / "test.c").read_text()
    (folder / "test.c").write_text(re.sub(r"(\S+),( +/\* \d+: from state_gain)", r"1.001 * \1,\2", code))
    passed, said = run_selftest(["gcc"], folder, "test")
    assert not passed and said.startswith("FAILED at sample")


@pytest.mark.skipif(not shutil.which("cmake"), reason="cmake is not installed")
def test_cmake_builds_and_tests_it(folder):
    call("cmake", "-S", folder, "-B", folder / "build", f"-DCMAKE_C_FLAGS={' '.join(STRICT[1:])}")
    call("cmake", "--build", folder / "build")
    assert b"100% tests passed, 0 tests failed out of 1" in call("ctest", cwd=folder / "build").stdout


def test_a_recording_goes_into_the_selftest(saved, tmp_path, capsys):
    (tmp_path / "log.csv").write_text(
        "time,input_0,output_0\n" + "".join(f"{k / 10},1,1.0{k}\n" for k in range(9))
    )
    main([saved, "-o", str(tmp_path), "--float32", "--samples", str(tmp_path / "log.csv"), *OWN])
    assert "passed on 9 samples" in capsys.readouterr().out


def test_a_users_files_are_not_replaced(saved, tmp_path, capsys, monkeypatch):
    monkeypatch.setenv("PATH", "")
    monkeypatch.delenv("CC", raising=False)
    for name in ("CMakeLists.txt", "main.c"):
        (tmp_path / name).write_text("mine")
    for _ in range(2):
        main([saved, "-o", str(tmp_path), *OWN])
        said = capsys.readouterr()
        assert "CMakeLists.txt is not from an export" in said.err and "no C compiler" in said.out
    with pytest.raises(SystemExit, match="1"):
        main([saved, "-o", str(tmp_path), "--name", "main", *OWN])
    assert "main.c is not from an earlier export" in capsys.readouterr().err
    assert {(tmp_path / name).read_text() for name in ("CMakeLists.txt", "main.c")} == {"mine"}


def test_a_missing_system_is_asked_for_by_its_flag(saved, tmp_path, capsys):
    with pytest.raises(SystemExit, match="1"):
        main([saved, "-o", str(tmp_path)])
    assert "--system MODULE:NAME" in capsys.readouterr().err


@pytest.mark.skipif(
    bool(board.MISSING), reason=f"{' and '.join(board.MISSING)} not installed; .ci/run installs them"
)
@pytest.mark.parametrize(
    ("preset", "flash", "ram", "most", "mean"),
    [
        ("attitude", 48, 4, 8000, 8000),
        ("car_legacy", 128, 16, math.inf, math.inf),
        ("car", 262, 39, math.inf, 56_000),
    ],
)
def test_on_an_emulated_cortex_m4f(preset, flash, ram, most, mean, tmp_path):
    main([preset, "-o", str(tmp_path), "--name", "mine", "--float32", "--no-test"])
    log = example(eqf := load(preset))[:50]
    if preset == "car":
        log = for_c(navigation_signals(simulate_journeys(duration=40.0, rate=100.0)[0]), eqf)
    found = board.measure(tmp_path, log)
    assert not (found.failed_at or found.refused or found.doubles)
    assert found.flash < flash * 1024 and found.ram < ram * 1024
    assert found.most_instructions < most and found.mean_instructions < mean


def test_the_manuals_program_runs(tmp_path):
    page = (Path(__file__).parents[2] / "docs" / "export.md").read_text(encoding="utf-8")
    (tmp_path / "main.c").write_text(re.findall(r"```c\n(.*?)```", page, re.DOTALL)[0], encoding="utf-8")
    for file, text in zip(("ahrs.h", "ahrs.c"), library(load("attitude"), "ahrs", True), strict=True):
        (tmp_path / file).write_text(text)
    call("gcc", *STRICT, "main.c", "ahrs.c", "-o", "main", "-lm", cwd=tmp_path)
    assert float(call(tmp_path / "main").stdout) == pytest.approx(1, abs=0.01)
