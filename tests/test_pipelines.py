"""Each pipeline example, trained briefly, beats its baseline on runs left out."""

import runpy
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parent.parent / "examples"


@pytest.mark.parametrize(("name", "effort"), [("calibration", 50), ("pendulum", 50), ("live", 25.0)])
def test_an_example_beats_its_baseline(name, effort, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(EXAMPLES)
    baseline, learned = runpy.run_path(str(EXAMPLES / f"{name}.py"))["main"](effort)
    assert learned < 0.8 * baseline
    assert (tmp_path / f"{name}.png").stat().st_size > 10_000
