"""What a run shows of figures that are missing or do not change."""

import math
from dataclasses import replace

from eqf_torch import load
from eqf_torch.recordings import simulate_imu
from eqf_torch.training.batch import Stretch
from eqf_torch.training.results.plots import _components, _Run, learning_curve
from eqf_torch.training.results.report import before_and_after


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
    assert [line.get_label() for line in learning_curve(history, 1).axes[1].lines] == ["moved"]


def test_a_heading_that_cannot_be_scored_is_not_drawn_as_perfect():
    (log,) = simulate_imu(duration=0.1, field=None)
    eqf = load("attitude")
    eqf.backend = "eager"
    assert len(_components({"learned": _Run.of(eqf, Stretch(replace(log, true_heading=False)))}).axes) == 2


def test_readable_parameters_keep_their_released_module():
    from eqf_torch.training.results.readable import readable_parameters

    from eqf_torch.filter import readable

    assert readable_parameters is readable.readable_parameters
