"""Starting from nothing, and going on after gaps and faults."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy.spatial.transform import Rotation

from eqf_torch import Live, models
from eqf_torch.models import Imu
from eqf_torch.models.body import ROTATIONS
from eqf_torch.recordings import from_arrays, simulate_journeys, simulate_model
from tests.models.scenes import changed, errors, filtered, shared

car = shared(lambda: (Imu(), {"gnss": models.Gnss(noise=0.5), "wheels": models.Wheels()}))
twice = shared(lambda: (Imu(), {"front": models.Gnss(noise=0.3), "rear": models.Gnss(noise=0.3)}))
small = shared(lambda: (Imu(), {"prism": models.Position(lever_arm=[0, 0, 0], noise=0.3)}))
mapped = shared(lambda: (Imu(), {"slam": models.Pose()}))
NORTH = torch.tensor([0, 0, 0, 1 / 111_200, 0]).double()


def drive(eqf, seed=0, **options):
    return simulate_model(eqf.system, platform="car", duration=90, seed=seed, **options)


def assert_sound(eqf, run, since, metres, radians=0.1):
    """Right from this time on, and never far wrong with a small deviation once it has settled."""
    error, spread = errors(eqf.system, estimate := filtered(eqf, run), run.truth)
    late = run.times >= since
    assert error[late, :3].norm(dim=1).max() < radians
    assert error[late, 6:].norm(dim=1).max() < metres
    assert (error / spread)[late].abs().max() < 6
    return estimate


@pytest.mark.parametrize(("platform", "rest"), [("car", 5.0), ("car", 0.0), ("robot", 5.0)])
def test_it_finds_the_heading_from_wheels_and_fixes_however_the_imu_is_mounted(platform, rest):
    """These journeys share no equation with the filter, and have slip, and an IMU that is turned at random."""
    system, aids = car().system, ("position", "speed")
    for run in simulate_journeys(4, platform=platform, duration=100, rest=rest, sensors=aids, aids=aids):
        fixed = run.outputs[:, 0].isfinite()
        signals = {"motion": (run.times, run.inputs), "wheels": (run.times, run.outputs[:, 3])}
        signals["gnss"] = (run.times - run.context[:, 0])[fixed], run.outputs[fixed, :3]
        rows = from_arrays(system, signals)
        estimate = filtered(car(), rows)
        state, covariance = estimate.state[-1], estimate.covariance[-1]
        turn = ROTATIONS.compose(system.pose(state).rotation, ROTATIONS.inverse(run.truth[-1, 3:7]))
        assert ROTATIONS.log(turn).norm() < 0.08
        error, variance = (
            system.error(state, run.truth[-1]),
            system.pose_covariance(state, covariance).diagonal(),
        )
        assert error[:2].norm() < 2 and (error.abs() < 4 * variance[6:].sqrt()).all()


def test_at_rest_it_claims_no_heading_and_before_a_fix_no_position():
    run = changed(car().system, drive(car(), rest=200), "gnss", lambda x: x * torch.nan, end=10)
    error, spread = errors(car().system, filtered(car(), run), run.truth)
    assert spread[:, 2].min() > 1.8 and spread[run.times < 10, 6:].min() > 1e5
    assert error[-1, :2].norm() < 0.06 and error[-1, 6:].norm() < 3


def test_a_given_state_is_kept():
    run = drive(small(), rest=20)
    error, spread = errors(small().system, filtered(small(), run, origin=run.truth[0]), run.truth)
    assert error[:100, :3].abs().max() < 0.05 and spread[0, 2] == pytest.approx(0.05, rel=0.01)


@pytest.mark.parametrize("length", [0.5, 1.5, 15.0])
def test_it_bridges_a_short_gap_in_the_imu_and_starts_again_after_a_long_one(length):
    run = drive(car(), 1)
    inputs = run.inputs.masked_fill(((run.times > 35) & (run.times < 35 + length))[:, None], torch.nan)
    estimate = assert_sound(car(), replace(run, inputs=inputs), 70, 3)
    error, spread = errors(car().system, estimate, run.truth)
    assert (error / spread)[run.times > 35].abs().max() < 6


def test_it_starts_again_after_a_gap_in_everything():
    run = drive(car(), 2)
    kept = (run.times < 20) | (run.times > 50)
    run = replace(run, **{key: getattr(run, key)[kept] for key in ("times", "inputs", "outputs", "truth")})
    assert_sound(car(), run, 75, 3)


def test_a_short_jump_is_rejected_and_one_that_stays_is_followed():
    system, run = car().system, drive(car())
    estimate = assert_sound(car(), changed(system, run, "gnss", lambda x: x + 80 * NORTH, 50, 53), 40, 3)
    scores = estimate.sensors["gnss"]
    assert not scores.weight[(run.times >= 50) & (run.times < 53)].any() and scores.nis.max() > 1000

    error, _ = errors(
        system, filtered(car(), changed(system, run, "gnss", lambda x: x + 80 * NORTH, 50)), run.truth
    )
    assert (error[run.times > 60, 7] + 80).abs().max() < 3 and error[-1, :3].norm() < 0.05


def test_a_receiver_that_another_contradicts_is_not_followed():
    run = changed(twice().system, drive(twice()), "rear", lambda x: x + 50 * NORTH, 40, 70)
    weight = assert_sound(twice(), run, 35, 2, radians=0.25).sensors["rear"].weight
    assert not weight[(run.times > 40) & (run.times < 70)].any() and weight[run.times > 72].sum() > 80


@pytest.mark.parametrize(
    "angles", [(0, 0, 0), (0, 0, 2.0), (np.pi, 0, 0), (-1.57, 0, -1.57), (0.5, 0.9, -2.5)]
)
@pytest.mark.parametrize("lever_arm", [(0, 0, 0), (0.5, -0.3, 0)])
def test_it_finds_any_mounting_of_a_pose_sensor_and_a_lever_arm_that_it_did_not_expect(angles, lever_arm):
    true = models.Composed(Imu(), {"slam": models.Pose(mounting=angles, lever_arm=lever_arm)})
    run = simulate_model(true, platform="walk", duration=150, seed=5)
    estimate, system = filtered(mapped(), run), mapped().system
    blocks = system.blocks(estimate.state[-1])
    found = Rotation.from_quat(blocks["slam.mounting"].roll(-1))
    assert (found * Rotation.from_euler("xyz", angles).inv()).magnitude() < 0.03
    assert (blocks["slam.lever_arm"] - torch.tensor(lever_arm)).norm() < (0.15 if any(lever_arm) else 0.03)


def test_two_antennas_give_the_heading_at_rest():
    eqf = twice()
    for name, arm in (("front", [2.0, 0, 0]), ("rear", [-2.0, 0, 0])):
        eqf.system.sensors[name].parameter("lever_arm").start_at(arm)
        eqf.system.sensors[name].parameter("lever_arm_sd").start_at(0.01)
    try:
        assert_sound(eqf, drive(eqf, rest=200), 30, 1, radians=0.3)
    finally:
        eqf.system.mount()


def test_chunks_and_a_padded_batch_give_the_estimate_of_one_call():
    run, eqf = drive(small())[:1500], small()
    whole, first = filtered(eqf, run), filtered(eqf, run[:700])
    assert torch.allclose(filtered(eqf, run[700:], belief=first.belief).state, whole.state[700:], 0, 1e-9)
    batch = eqf(run.times, run.inputs, run.outputs.expand(2, -1, -1), lengths=[700, 1500], keep="state").state
    assert torch.allclose(batch[:, -1], whole.state[[699, -1]], 0, 1e-7)


def test_smoothing_bridges_an_outage():
    system = small().system
    run = drive(small())
    for name in system.sensors:
        run = changed(system, run, name, lambda x: x * torch.nan, 50, 70)
    causal, smooth = (errors(system, filtered(small(), run, smooth=x), run.truth) for x in (False, True))
    assert causal[1][run.times < 50][-1, 2] < 0.2  # the heading is known by then
    hidden = (run.times > 50) & (run.times < 70)
    assert smooth[0][hidden, 6:].norm(dim=1).max() < causal[0][hidden, 6:].norm(dim=1).max() / 4
    assert (smooth[0] / smooth[1])[hidden].abs().max() < 5


def test_fixes_a_second_late_give_the_estimate_of_those_on_time():
    """From the very start, so the late ones also locate the robot and find its heading."""
    eqf, run = car(), drive(car(), rest=1)[:1000]
    live, expected = Live(eqf, max_age=1.0), filtered(eqf, run)
    fixes = [k for k in range(len(run)) if run.outputs[k, 0].isfinite()]
    for k, time in enumerate(run.times.tolist()):
        state = live.step(time, run.inputs[k], {"wheels": run.outputs[k, 5:]})
        while fixes and (fixes[0] + 50 <= k or k == len(run) - 1):
            row = fixes.pop(0)
            state = live.insert(run.times[row], {"gnss": run.outputs[row, :5]})
    assert errors(eqf.system, expected, run.truth)[1][-1, 2] < 0.2
    assert np.allclose(state, expected.state[-1], 0, 1e-9)
    assert np.allclose(live.covariance, expected.covariance[-1], 1e-6, 1e-12)


def test_gradients_match_finite_differences_and_the_eager_step_matches_the_fused():
    eqf = models.compose(Imu(), {"prism": models.Position(delay=0.03)})
    run = simulate_model(eqf.system, platform="car", duration=20, rate=20, rest=1)

    def loss():
        return eqf(run.times, run.inputs, run.outputs, keep="log_likelihood").log_likelihood

    loss().backward()
    assert all(x.grad is None or x.grad.isfinite().all() for x in eqf.parameters())
    for part, name in [
        ("prism", "noise"),
        ("prism", "delay"),
        ("motion", "acc_noise"),
        ("motion", "gyro_bias_sd"),
    ]:
        change = eqf.system.components[part].parameter(name).change
        values = [(change.detach().fill_(step), loss().detach())[1] for step in (1e-6, -1e-6, 0.0)]
        assert float(change.grad) == pytest.approx(float(values[0] - values[1]) / 2e-6, rel=2e-3, abs=1e-4)
    short = run[:10]
    fused = eqf(
        short.times, short.inputs, short.outputs, keep="log_likelihood"
    )  # no_grad would be a new kernel
    with torch.no_grad():
        eqf.backend = "eager"
        eager = eqf(short.times, short.inputs, short.outputs, keep="log_likelihood")
    assert torch.allclose(eager.belief.observer, fused.belief.observer, 0, 1e-9)
    assert torch.allclose(eager.log_likelihood, fused.log_likelihood)
