"""The tutorial's rover through both commands, with nothing but the manual's class and configs."""

import json
import re
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch

from eqf_torch import check_system, load
from eqf_torch.cli.run import main as run
from eqf_torch.recordings import Recording, simulate_system, write_csv
from eqf_torch.training.results import plots
from tests.cli.train.helpers import results, train
from tests.figures import assert_readable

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
MIDPOINT = "filter.integrator.method=midpoint"  # which compiles in half the time
SMALL = [
    "data.recordings.runs=5",
    "+data.recordings.duration=2.0",
    "trainer.max_epochs=1",
    "standard_errors=false",
]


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
    train(*command.split(), *SMALL, MIDPOINT, *overrides)


def table(*flags):
    run(["run", "log.csv", "-o", "out.csv", *flags])
    return np.genfromtxt("out.csv", delimiter=",", names=True)


def test_names_reach_the_csv_the_plots_and_the_closing_table(rover, monkeypatch, capsys):
    figures = {}
    monkeypatch.setattr(plots, "save_figure", lambda figure, path: figures.update({path.stem: figure}))
    train_as_the_page_says()
    for figure in figures.values():
        assert_readable(figure)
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


def train_on(logs, *overrides):
    Path("logs").mkdir()
    for k, log in enumerate(logs):
        write_csv(log, f"logs/{k}.csv")
    quick = [
        "loss=likelihood",
        "plots=false",
        "standard_errors=false",
        "data.repeats=2",
        "trainer.max_epochs=15",
    ]
    train(
        "--config-dir",
        "mine",
        "experiment=own",
        "system=rover",
        "data.root=logs",
        "hydra.run.dir=run",
        *quick,
        MIDPOINT,
        *overrides,
    )
    return results(Path("run"))


def test_the_defaults_stay_honest_two_kilometres_from_the_start(rover):
    motion = {"input_mean": [40.0, 0.0], "input_rms": [4.0, 0.05], "input_noise": [0.3, 0.02]}
    logs = simulate_system(rover(), 20, duration=50.0, dt=0.1, output_noise=0.1, **motion)
    assert all((log.truth[-1] - log.truth[0]).norm() > 1900 for log in logs)
    scores = train_on(logs, "freeze=[system]")["learned"]
    assert scores["nees"] == pytest.approx(1, abs=0.2) and scores["nis"] == pytest.approx(1, abs=0.1)


BEACONS = """
from eqf_torch import Sensor, System
from eqf_torch.groups import Euclidean

class Tag(System):
    def __init__(self):
        super().__init__(Euclidean(2), [0.0, 0.0], 2, [Sensor("range", 1)], context_dim=2)
    def act(self, element, state):
        return state + element
    def dynamics(self, state, input):
        return input
    def output(self, state, context):
        return (state - context).norm(dim=0, keepdim=True)
"""


def ranges(seed, deviations):
    """Four beacons are heard at each timestamp, a row for each. There is no first guess."""
    draw = torch.Generator().manual_seed(seed)
    times = (torch.arange(100, dtype=torch.float64) / 10).repeat_interleave(4)
    truth = torch.stack([times.sin(), times.cos() - 1], 1)
    slip = torch.randn(100, 2, generator=draw).repeat_interleave(4, 0)
    beacons = 9 * torch.tensor([[1.0, 0], [0, 1], [-1, 0], [0, -1]]).double().repeat(100, 1)
    heard = (truth - beacons).norm(dim=1) + deviations * torch.randn(400, generator=draw)
    inputs = torch.stack([times.cos(), -times.sin()], 1) + slip
    return Recording(times, inputs, heard[:, None], truth, torch.arange(400) % 4 == 3, beacons)


def test_the_defaults_use_every_reading_at_a_shared_timestamp(rover, capsys):
    Path("beacons.py").write_text(BEACONS)
    found = train_on([ranges(seed, 0.03) for seed in range(5)], "system._target_=beacons.Tag")
    assert "starts from the system's origin" in capsys.readouterr().err
    assert (
        found["learned"]["rmse"] < 0.032
    )  # four ranges alone give 0.03, and the first alone nothing across it
    assert found["parameters"]["learned"]["output_covariance.sd"] == pytest.approx(0.03, rel=0.15)


def test_reported_accuracy_comes_from_the_csv_in_both_commands(rover, capsys):
    Path("beacons.py").write_text(BEACONS)
    deviations = torch.where(torch.rand(400, generator=torch.Generator().manual_seed(9)) < 0.3, 1.0, 0.03)
    logs = [replace(ranges(seed, deviations), accuracy=deviations.double()[:, None] / 2) for seed in range(5)]
    found = train_on(logs, "system._target_=beacons.Tag", "+filter.accuracy._target_=eqf_torch.Accuracy")
    assert found["parameters"]["learned"]["accuracy.scale"] == pytest.approx(2, rel=0.1)

    def error(log):
        write_csv(log, "log.csv")
        states = table("--system", "beacons:Tag")[["state_0", "state_1"]].tolist()
        return (torch.tensor(states) - log.truth)[log.scored].norm(dim=1).square().mean().sqrt()

    assert error(logs[0]) < 0.07 < error(replace(logs[0], accuracy=None)) / 2
