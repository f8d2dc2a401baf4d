"""`--version` and `--help` of every command."""

import contextlib
import re
import shlex
from pathlib import Path

import pytest

import eqf_torch
from eqf_torch.cli import export, parts, run
from eqf_torch.cli.run.options import parse
from eqf_torch.storage import locate
from tests.cli.train.helpers import train

PACKAGE = Path(eqf_torch.__file__).parent
COMMANDS = {"eqf-run": run.main, "eqf-export": export.main, "eqf-train": lambda flags: train(*flags)}


@pytest.fixture(params=COMMANDS)
def command(request):
    return request.param


def printed(command, flag, capsys):
    with contextlib.suppress(SystemExit):
        COMMANDS[command]([flag])
    return capsys.readouterr().out


def listed(text):
    present, frozen = text.partition("presets:\n")[2].splitlines()[:2]
    return present.strip().split(", "), frozen.partition(": ")[2].split(", ")


def test_the_version_is_the_packages(command, capsys):
    assert printed(command, "--version", capsys) == f"{command} {eqf_torch.__version__}\n"


def test_the_version_is_written_once():
    quoted = f'"{eqf_torch.__version__}"'
    files = [*PACKAGE.rglob("*.py"), PACKAGE.parent / "pyproject.toml"]
    assert [path for path in files if quoted in path.read_text(encoding="utf-8")] == [PACKAGE / "__init__.py"]


def test_help_lists_the_presets_that_ship(command, capsys):
    present, frozen = listed(printed(command, "--help", capsys))
    assert sorted(map(locate, present)) == sorted((PACKAGE / "presets").glob("*.*"))
    assert sorted(map(locate, frozen)) == sorted((PACKAGE / "legacy" / "navigation").glob("*.pt"))


def test_a_new_file_is_listed(command, capsys, tmp_path, monkeypatch):
    for name in ("boat.yaml", "arm.pt", "notes.txt"):
        (tmp_path / name).touch()
    monkeypatch.setattr(parts, "PRESETS", tmp_path)
    assert listed(printed(command, "--help", capsys))[0] == ["arm", "boat"]


def test_the_examples_parse_and_cover_the_main_presets(capsys):
    def filters(command, parser):
        lines = re.findall(rf"^  {command} (.*)", printed(command, "--help", capsys), re.MULTILINE)
        return {parser(shlex.split(line)).filter for line in lines}

    assert filters("eqf-run", parse) >= {"attitude", "navigation", "car", "robot", "vio", "mrclam"}
    assert filters("eqf-export", export._parse) >= {"attitude", "navigation", "car"}
