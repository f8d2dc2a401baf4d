"""What a run shows of figures that are missing or do not change."""

import importlib
import math
from dataclasses import replace

import pytest

from eqf_torch import load, training
from eqf_torch.recordings import simulate_bearings, simulate_imu
from eqf_torch.training.batch import Stretch
from eqf_torch.training.results.plots import _components, _innovations, _Run, _states, learning_curve
from eqf_torch.training.results.report import before_and_after
from tests.figures import assert_readable
from tests.training.scenes import paper_filter


def test_a_metric_with_nothing_to_count_has_no_row_but_one_that_was_lost_has():
    results = {
        "baseline": {"rmse": 1.0, "heading": math.nan, "diverged": 0},
        "learned": {"rmse": math.nan, "heading": math.nan, "diverged": 2},
        "parameters": {"baseline": {}, "learned": {}},
        "scored_on": "test",
    }
    assert [line.split()[0] for line in before_and_after(results).splitlines()[2:]] == ["rmse", "diverged"]


def test_parameters_that_did_not_move_are_not_drawn_among_those_that_did():
    history = [
        {"epoch": k, "training/loss": 1, "validation/loss": 1, "filter/still": 1e6, "filter/moved": 1 + k}
        for k in range(2)
    ]
    (line,) = learning_curve(history, 1).axes[1].lines
    assert line.get_label() == "moved" and list(line.get_ydata()) == [1, 2]


def test_the_curve_of_a_fit_names_no_training_loss():
    history = [
        {"epoch": k, "training/loss": math.nan, "validation/loss": 2 - k, "filter/noise": 3 + k}
        for k in range(2)
    ]
    assert_readable(figure := learning_curve(history, 1))
    assert "training" not in figure.axes[0].get_legend_handles_labels()[1]
    assert list(figure.axes[1].lines[0].get_ydata()) == [1, 4 / 3]


def test_without_truth_the_states_and_the_innovations_are_drawn():
    (log,) = simulate_bearings(1, duration=1.0)
    runs = dict.fromkeys(("baseline", "learned"), _Run.of(paper_filter(), Stretch(replace(log, truth=None))))
    assert_readable(states := _states(runs, None))
    assert_readable(_innovations(runs))
    assert "landmark 0" in states.get_suptitle()


def test_a_heading_that_cannot_be_scored_is_not_drawn_as_perfect():
    (log,) = simulate_imu(duration=0.1, field=None)
    eqf = load("attitude")
    eqf.backend = "eager"
    assert len(_components({"learned": _Run.of(eqf, Stretch(replace(log, true_heading=False)))}).axes) == 2


@pytest.mark.parametrize(
    ("module", "name"),
    [("attitude", "AttitudeLoss"), ("navigation", "RelativeError"), ("visual", "visual_runs")],
)
def test_the_applications_keep_their_released_modules(module, name):
    assert getattr(importlib.import_module(f"eqf_torch.training.{module}"), name) is getattr(training, name)


def test_readable_parameters_keep_their_released_module():
    from eqf_torch.training.results.readable import readable_parameters

    from eqf_torch.filter import readable

    assert readable_parameters is readable.readable_parameters
