"""The preset on drones, cars and walks, which it has to tell apart and to keep telling apart."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch
from scipy.spatial.transform import Rotation

from eqf_torch import ContextNoise, load, save
from eqf_torch.recordings import simulate_imu, simulate_journeys
from eqf_torch.systems import AdaptiveAttitude, AdaptiveImuFrontend, Attitude, CarrierImuFrontend
from tests.slopes import assert_gradients_match
from tests.systems.attitude.logs import TIMES, imu_log
from tests.systems.attitude.test_preset import errors, mean_score, real, run, vqf

BIAS = torch.tensor([-0.002, 0.025, 0.08], dtype=torch.float64)  # rad/s, as EuRoC's gyroscope has
RELEASED = Path(__file__).parents[2] / "released" / "release-073ccb4" / "attitude"


def journeys(platform, *, rest, vibration):
    """With that bias, and with motors that shake the sensor from the first sample on."""
    generator = torch.Generator().manual_seed(0)
    shaking = vibration * torch.tensor([0.012] * 3 + [0.25] * 3)
    options = {"duration": 80.0, "rest": rest, "sensors": (), "aids": None, "seed": 3}
    for log in simulate_journeys(4, platform=platform, **options):
        noise = shaking * torch.randn(log.inputs.shape, generator=generator)
        yield replace(log, inputs=log.inputs + noise + torch.cat([BIAS, 0 * BIAS]))


def rms(values):
    return values.square().mean().sqrt().item()


@pytest.mark.parametrize("vibration", [False, True])
@pytest.mark.parametrize(("platform", "most"), [("drone", 2.0), ("walk", 2.0), ("car", 4.0)])
def test_the_tilt_is_right_with_and_without_vibration_at_rest(platform, most, vibration):
    found = [rms(errors(log)[:, 2]) for log in journeys(platform, rest=3.0, vibration=vibration)]
    assert np.mean(found) < most


@pytest.mark.parametrize("rest", [0.0, 3.0, 30.0])
def test_a_drone_that_began_like_a_car_is_not_held_to_it(rest):
    for log in journeys("drone", rest=rest, vibration=True):
        assert rms(errors(log)[log.times > 55, 2]) < 2


def test_a_sensor_that_goes_from_a_hand_into_a_car_is_not_held_to_the_hand():
    handled = np.clip(30 - TIMES, 0, 1) * np.clip(TIMES - 3, 0, 1)
    angles = handled[:, None] * 0.5 * np.sin(np.outer(TIMES, [1.3, 2.1, 0.7]))
    pull = np.outer((TIMES > 45) * 1.5 * np.sin((TIMES - 45) / 4), [1, 0, 0])
    log = imu_log(TIMES, Rotation.from_rotvec(angles), pull, gyro_noise=0.008, acc_noise=0.3, field=False)
    assert rms(errors(log)[log.times > 45, 2]) < 3  # half of what the accelerometer alone errs by


def test_a_shaken_stand_gives_the_bias_in_three_seconds():
    for log in journeys("drone", rest=3.0, vibration=True):
        standing = log[:150]
        found = Attitude.bias(run(standing).state[-1])
        assert (found - BIAS).norm() < 0.02  # the simulated sensor adds 0.007 of its own


@pytest.mark.parametrize("name", ["euroc", "drone", "visual/euroc_V1_01"])
def test_it_has_half_of_vqfs_error_on_real_drones(name):
    assert mean_score(real(name))["inclination"] < 0.5 * mean_score(real(name), vqf)["inclination"]


def test_the_carriers_numbers_can_be_set_learned_and_stored(tmp_path):
    layer, (log,) = load("attitude"), simulate_imu(duration=0.05)
    layer.backend = "eager"
    layer.frontend = CarrierImuFrontend(carrier={"tilting_odds": 0.1}, learn_carrier=True).double()
    (gradient,) = assert_gradients_match(
        lambda: layer(log.times, log.inputs, log.outputs, keep="covariance").covariance.sum(),
        [layer.frontend.carrier_change],
        step=1e-4,
    )
    with torch.no_grad():
        layer.frontend.carrier_change -= gradient.sign() * np.log(2)
    save(layer, tmp_path / "filter.pt")
    # Longer odds against a road vehicle narrow the velocity's deviation.
    assert load(tmp_path).frontend.readable()["tilting_odds"].item() == pytest.approx(0.2)
    with pytest.raises(ValueError, match="carrier names 'odds'"):
        CarrierImuFrontend(carrier={"odds": 1.0})
    with pytest.raises(ValueError, match="swing_time'] is 0"):
        CarrierImuFrontend(carrier={"swing_time": 0})


@torch.no_grad()
def test_what_was_made_for_the_second_release_still_gives_its_numbers():
    released, restored, (log,) = load(RELEASED), load("attitude"), simulate_imu(duration=0.03)
    held = set(restored.parameters())
    restored.load_state_dict(torch.load(RELEASED / "state_dict.pt"))
    assert set(restored.parameters()) == held
    released.backend = restored.backend = "eager"
    assert torch.equal(*(one(log.times, log.inputs, log.outputs).covariance for one in (released, restored)))
    noise = ContextNoise(released.noise.groups, exact=True)
    for own in ({"system": AdaptiveAttitude()}, {"frontend": AdaptiveImuFrontend()}, {"noise": noise}):
        assert type(load("attitude", **own).system) is AdaptiveAttitude
