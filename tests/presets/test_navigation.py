"""The presets on simulated journeys that they were not trained on, and on real ones."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pymap3d
import pytest
import torch

from eqf_torch.models.body import ROTATIONS
from eqf_torch.recordings import read_recording, thin_journey
from eqf_torch.recordings.augmenters.journeys import fixes_only
from eqf_torch.recordings.journey import AIDS
from eqf_torch.reports.track.drift import drifts, gnss_outages
from eqf_torch.systems.aids import raw_columns
from tests.presets.scenes import KEEP, distances, edited, errors, journeys, last, preset, run, without_gnss

both = pytest.mark.parametrize("name", ["navigation", "car"])


def short(*values, reason):
    """A target that the legacy filters met, and that the presets do not meet yet."""
    return pytest.param(*values, marks=pytest.mark.xfail(reason=reason, strict=True, raises=AssertionError))


def rms(values):
    return float(torch.as_tensor(values).square().mean().sqrt())


@both
@pytest.mark.parametrize("rest", [0.0, 5.0])
def test_it_finds_any_heading_however_it_is_mounted(name, rest):
    for journey in journeys(6, duration=60.0, rest=rest, fix_sd=0.05, lever_arm=0.3, seed=11):
        error, deviation = errors(run(name, journey), journey)
        assert error[-1, :3].norm().rad2deg() < 3
        assert (error[60:, 2].abs() < 5 * deviation[60:, 2]).all()


@both
def test_at_rest_it_learns_a_large_bias_and_claims_no_heading(name):
    (journey,) = journeys(duration=30.0, rest=60.0, seed=12)
    bias = journey.inputs[:, :3].mean(0) + torch.tensor([0.03, -0.02, 0.07])
    journey = replace(journey, inputs=journey.inputs + torch.tensor([0.03, -0.02, 0.07, 0, 0, 0]))
    estimate = run(name, journey)
    assert (last(estimate, "motion.gyro_bias") - bias).abs().max() < 5e-4
    assert errors(estimate, journey)[1][20:, 2].min().rad2deg() > 60
    assert distances(estimate, journey)[-1] < 1


@both
def test_the_deviations_are_honest_with_any_imu(name):
    inside = []
    for noise in (0.3, 1.0, 3.0):
        for journey in journeys(3, duration=200.0, imu_noise=noise, fix_sd=0.1, lever_arm=0.3, seed=13):
            hidden = without_gnss(without_gnss(journey, 80, 110), 170, 200)
            error, deviation = errors(run(name, hidden), journey)
            inside.append((error.abs() < 2 * deviation)[1600:, 6:8].double().mean())
    assert 0.9 < torch.stack(inside).mean() < 0.995


def test_it_judges_the_imu_from_the_log():
    expected = []
    for noise in (0.1, 4.0):
        (journey,) = journeys(duration=200.0, imu_noise=noise, fix_sd=0.05, seed=14)
        expected.append(errors(run("navigation", without_gnss(journey, 170, 200)), journey)[1][-1, 6])
    assert expected[1] > 4 * expected[0]


def test_wheels_cut_the_drift_and_their_speed_cuts_it_again():
    def drift(name, *sensors):
        drives = journeys(5, imu_noise=3.0, fix_sd=0.1, sensors=("position", *sensors), seed=15)
        return rms([distances(run(name, without_gnss(one, 90, 121)), one)[-1] for one in drives])

    assert drift("car", "speed") < drift("car") < 0.6 * drift("navigation")


def test_each_aid_of_a_flight_helps():
    def error(*sensors, end=120):
        (flight,) = journeys(
            platform="plane", imu_noise=3.0, fix_sd=2.0, sensors=("position", *sensors), seed=16
        )
        return errors(run("navigation", without_gnss(flight, end, 121)), flight)[0]

    assert rms(error("velocity")[600:, 3:6]) < 0.5 * rms(error()[600:, 3:6])
    assert error("barometer", end=60)[-1, 8].abs() < min(4, error(end=60)[-1, 8].abs())
    (still,) = journeys(duration=20.0, rest=60.0, sensors=("position", "magnetometer"), seed=16)
    assert errors(run("navigation", still), still)[0][-1, 2].abs().rad2deg() < 10


def test_it_finds_the_lever_arm_and_the_delay():
    (flight,) = journeys(platform="plane", duration=200.0, fix_sd=0.02, fix_rate=5.0, seed=17)
    arm, outputs = torch.tensor([0.5, -0.3, 0.4]).double(), flight.outputs.clone()
    raw, fixed = raw_columns(outputs), flight.outputs[:, 0].isfinite()
    # An antenna at that arm, whose fixes are three rows late.
    places = flight.truth[:, :3].T.numpy()
    moved = pymap3d.enu2geodetic(*ROTATIONS.rotate(flight.truth[:, 3:7], arm).T.numpy(), *places)
    shift = torch.from_numpy(np.array(moved) - places).T
    raw["fix_fine"].add_(shift[:, :2])
    raw["altitude"].add_(shift[:, 2:])
    estimate = run(
        "navigation",
        replace(flight, outputs=outputs.roll(3, 0).where(fixed.cumsum(0)[:, None] > 1, torch.nan)),
    )
    spread = estimate.system.deviations(estimate.covariance[-1])["gnss.delay"].item()
    assert abs(last(estimate, "gnss.delay").item() - 0.15) < min(0.005, 3 * spread)
    assert torch.dist(last(estimate, "gnss.lever_arm"), arm) < 0.15
    assert rms(distances(estimate, flight)[-400:]) < 0.25


def test_a_magnetometer_with_iron_or_wrong_axes_does_no_great_harm():
    (drive,) = journeys(
        duration=150.0, imu_noise=1.5, fix_sd=1.0, white=0.2, sensors=("position", "magnetometer"), seed=8
    )
    swapped = drive.outputs.clone()
    raw_columns(swapped)["magnetometer"].copy_(raw_columns(swapped)["magnetometer"][:, [1, 0, 2]])
    for one in (
        edited(drive, 0, 151, magnetometer=torch.tensor([15, -20, 10])),
        replace(drive, outputs=swapped),
    ):
        assert errors(run("navigation", one), drive)[0][-600:, 2].abs().max().rad2deg() < 8


def test_it_finds_each_cars_own_axle_height_and_slip():
    """The right values are those that best explain the true sideways speed."""
    for drive in journeys(4, duration=300.0, imu_noise=0.3, fix_sd=0.03, any_mounting=False, seed=24):
        ahead, sideways, _ = ROTATIONS.rotate(ROTATIONS.inverse(drive.truth[:, 3:7]), drive.truth[:, 7:]).T
        causes = torch.stack([drive.inputs[:, 2], -drive.inputs[:, 0], -ahead * drive.inputs[:, 4]], 1)
        right = torch.linalg.lstsq(causes, sideways[:, None]).solution[:, 0]
        estimate = run("car", drive)
        found = torch.cat([last(estimate, f"wheels.{name}") for name in ("ahead", "height", "slip_angle")])
        assert ((found - right).abs() < torch.tensor([0.1, 0.25, 0.001])).all()


@both
@pytest.mark.parametrize("begin", [8, 60])
def test_it_refuses_a_jump(name, begin):
    (journey,) = journeys(rest=20.0, fix_sd=0.3, seed=18)
    estimate = run(name, edited(journey, begin, begin + 4, fix=5e-4, altitude=40.0))
    assert estimate.system.error(estimate.state, journey.truth)[100:].norm(dim=1).max() < 5


@both
@pytest.mark.parametrize("change", [{"fix": 5e-4}, {"altitude": 40.0}])
def test_it_follows_a_jump_that_stays(name, change):
    (journey,) = journeys(fix_sd=0.3, seed=18)
    moved, truth = edited(journey, 60, 121, **change), journey.truth.clone()
    truth[:, :2] += change.get("fix", 0)
    truth[:, 2] += change.get("altitude", 0)
    assert preset(name).system.error(run(name, moved).state, truth)[1600:].norm(dim=1).max() < 4


@both
def test_it_recovers_from_a_long_outage_in_which_the_imu_was_knocked(name):
    (journey,) = journeys(duration=420.0, fix_sd=0.1, seed=19)
    inputs = journey.inputs.clone()
    inputs[3000:3020, :3] += 1.5 * inputs[3000, 3:] / 9.8  # a quarter turn that never happened
    estimate = run(name, without_gnss(replace(journey, inputs=inputs), 60, 300))
    assert distances(estimate, journey)[6800:].max() < 10
    assert errors(estimate, journey)[0][-1, :3].norm().rad2deg() < 5


def silent(journey, begin, end):
    """Without the samples between these times."""
    kept = (journey.times <= begin) | (journey.times >= end)
    names = ("times", "inputs", "outputs", "truth")
    return replace(journey, **{name: getattr(journey, name)[kept] for name in names}, scored=None)


@pytest.mark.parametrize(
    ("name", "rate"),
    [
        ("navigation", 20.0),
        ("navigation", 100.0),
        short("car", 20.0, reason="over 0.24 m/s off"),
        short("car", 100.0, reason="0.25 m/s off, not 0.24"),
    ],
)
def test_a_turn_is_followed_through_a_silence_of_the_imu(name, rate):
    (journey,) = journeys(duration=60.0, rate=rate, imu_noise=0.1, fix_sd=0.03, any_mounting=False, seed=23)
    turn, inputs = 0.3 * (1 - ((journey.times - 50.8) / 1.3).square()).clamp(min=0), journey.inputs.clone()
    inputs[:, 2] += turn
    inputs[:, 4] += turn * journey.truth[:, 7:].norm(dim=1)
    journey, later = without_gnss(replace(journey, inputs=inputs), 45, 61), -round(7.5 * rate)
    whole, broken = (run(name, one) for one in (journey, silent(journey, 50.001, 51.599)))
    apart = ROTATIONS.log(
        ROTATIONS.compose(broken.state[later, :4], ROTATIONS.inverse(whole.state[later, :4]))
    )
    missed = 2 / 3 * 1.6 * 0.3 * (0.8 / 1.3) ** 2  # by a straight line between the gap's ends
    velocities = broken.state[later, 4:6], whole.state[later, 4:6]
    assert apart[2].abs() < missed / 5
    assert torch.dist(*velocities) < missed / 3 * velocities[1].norm()
    assert broken.covariance[later, 2, 2] - whole.covariance[later, 2, 2] > (missed / 5) ** 2


@both
def test_a_jolt_at_the_edge_of_a_silence_is_not_taken_to_last(name):
    (journey,) = journeys(duration=60.0, rate=100.0, imu_noise=0.1, fix_sd=0.03, any_mounting=False, seed=23)
    inputs, jolt = journey.inputs.clone(), torch.tensor([0, 0.1, 0, 0, 0, 2.0])
    inputs[4999], inputs[5000] = inputs[4999] - jolt, inputs[5000] + jolt
    calm, jolted = (
        run(name, silent(without_gnss(one, 45, 61), 50, 52)).state[5001]
        for one in (journey, replace(journey, inputs=inputs))
    )
    # Half of the jolt for two seconds would be 0.1 rad and 2 m/s.
    assert 2 * (calm[:4] @ jolted[:4]).abs().clamp(max=1).acos() < 0.025
    assert (calm[6] - jolted[6]).abs() < 0.5


def test_the_twitching_of_a_hand_is_not_taken_for_the_entry_to_a_turn():
    (journey,) = journeys(duration=55.0, rate=100.0, imu_noise=0.1, fix_sd=0.03, any_mounting=False, seed=23)
    inputs = journey.inputs.clone()
    inputs[4920:, 2] += 0.5 * torch.sin(2.5 * torch.pi * (journey.times[4920:] - 50))
    journey = without_gnss(replace(journey, inputs=inputs), 45, 56)
    whole, broken = (run("navigation", one).state[-1, :4] for one in (journey, silent(journey, 50, 52)))
    # The gap hides 0.13 rad. A cubic with the slopes at its ends would add 2.
    assert 2 * (whole @ broken).abs().clamp(max=1).acos() < 0.25


@both
def test_it_is_causal(name):
    (journey,) = journeys(duration=60.0, seed=20)
    assert torch.equal(run(name, journey[:700]).state, run(name, journey).state[:700])


def test_it_stays_right_over_100_km_and_the_date_line():
    (flight,) = journeys(
        platform="plane",
        duration=4200.0,
        rate=10.0,
        imu_noise=0.1,
        fix_sd=0.1,
        start=(-45, 179.999, 900),
        seed=21,
    )
    assert flight.truth[:, 1].min() < 0 < flight.truth[:, 1].max()
    assert (flight.truth[:, 7:9].norm(dim=1) / 10).sum() > 1e5
    estimate = run("navigation", flight)
    assert distances(estimate, flight)[600:].max() < 1
    assert errors(estimate, flight)[0][-600:, :2].abs().max().rad2deg() < 0.1
    assert preset("navigation").system.position(estimate.state)[:, 1].abs().max() <= 180


def robot_errors():
    """After 30 s without fixes."""
    settings = {
        "platform": "robot",
        "fix_sd": 0.3,
        "white": 0.1,
        "sensors": ("position", "speed"),
        "seed": 26,
    }
    for drive in journeys(4, duration=150.0, **settings):
        yield [x[-1] for x in errors(run("robot", without_gnss(drive, 120, 151)), drive)]


def test_a_slow_robot_in_any_mounting_reckons_by_its_wheels():
    for error, _ in robot_errors():
        assert error[6:8].norm() < 2 and error[2].abs().rad2deg() < 6


def test_a_slow_robot_knows_how_far_it_may_be_off():
    assert all((error[6:8].abs() < 3.5 * deviation[6:8]).all() for error, deviation in robot_errors())


def test_smoothing_bridges_an_outage():
    (journey,) = journeys(imu_noise=2.0, fix_sd=0.1, seed=22)
    hidden = without_gnss(journey, 60, 90)
    causal, smooth = (
        distances(run("navigation", hidden, smooth=on), journey)[1200:1800].max() for on in (False, True)
    )
    assert smooth < 0.25 * causal


real = pytest.mark.skipif(
    "EQF_DATA" not in os.environ, reason="set EQF_DATA to the folder of real recordings"
)


@real
@pytest.mark.parametrize("path", ["rtk_drive", "comma2k19", "plane/SwissLog1.mat"])
def test_the_velocity_of_a_real_journey_is_that_of_its_fixes(path):
    recording = thin_journey(read_recording(Path(os.environ["EQF_DATA"]) / path, aids=tuple(AIDS)))
    found = run("navigation", fixes_only(recording)).state[:, 4:6]
    assert (raw_columns(recording.outputs)["velocity"] - found).norm(dim=1).nanmedian() < 0.7


@real
@pytest.mark.parametrize("name", [short("navigation", reason="under 90% are within"), "car"])
def test_with_precise_fixes_the_deviations_cover_what_the_lever_arm_takes_up(name):
    """KITTI's true track is the IMU's own, and its signals lag it."""
    path = Path(os.environ["EQF_DATA"]) / "kitti/2011_10_03_drive_0034_extract.p"
    drive = thin_journey(read_recording(path, aids=tuple(AIDS)))
    error, deviation = errors(run(name, drive), drive)
    assert (error.abs() < 2 * deviation)[200:, 6:8].double().mean() > 0.9


@real
@pytest.mark.parametrize(
    ("name", "path", "first", "most"),
    [
        ("car", "rtk_drive", 60, 12),
        short("car", "comma2k19", 25, 24, reason="unfitted it drifts 53 m"),
        short("navigation", "plane/SwissLog1.mat", 60, 267, reason="unfitted it drifts 335 m"),
    ],
)
def test_the_drift_on_real_journeys(name, path, first, most):
    """The limits are the best peer's drift, and for the drive a fifth of it."""
    recording = read_recording(Path(os.environ["EQF_DATA"]) / path, aids=tuple(AIDS))
    misses, _ = drifts(
        preset(name), thin_journey(fixes_only(recording)), gnss_outages([30, 90, first]), keep=KEEP
    )
    assert rms(misses.norm(dim=1)) < most
