"""Programs written against a release keep working, and what it stored opens whole."""

import functools
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import torch

from eqf_torch import load, save
from eqf_torch.cli.run import main as run
from tests.cli.train.helpers import parameters, train
from tests.released import cases, interface

FILTERS = [*cases.BUILDERS, *cases.PRESETS]
pytestmark = pytest.mark.parametrize(
    "release", sorted(Path(__file__).parent.glob("version*")), ids=lambda folder: folder.name
)
close = functools.partial(torch.testing.assert_close, rtol=1e-12, atol=1e-12)


def stored(release, name):
    return json.loads((release / f"{name}.json").read_text())


def accepts(now, before):
    """Whether each call that fitted the earlier parameters means the same now."""
    positional = [item for item in before if not item.startswith("*")]
    same_places = all(
        new == old or new.startswith(f"{old}=") for old, new in zip(positional, now, strict=False)
    )
    bare = {item.lstrip("*") for item in now}
    kept = all(
        item.lstrip("*") in bare or any(new.startswith(item.lstrip("*") + "=") for new in bare)
        for item in before
    )
    optional = all("=" in item or item.startswith("**") or item in before for item in now)
    return same_places and kept and optional


def test_every_name_and_argument_is_still_there(release):
    now, before = interface.names(), stored(release, "names")
    assert not before.keys() - now.keys()
    assert not {name: now[name] for name, old in before.items() if old and not accepts(now[name], old)}


def test_every_flag_is_still_there(release):
    assert not set(stored(release, "flags")["eqf-run"]) - set(interface.flags())


def test_every_config_key_is_still_there(release):
    for choice, keys in stored(release, "keys").items():
        assert not set(keys) - set(interface.config_keys(choice)), choice


@pytest.mark.parametrize("name", FILTERS)
def test_a_saved_filter_gives_the_same_estimates_and_gradients(release, name):
    expected, layer = torch.load(release / name / "expected.pt"), load(release / name)
    estimate, results = cases.results(layer, expected["first"])
    close(results, expected["results"])
    close(cases.gradients(layer, estimate), expected["gradients"])


@pytest.mark.parametrize("name", FILTERS)
@torch.no_grad()
def test_a_state_dict_loads(release, name):
    layer = (load(release / name) if name in cases.PRESETS else cases.BUILDERS[name]()).double()
    for parameter in layer.parameters():
        parameter.zero_()
    layer.load_state_dict(torch.load(release / name / "state_dict.pt"))
    layer.backend, expected = "eager", torch.load(release / name / "expected.pt")
    close(cases.results(layer, expected["first"])[1], expected["results"])


@pytest.mark.parametrize("name", FILTERS)
@torch.no_grad()
def test_a_pickled_module_starts_and_goes_on_from_its_belief(release, name):
    pickled = torch.load(release / name / "pickled.pt", weights_only=False)
    layer, expected = pickled["module"], torch.load(release / name / "expected.pt")
    close(cases.results(layer, expected["first"])[1], expected["results"])
    close(layer(**expected["rest"], belief=pickled["belief"]).state, expected["resumed"])


def test_a_run_resumes(release, tmp_path):
    shutil.copytree(release / "run", tmp_path / "run")
    train(f"resume={tmp_path / 'run'}", "trainer.max_epochs=3")
    assert not torch.equal(parameters(release / "resumed.pt"), parameters(release / "run"))
    close(parameters(tmp_path / "run"), parameters(release / "resumed.pt"), rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("name", ["attitude", "Bearing2D"])
def test_a_recording_gives_the_same_columns_first(release, name, tmp_path):
    layer = load(release / name)
    layer.backend = "auto"
    save(layer, tmp_path / "filter.pt")
    run([str(tmp_path), str(release / name / "recording.csv"), "-o", str(tmp_path / "out.csv")])
    before, now = (
        np.genfromtxt(path, delimiter=",", names=True)
        for path in (release / name / "estimates.csv", tmp_path / "out.csv")
    )
    assert now.dtype.names[: len(before.dtype.names)] == before.dtype.names
    for column in before.dtype.names:
        np.testing.assert_allclose(now[column], before[column], rtol=1e-6, atol=1e-9)
