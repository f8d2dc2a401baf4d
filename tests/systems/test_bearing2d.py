"""The paper's system, with its closed forms checked by autodiff."""

import pytest
import torch

from eqf_torch import System
from eqf_torch.symmetry import Chart
from eqf_torch.systems import Bearing2D
from tests.filter.scenes import close, double, randn

EYE, S = double([[1, 0], [0, 1]]), double([[0, -1], [1, 0]])


@pytest.mark.parametrize("turning", [False, True])
def test_the_lift_is_the_derived_one_and_is_equivariant(turning):
    system = Bearing2D(turning).double()
    state, input, element = randn(2), randn(2 + turning, seed=1), system.group.exp(randn(2, seed=2))
    close(system.lift(state, input), System.lift(system, state, input))
    close(
        system.lift(system.act(element, state), system.act_on_input(element, input)),
        system.lift(state, input),
    )


def test_the_derived_matrices_are_the_corrected_closed_forms():
    system = Bearing2D().double()
    origin, input, observer = randn(2), randn(2, seed=1), system.group.exp(randn(2, seed=2))
    frame, square = system.chart.frame(system, origin), origin @ origin
    velocity = system.act_on_input(system.group.inverse(observer), input)
    a = (origin @ velocity * EYE - origin @ S @ velocity * S) / square
    rotation = observer[0] * EYE + observer[1] * S
    c = rotation.T @ (EYE - torch.outer(origin, origin) / square) / square.sqrt()
    close(system.state_matrix(frame, observer, input), a)
    close(system.output_matrix(frame, observer, input[:0]), c)
    close(frame.to_algebra, torch.stack([origin @ S, -origin]) / square)


class Dragged(Bearing2D):
    def lift(self, state, input):
        return super().lift(state, input) + state


@pytest.mark.parametrize("kind", [Bearing2D, Dragged])
@pytest.mark.parametrize("coordinates", ["euclidean", "polar"])
def test_the_lift_is_taken_at_the_origin_only_if_it_is_equivariant(kind, coordinates):
    system = kind(True, coordinates).double()
    origin, input, observer = randn(2), randn(3, seed=1), system.group.exp(randn(2, seed=2))
    frame = system.chart.frame(system, origin)

    def lift(error):
        return system.lift(system.displaced(origin, observer, error), input)

    assert system._has_equivariant_lift() == (kind is Bearing2D)
    close(system._lifted(origin, observer, input), lift(0 * origin))
    close(system.state_matrix(frame, observer, input), frame.to_chart @ torch.func.jacrev(lift)(0 * origin))


def test_polar_coordinates_invert_the_exponential_as_newtons_method_does():
    system, origin, coordinates = Bearing2D(coordinates="polar").double(), randn(2), double([2.0, -1.5])
    state = system.chart.point(system, origin, coordinates)
    close(system.chart.coordinates(system, origin, state), coordinates)
    close(Chart.coordinates(system.chart, system, origin, state), coordinates)
