"""The results that the manual states, and every shipped config."""

import copy
import functools
import math
import runpy
from importlib.resources import files
from pathlib import Path

import numpy as np
import pytest
from hydra import compose, initialize_config_module
from omegaconf import OmegaConf
from scipy import signal

from eqf_torch.cli.train.config import build, checked
from eqf_torch.cli.train.session import build_filter
from eqf_torch.training import Loss, Metric
from tests.cli.train.helpers import results, train
from tests.figures import checked_figures

CHOICES = sorted(
    f"{group.name}={file.name.removesuffix('.yaml')}"
    for group in files("eqf_torch.configs").iterdir()
    if group.is_dir()
    for file in group.iterdir()
    if file.name.endswith(".yaml")
)


@functools.cache
def composed(choice):
    with initialize_config_module("eqf_torch.configs", version_base="1.3"):
        config = compose("train", [choice], return_hydra_config=True)
    chosen = {f"{group}={name}" for group, name in config.hydra.runtime.choices.items()}
    return OmegaConf.masked_copy(config, [key for key in config if key != "hydra"]), chosen


@pytest.mark.parametrize("choice", CHOICES)
def test_every_shipped_config_builds(choice, tmp_path):
    group, name = choice.split("=")
    if group == "logger" and name != "csv":
        pytest.importorskip(name)
    if group == "filter":  # its sizes may suit only the system of its experiment
        users = (one for one in CHOICES if one.startswith("experiment=") and choice in composed(one)[1])
        choice = next(users, choice)
    config = copy.deepcopy(composed(choice)[0])
    for key in OmegaConf.missing_keys(config):
        own = key.endswith("_target_")
        OmegaConf.update(config, key, "tests.pipeline.scenes.Springs" if own else str(tmp_path))
    settings = checked(config, tmp_path, [])
    if group in ("filter", "experiment"):
        assert any(parameter.requires_grad for parameter in build_filter(settings).parameters())
    assert build(settings.system, "system").dim > 0
    assert isinstance(build(settings.loss, "loss"), Loss)
    assert all(isinstance(metric, Metric | None) for metric in build(settings.metrics, "metrics").values())
    logger = build(settings.logger, "logger", save_dir=tmp_path)
    assert build(settings.trainer, "trainer", logger=logger).max_epochs > 0
    if "root" in settings.data:  # the tests of each data set read its files
        with pytest.raises(FileNotFoundError, match="no recording named like"):
            build(settings.data, "data")
    elif group in ("data", "experiment") and name != "base":
        few = settings.data["recordings"] | {"count" if name == "dataset" else "runs": 5}
        assert build(settings.data | {"recordings": few}, "data").batches(0)


def test_the_likelihood_alone_recovers_the_simulators_noise(tmp_path):
    train("experiment=noise", "plots=false", f"hydra.run.dir={tmp_path}")
    metrics, truth = results(tmp_path), OmegaConf.load(tmp_path / "config.yaml").data.recordings
    before, after = metrics["parameters"]["baseline"], metrics["parameters"]["learned"]
    for name, level in {"input_gain.sd": truth.input_noise, "output_gain.sd": truth.bearing_noise}.items():
        assert not 0.5 < before[name] / level < 2
        assert after[name] == pytest.approx(level, rel=0.1)
    assert 0.8 < metrics["learned"]["nees"] < 1.25


def test_the_papers_curves_fall_in_a_pattern_of_half_pi(tmp_path):
    example = runpy.run_path(str(Path(__file__).parents[2] / "examples/paper_figure.py"))
    times, values = (tensor.numpy() for tensor in example["lyapunov_values"]())
    assert len(values) == 4 and (values[:, -1] < 1e-5 * values[:, 0]).all()
    assert (np.diff(values[:, ::200]) < 0).all()
    # The rate of the fall, once the start is over, against waves of each period.
    late = slice(np.searchsorted(times, 3.0), None, 10)
    rates = np.gradient(np.log(values), times, axis=1)[:, late]
    periods = np.linspace(0.8, 4, 321)
    waves = np.exp(2j * math.pi * times[late, None] / periods)
    power = (abs(signal.detrend(rates) @ waves) ** 2).sum(0)
    assert periods[power.argmax()] == pytest.approx(math.pi / 2, rel=0.03)
    with checked_figures():
        example["main"](tmp_path / "figure.png")
    assert (tmp_path / "figure.png").stat().st_size
