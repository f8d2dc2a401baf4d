"""Programs that were written when `navigation` and `car` were classes."""

import json
from pathlib import Path

import pytest
import torch
from hydra import compose, initialize_config_module

from eqf_torch import load
from eqf_torch.cli.train.config import checked
from eqf_torch.scan.c import identifiers
from eqf_torch.storage import RELEASED
from eqf_torch.symmetry.names import names_of
from eqf_torch.systems import Car

RELEASE = Path(__file__).parents[1] / "released" / "release-073ccb4"
both = pytest.mark.parametrize("name", ["navigation", "car"])


@both
def test_the_preset_has_each_released_name_in_c(name):
    system, before = load(name).system, json.loads((RELEASE / name / "c_names.json").read_text())
    sensors = system.signature.sensors
    now = {kind: [x for x, _ in names_of(system, kind)] for kind in ("state", "chart")}
    now["readout"] = [x.partition(" (")[0] for x in system.readout_names]
    now["sensor"] = [x.name for x in sensors]
    now["innovation"] = [x.name + f" {k}" * (x.dim > 1) for x in sensors for k in range(x.dim)]
    for kind, names in now.items():
        prefix = f"MINE_{kind.upper()}_"
        assert {x.removeprefix(prefix) for x in before if x.startswith(prefix)} <= {
            "SIZE",
            *identifiers(names, []),
        }


@both
def test_a_released_state_dict_loads_into_the_preset(name):
    layer, expected = load(name), torch.load(RELEASE / name / "expected.pt")
    layer.load_state_dict(torch.load(RELEASE / name / "state_dict.pt"))
    layer.backend, first = "eager", {key: x[:3] for key, x in expected["first"].items()}
    torch.testing.assert_close(layer(**first).state, expected["results"]["state"][:3])


def test_a_part_of_the_released_class_gets_the_released_filter():
    assert isinstance(load("car", system=Car()).system, Car)


@pytest.mark.parametrize(
    ("overrides", "init", "model", "fit"),
    [
        (["experiment=kitti"], None, True, False),
        (["experiment=kitti", "system.delay=0"], None, False, False),
        (["experiment=kitti", "freeze=[noise]"], None, False, False),
        (["experiment=car_finetune"], "car", False, True),
        (["experiment=car_finetune", "freeze=[system.lever_arm_change]"], str(RELEASED["car"]), False, False),
    ],
)
def test_a_command_that_names_the_released_parts_trains_them(overrides, init, model, fit, tmp_path):
    with initialize_config_module("eqf_torch.configs", version_base="1.3"):
        settings = checked(compose("train", [*overrides, "data.root=logs"]), tmp_path, overrides)
    assert (settings.init, bool(settings.model), settings.fit) == (init, model, fit)
