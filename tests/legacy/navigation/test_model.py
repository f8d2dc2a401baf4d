"""The geodesy against pymap3d, and the closed forms against autodiff."""

import numpy as np
import pymap3d
import pytest
import torch

from eqf_torch import System
from eqf_torch.legacy.navigation.anything import Field
from eqf_torch.legacy.navigation.car import Ride
from eqf_torch.legacy.navigation.signals import Context, State
from eqf_torch.symmetry.records import flat
from eqf_torch.systems import Car, Navigation, NavigationFrontend, earth


def place(*geodetic):
    return torch.tensor([*geodetic, 0, 0], dtype=torch.float64)


@pytest.mark.parametrize("start", [(48.0, 11.0, 500.0), (-33.0, 179.9999, 0.0), (80.0, -100.0, 3000.0)])
def test_an_offset_is_in_true_metres(start):
    near = place(*pymap3d.enu2geodetic(12.0, -7.0, 3.0, *start))
    assert earth.offset(near, place(*start)).tolist() == pytest.approx([12, -7, 3], abs=1e-3)


def test_gravity_is_that_of_the_ellipsoid():
    found = [float(earth.gravity(place(*where))) for where in ((0, 0, 0), (90, 0, 0), (45, 0, 1000))]
    assert found == pytest.approx([9.7803253, 9.8321849, 9.8061978 - 0.003086], abs=1e-6)


def test_a_place_in_float32_keeps_small_steps_far_from_zero():
    where, step = earth.PLACES.project(place(60, 179.99, 0)).float(), torch.tensor([0.537, 0.0, 0.0])
    for _ in range(4000):
        where = earth.PLACES.project(earth.moved(where, step))
    degrees = np.degrees(4000 * 0.537 / pymap3d.rcurve.parallel(60.0))
    assert float(earth.geodetic(where)[1]) == pytest.approx(179.99 + degrees - 360, abs=1e-7)


@pytest.mark.parametrize("kind", [Navigation, Car])
def test_the_closed_forms_are_the_derivatives(kind):
    torch.manual_seed(0)
    system, noise = kind().double(), lambda size: torch.randn(size, dtype=torch.float64)
    state = system.group.exp(noise(system.dim) * 0.3)
    now = State.of(state)
    now.place[:3], now.velocity[:] = torch.tensor([48.0, 11.0, 500.0]), torch.tensor([9.0, -5.0, 0.3])
    own = Field(now.to_body(torch.tensor([0.1, 0.4, -0.9]).double()))
    if kind is Car:  # rolling as the wheels allow, where the small terms have no slope
        now.own[:3], now.own[3:] = 1.02 * now.to_body(now.velocity) / now.velocity.norm(), 0
        own = Ride(car_up=now.up, force=noise(3))
    known = Context(fix=now.place, age=torch.tensor(0.03), wander_size=noise(3).abs(), rate=noise(3))
    context = torch.cat(
        [flat(known._replace(world_acceleration=noise(3)), torch.float64), flat(own, torch.float64)]
    )
    input = torch.cat([noise(6), torch.tensor([0, 0, 0, 0, 0, -9.8, 0.01])])
    frame = system.chart.frame(system, system.origin)

    def same(method, *arguments, columns=slice(None)):
        own, derived = (getattr(owner, method)(system, *arguments)[:, columns] for owner in (kind, System))
        torch.testing.assert_close(own, derived, atol=1e-5, rtol=1e-5)

    same("action_matrix", state)
    same("state_matrix", frame, state, input)
    same("input_matrix", frame, state, input, columns=slice(6, 12))
    same("output_matrix", frame, state, context)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Navigation(lever_arm=[1.0, 2.0]), "three numbers"),
        (lambda: Navigation(delay=200), "give seconds"),
        (lambda: Car(ahead=[0, 0, 0]), "give a direction"),
        (lambda: NavigationFrontend({"wonder": 1.0}), "tuning has wonder"),
    ],
)
def test_a_wrong_argument_is_named(build, message):
    with pytest.raises(ValueError, match=message):
        build()
