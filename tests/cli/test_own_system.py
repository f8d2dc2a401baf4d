"""The tutorial's rover through both commands, with nothing but the manual's class and configs."""

import json
import re
import sys
from pathlib import Path

import numpy as np
import pytest
import torch

from eqf_torch import check_system, load
from eqf_torch.cli.run import main as run
from eqf_torch.recordings import simulate_system, write_csv
from eqf_torch.training.results import plots
from tests.cli.train.helpers import train

PAGE = (Path(__file__).parents[2] / "docs" / "your-own-system.md").read_text(encoding="utf-8")
ROVER = re.search(r"^```python\n(.*?)^```", PAGE, re.DOTALL | re.MULTILINE)[1]
OWN_REPORTER = """
from dataclasses import replace
from eqf_torch.reports import StateReporter

class InFeet(StateReporter):
    flags = {"--units-per-metre": {"type": float, "help": "of the log's positions"}}

    def __init__(self, eqf, units_per_metre=2.0):
        super().__init__(eqf)
        self.scale = units_per_metre

    def prepare(self, recording):
        return replace(recording, outputs=recording.outputs / self.scale)

    def add(self, part, estimate):
        table = super().add(part, estimate)
        return table._replace(columns=table.columns | {"seen_x": part.outputs[:, 0].numpy()})

    def score(self):
        return "a score of its own"

    def draw(self, figure, panels):
        figure.subplots().set_title("a track")

    def assess(self, recordings):
        return {"last_fix": float(recordings[0][0].outputs[-1, 0])}

class Reported(Rover):
    reporter = InFeet
"""
SMALL = ["data.recordings.runs=5", "+data.recordings.duration=2.0", "trainer.max_epochs=1"]


@pytest.fixture
def rover(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delitem(sys.modules, "rover", raising=False)
    Path("rover.py").write_text(ROVER + OWN_REPORTER, encoding="utf-8")
    for path, text in re.findall(
        r"^```yaml\n# (mine/\S+\.yaml).*?\n(.*?)^```", PAGE, re.DOTALL | re.MULTILINE
    ):
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        Path(path).write_text(text, encoding="utf-8")
    exec(ROVER, names := {})
    return names["Rover"]


def train_as_the_page_says(*overrides):
    command = re.search(r"^eqf-train (--config-dir.*)", PAGE, re.MULTILINE)[1]
    train(*command.split(), *SMALL, "hydra.run.dir=run", *overrides)


def table(*flags):
    run(["run", "log.csv", "-o", "out.csv", *flags])
    return np.genfromtxt("out.csv", delimiter=",", names=True)


def test_names_reach_the_csv_the_plots_and_the_closing_table(rover, monkeypatch, capsys):
    figures = {}
    monkeypatch.setattr(plots, "save_figure", lambda figure, path: figures.update({path.stem: figure}))
    train_as_the_page_says()
    assert "initial_covariance.sd.heading" in capsys.readouterr().out
    assert [axes.get_ylabel().split("\n")[1] for axes in figures["tracks"].axes] == [
        "heading (rad)",
        "x (m)",
        "y (m)",
    ]

    (log,) = simulate_system(rover(mast=0.5), duration=2.0, input_mean=[1.0, 2.0], output_noise=0.05)
    write_csv(log, "log.csv")
    found = table("--system", "rover:Rover", "--plot", "out.svg")
    assert found.dtype.names == ("time", "heading", "x", "y", "sd_heading", "sd_x", "sd_y")
    assert all(name in Path("out.svg").read_text("utf-8") for name in ("heading (rad)", "x (m)", "y (m)"))
    with torch.no_grad():
        estimate = load("run", system=rover())(
            log.times, log.inputs, log.outputs, log.origin, keep=("state", "covariance", "observer")
        )
    cos, sin, x, y = estimate.state.T.numpy()
    np.testing.assert_allclose(
        found[["heading", "x", "y"]].tolist(), np.c_[np.arctan2(sin, cos), x, y], atol=1e-8
    )
    np.testing.assert_allclose(found["sd_heading"] ** 2, estimate.covariance[:, 0, 0], rtol=1e-6)


def test_a_reporter_of_ones_own_has_flags_columns_a_plot_and_scores(rover, capsys):
    train_as_the_page_says("system._target_=rover.Reported", "plots=false")
    assert "last_fix" in capsys.readouterr().out
    results = json.loads(Path("run/metrics.json").read_text())
    logs = simulate_system(rover(mast=0.5), 5, duration=2.0, input_noise=0.1, output_noise=0.05)
    (log,) = (log for log in logs if log.name in results["split"]["test"])
    assert results["learned"]["last_fix"] == pytest.approx(float(log.outputs[-1, 0]) / 2)

    write_csv(log, "log.csv")
    found = table("--system", "rover:Reported", "--units-per-metre", "4", "--plot", "out.svg")
    np.testing.assert_allclose(found["seen_x"], log.outputs[:, 0] / 4, rtol=1e-8)
    assert capsys.readouterr().out == "a score of its own\n" and "a track" in Path("out.svg").read_text(
        "utf-8"
    )
    with pytest.raises(SystemExit):
        table("--system", "rover:Rover", "--units-per-metre", "4")
    assert "unrecognized arguments: --units-per-metre" in capsys.readouterr().err


@pytest.mark.parametrize(
    "names, status, message",
    [
        (("a (rad)", "b", "c"), "ok", "chart: a (rad), b, c"),
        (("a", "b"), "FAIL", "Rover.chart_names has 2 names, but the chart has 3 numbers"),
        (("a (m)", "a (s)", "c"), "FAIL", "each name must differ"),
        ("abc", "FAIL", "give a list of names"),
    ],
)
def test_check_system_shows_the_names_or_what_is_wrong_with_them(rover, names, status, message):
    system = rover()
    system.chart_names = names
    finding = check_system(system)["names"]
    assert finding.status == status and message in finding.message
