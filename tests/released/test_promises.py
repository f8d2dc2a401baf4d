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

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/names.json"))
every_release = pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)
close = functools.partial(torch.testing.assert_close, rtol=1e-12, atol=1e-12)


def every(file):
    """Each release, with each of its filters that has this file."""
    found = [
        (release, path.parent.name) for release in RELEASES for path in sorted(release.glob(f"*/{file}"))
    ]
    return pytest.mark.parametrize(("release", "name"), found, ids=[f"{x.name}-{name}" for x, name in found])


def close_for(name):
    """A change in the last bit of the inputs moves the results of a journey by 4e-13, and the others' by 1e-14."""
    return functools.partial(close, rtol=1e-10, atol=1e-10) if name in ("navigation", "car") else close


def opened(release, name):
    return load(release / name, **cases.own_parts(name))


def assert_starts_alike(name, layer, expected):
    """On the first three samples, since the test of the saved filter runs them all."""
    rows, estimate = len(expected["first"]["times"]), layer(**cases.cut(expected["first"], slice(3)))
    before = {key: values[:3] for key, values in expected["results"].items() if len(values) == rows}
    close_for(name)({key: getattr(estimate, key) for key in before}, before)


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


@every_release
def test_every_name_and_argument_is_still_there(release):
    now, before = interface.names(), stored(release, "names")
    assert not before.keys() - now.keys()
    assert not {name: now[name] for name, old in before.items() if old and not accepts(now[name], old)}


@every_release
def test_every_flag_is_still_there(release):
    for command, flags in stored(release, "flags").items():
        assert not set(flags) - set(interface.flags(command)), command


@every("c_names.json")
def test_every_name_in_c_means_the_same(release, name):
    before = stored(release / name, "c_names")
    now = interface.exported_names(opened(release, name))
    assert {key: now.get(key) for key in before} == before


@every_release
def test_every_config_key_is_still_there(release):
    for choice, keys in stored(release, "keys").items():
        assert not set(keys) - set(interface.config_keys(choice)), choice


@every("expected.pt")
def test_a_saved_filter_gives_the_same_estimates_and_gradients(release, name):
    expected, layer = torch.load(release / name / "expected.pt"), opened(release, name)
    estimate, results = cases.results(layer, expected["first"], expected["results"])
    close_for(name)(results, expected["results"])
    close_for(name)(cases.gradients(layer, estimate), expected["gradients"])
    if smoothed := expected.get("smoothed"):
        with torch.no_grad():
            close_for(name)(cases.results(layer, expected["first"], smoothed, smooth=True)[1], smoothed)


@every("expected.pt")
@torch.no_grad()
def test_a_state_dict_loads(release, name):
    layer = (load(release / name) if name in cases.PRESETS else cases.BUILDERS[name]()).double()
    for parameter in layer.parameters():
        parameter.zero_()
    layer.load_state_dict(torch.load(release / name / "state_dict.pt"))
    close(dict(layer.named_parameters()), dict(opened(release, name).named_parameters()), rtol=0, atol=0)
    layer.backend, expected = "eager", torch.load(release / name / "expected.pt")
    assert_starts_alike(name, layer, expected)


@every("expected.pt")
@torch.no_grad()
def test_a_pickled_module_starts_and_goes_on_from_its_belief(release, name):
    pickled = torch.load(release / name / "pickled.pt", weights_only=False)
    layer, expected = pickled["module"], torch.load(release / name / "expected.pt")
    assert_starts_alike(name, layer, expected)
    close_for(name)(layer(**expected["rest"], belief=pickled["belief"]).state, expected["resumed"])


@every_release
def test_a_run_resumes(release, tmp_path):
    shutil.copytree(release / "run", tmp_path / "run")
    train(f"resume={tmp_path / 'run'}", "trainer.max_epochs=3")
    assert not torch.equal(parameters(release / "resumed.pt"), parameters(release / "run"))
    close(parameters(tmp_path / "run"), parameters(release / "resumed.pt"), rtol=1e-9, atol=1e-9)


@every("recording.csv")
def test_a_recording_gives_the_same_columns_first(release, name, tmp_path):
    layer = load(release / name)
    layer.backend = "eager" if layer.system.dim > 10 else "auto"  # whichever is quicker on so few rows
    save(layer, tmp_path / "filter.pt")
    run([str(tmp_path), str(release / name / "recording.csv"), "-o", str(tmp_path / "out.csv")])
    before, now = (
        np.genfromtxt(path, delimiter=",", names=True)
        for path in (release / name / "estimates.csv", tmp_path / "out.csv")
    )
    assert now.dtype.names[: len(before.dtype.names)] == before.dtype.names
    for column in before.dtype.names:
        # A millionth of a latitude is metres.
        rtol, atol = (0, 2e-9) if column.startswith(("lat", "lon")) else (1e-6, 1e-9)
        np.testing.assert_allclose(now[column], before[column], rtol=rtol, atol=atol, err_msg=column)
