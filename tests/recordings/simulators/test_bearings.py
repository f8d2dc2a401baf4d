import numpy as np
import pytest
import torch
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline

from eqf_torch.recordings import simulate_bearings


def stacked(runs, name):
    return torch.stack([getattr(run, name) for run in runs])


def test_the_default_is_the_scene_of_the_paper():
    runs = simulate_bearings(200, duration=2.0)
    times, first = runs[0].times, stacked(runs, "truth")[:, :, 0]
    torch.testing.assert_close(runs[0].inputs, torch.stack([2 * (2 * times).cos(), 0 * times], -1))
    torch.testing.assert_close(runs[0].truth[..., 0], first[0, :, :1] - (2 * times).sin())
    np.testing.assert_allclose([first.amin((0, 1)), first.amax((0, 1))], [[-0.5, 1], [0.5, 2]], atol=0.02)
    offsets = stacked(runs, "origin") - first
    np.testing.assert_allclose([offsets.amin((0, 1)), offsets.amax((0, 1))], [[-1, -1], [1, 1]], atol=0.03)


@pytest.mark.parametrize("motion", ["paper", "circle", "eight", "random"])
def test_the_truth_solves_the_kinematics(motion):
    (run,) = simulate_bearings(landmarks=1, duration=3.0, motion=motion, turn_rate=0.7, seed=3)
    inputs = CubicSpline(run.times, run.inputs)

    def rate(time, x):
        vx, vy, turn = inputs(time)
        return [-vx + turn * x[1], -vy - turn * x[0]]

    solved = solve_ivp(rate, (0, 3), run.truth[0, 0], t_eval=run.times, rtol=1e-9, atol=1e-9)
    np.testing.assert_allclose(solved.y.T, run.truth[0], atol=1e-6)
    torch.testing.assert_close(run.outputs * run.truth.norm(dim=-1, keepdim=True), run.truth)


@pytest.mark.parametrize("dt", [0.01, 0.1])
def test_noise_levels_are_spectral_densities(dt):
    scene = {"runs": 100, "duration": 100 * dt, "dt": dt, "motion": "random", "turn_rate": 0.5}
    clean = simulate_bearings(**scene)
    noisy = simulate_bearings(**scene, input_noise=0.05, turn_noise=0.02, bearing_noise=0.003)
    assert torch.equal(stacked(clean, "truth"), stacked(noisy, "truth"))
    spread = (stacked(noisy, "inputs") - stacked(clean, "inputs")).std((0, 1))
    np.testing.assert_allclose(spread * dt**0.5, [0.05, 0.05, 0.02], rtol=0.03)
    measured, true = (torch.view_as_complex(stacked(runs, "outputs")) for runs in (noisy, clean))
    assert (measured / true).angle().std() * dt**0.5 == pytest.approx(0.003, rel=0.03)


def test_dropouts_and_outliers_have_their_shares_and_follow_the_seed():
    clean = stacked(simulate_bearings(5), "outputs")
    faulty, again = (stacked(simulate_bearings(5, dropouts=0.3, outliers=0.1), "outputs") for _ in range(2))
    torch.testing.assert_close(faulty, again, rtol=0, atol=0, equal_nan=True)
    lost = faulty.isnan().all(-1)
    assert lost.double().mean() == pytest.approx(0.3, abs=0.015)
    assert (faulty != clean).any(-1)[~lost].double().mean() == pytest.approx(0.1, abs=0.015)
    assert not torch.equal(clean, stacked(simulate_bearings(5, seed=1), "outputs"))


@pytest.mark.parametrize(
    "name, value", [("motion", "loop"), ("dt", 0), ("runs", 0), ("dropouts", 2), ("turn_noise", 0.1)]
)
def test_a_bad_argument_is_named(name, value):
    with pytest.raises(ValueError, match=name):
        simulate_bearings(**{name: value})
