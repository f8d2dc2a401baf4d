"""Direction and Bearing3D."""

import math

import pytest
import torch
from torch.func import jacrev, vmap

from eqf_torch import EqF, FirstMeasurement, load, save
from eqf_torch.recordings import simulate_directions, simulate_landmarks
from eqf_torch.systems import Bearing3D, Direction, Flat, Joint, Linear
from eqf_torch.systems.sphere import tangent_axes
from tests.symmetry.examples import close, double, randn

AWKWARD = torch.nn.functional.normalize(
    torch.cat([torch.eye(3), -torch.eye(3), double([[1e-9, 0, -1], [0.436, 0, -0.9]]), randn(8, 3)]), dim=-1
)


def stacked(runs):
    names = ("inputs", "outputs", "origin", "truth")
    return runs[0].times, *(torch.stack([getattr(run, name) for run in runs]) for name in names)


def test_tangent_axes_are_right_handed_everywhere():
    frames = torch.cat([tangent_axes(3 * AWKWARD), AWKWARD[..., None]], -1)
    close(frames.mT @ frames, torch.eye(3).expand_as(frames))
    close(torch.linalg.det(frames), torch.ones(len(frames)))
    assert vmap(jacrev(tangent_axes))(AWKWARD).isfinite().all()


@pytest.mark.parametrize(("system", "scale"), [(Direction(), 1), (Bearing3D(), 7)])
def test_every_state_is_reached_and_has_coordinates_even_the_opposite_one(system, scale):
    origins, states = AWKWARD.repeat_interleave(len(AWKWARD), 0), scale * AWKWARD.repeat(len(AWKWARD), 1)
    close(system.act(system.reach(origins, states), origins), states, 1e-7)
    coordinates = vmap(system.chart.coordinates, (None, 0, 0))(system, origins, states)
    close(vmap(system.chart.point, (None, 0, 0))(system, origins, coordinates), states, 1e-7)


def test_a_directions_error_is_the_angle():
    angles = double([0, 1e-6, 1, 3, math.pi])
    states = torch.stack([angles.sin(), 0 * angles, angles.cos()], -1)
    close(Direction().error(states, double([0, 0, 1])).norm(dim=-1), angles)
    assert Direction().error(states, torch.full((3,), torch.nan).double()).isnan().all()


@pytest.mark.parametrize("equivariant_output", [False, True])
@torch.no_grad()
def test_a_direction_converges_from_far_away_and_is_consistent(equivariant_output):
    runs = simulate_directions(100, duration=3.0, turn_noise=0.05, bearing_noise=0.01, origin_angle=2.5)
    times, inputs, outputs, origin, truth = stacked(runs)
    eqf = EqF(Direction(), 1e-12, 0.01**2, 1.0, input_gain=0.05**2, equivariant_output=equivariant_output)
    estimate = eqf.double()(times, inputs, outputs, 2 * origin)
    close(estimate.state.norm(dim=-1), torch.ones(100, len(times)))
    # The steady variance of each angle is the product of the two noise levels.
    error = Direction().error(estimate.state, truth)[:, 150:]
    assert error.square().sum(-1).mean() / (2 * 0.05 * 0.01) == pytest.approx(1, abs=0.12)
    assert estimate.nis[:, 150:].mean() == pytest.approx(2, abs=0.1)


@torch.no_grad()
def test_landmarks_in_space_converge_from_their_first_bearing():
    runs = simulate_landmarks(25, duration=6.0, input_noise=0.01, bearing_noise=0.0005, dropouts=0.2)
    times, inputs, outputs, _, truth = stacked(runs)
    gains = {"input_gain": [1e-10] * 3 + [0.01**2] * 3, "origin": FirstMeasurement(2.0)}
    eqf = EqF(Bearing3D(depth_range=(0.2, 20)), 1e-10, 0.0005**2, [0.01, 0.01, 0.5], **gains).double()
    estimate = eqf(times, inputs[:, None], outputs)
    assert (estimate.state - truth)[..., -1, :].norm(dim=-1).max() < 0.2
    assert 2 < estimate.nees(truth)[..., -100::10].mean() < 4.5


@pytest.mark.parametrize("system", [Bearing3D(depth_range=(1, 2)), Flat(Bearing3D(depth_range=(1, 2)))])
def test_the_guard_moves_a_landmark_along_its_bearing(system):
    for depth, expected in ((0.1, 1), (1.5, 1.5), (9, 2)):
        state = depth * AWKWARD[-1]
        close(system.act(system.group.exp(system.guard(state)), state), expected * AWKWARD[-1])


@pytest.mark.parametrize(
    "system",
    [Direction(), Joint(Bearing3D("euclidean", (1, 9)), 2), Flat(Bearing3D()), Linear([[0.1]], [[2]], [[3]])],
    ids=lambda system: type(system).__name__,
)
def test_shipped_systems_are_saved_with_their_settings(system, tmp_path):
    save(EqF(system, 1.0, 1.0).double(), tmp_path / "filter.pt")
    loaded = load(tmp_path / "filter.pt").system
    input = randn(system.signature.input_dim)
    assert repr(loaded) == repr(system)
    assert torch.equal(loaded.dynamics(loaded.origin + 1, input), system.dynamics(system.origin + 1, input))
