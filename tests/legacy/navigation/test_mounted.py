"""A car that is told its mounting and has fixes for only the first seconds, as in the experiment `kitti`."""

from functools import cache

import pytest
import torch
from hydra import compose, initialize_config_module
from hydra.utils import instantiate

from eqf_torch.legacy.navigation.signals import ROTATIONS
from tests.legacy.navigation.scenes import journeys, without_gnss


@cache
def mounted(*settings):
    with initialize_config_module("eqf_torch.configs", version_base="1.3"):
        config = compose("train", ["experiment=kitti", "system.ahead=[1,0,0]", "system.delay=0", *settings])
    return instantiate(config.filter, system=instantiate(config.system), _convert_="all").double()


@torch.no_grad()
def turn_errors(eqf, rest):
    """In degrees about east, north and up, for four drives of 20 s at 20 Hz."""
    errors = []
    for drive in journeys(
        4, duration=20.0, rest=rest, imu_noise=0.01, fix_sd=0.02, any_mounting=False, seed=25
    ):
        state = eqf(drive.times, drive.inputs, without_gnss(drive, 10, 21).outputs, keep="state").state
        errors.append(ROTATIONS.log(ROTATIONS.compose(state[:, :4], ROTATIONS.inverse(drive.truth[:, 3:7]))))
    return torch.stack(errors).rad2deg()


def test_it_has_its_heading_as_soon_as_it_moves():
    assert turn_errors(mounted(), rest=0.0)[:, 80:].norm(dim=-1).max() < 2


@pytest.mark.parametrize("rest", [7.5, 8.0, 8.5])
def test_the_tilt_from_standstill_outlasts_fixes_that_end_as_it_drives_off(rest):
    """The wheels are given no weight, since the simulated cars are not built like KITTI's."""
    eqf = mounted(*(f"filter.noise.groups.{name}.constant=1e6" for name in ("sideways", "upwards")))
    assert turn_errors(eqf, rest)[:, 100:210, :2].norm(dim=-1).max() < 0.1
