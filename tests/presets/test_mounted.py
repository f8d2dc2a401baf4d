"""A car that is told its mounting and has fixes for only the first seconds, as in the experiment `kitti`."""

from functools import cache
from pathlib import Path

import pytest
import torch
from hydra import compose, initialize_config_module
from omegaconf import OmegaConf

from eqf_torch.models.body import ROTATIONS
from eqf_torch.models.file import from_mapping
from tests.presets.scenes import journeys, without_gnss


@cache
def mounted():
    settings = ["model.sensors.wheels.direction.value=[1,0,0]", "model.sensors.gnss.delay=0"]
    with initialize_config_module("eqf_torch.configs", version_base="1.3"):
        config = compose("train", ["experiment=kitti", *settings, "model.sensors.wheels.ahead.sd=1"])
    return from_mapping(OmegaConf.to_container(config.model), Path())


@torch.no_grad()
def runs(rest):
    for drive in journeys(
        4, duration=30.0, rest=rest, imu_noise=0.01, fix_sd=0.02, any_mounting=False, seed=25
    ):
        yield (
            drive,
            mounted()(drive.times, drive.inputs, without_gnss(drive, 10, 31).outputs, keep="state").state,
        )


def test_it_has_its_heading_soon_after_it_moves_at_any_steady_speed():
    for drive, state in runs(rest=0.0):
        turn = ROTATIONS.log(ROTATIONS.compose(state[:, :4], ROTATIONS.inverse(drive.truth[:, 3:7])))
        assert turn[160:].norm(dim=1).max().rad2deg() < 2


@pytest.mark.parametrize("rest", [8.0, 12.0])
def test_it_reckons_its_way_even_if_the_fixes_end_before_they_show_the_heading(rest):
    for drive, state in runs(rest):
        system = mounted().system
        true, found = (
            system.error(state[[200, 200]], drive.truth[[200, -1]]).diff(dim=0),
            system.error(state[-1], state[200]),
        )
        assert found[:2].norm().item() == pytest.approx(true[0, :2].norm().item(), rel=0.05)
