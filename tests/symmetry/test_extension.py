import pytest
import torch

from eqf_torch import check_system
from eqf_torch.symmetry import act_on_field, origin_velocity, velocity_extension
from eqf_torch.systems import Bearing2D, Bearing3D, Direction, Joint, Linear
from tests.symmetry.examples import Line, Robot, close, double, randn


def test_the_induced_action_is_a_right_action_on_fields():
    system = Bearing3D()
    group, state = system.group, randn(3)
    x, y = group.exp(randn(2, 4, seed=1))

    def field(point):
        return point.sin() * point.flip(0)

    twice = act_on_field(system, y, act_on_field(system, x, field))
    close(twice(state), act_on_field(system, group.compose(x, y), field)(state))
    matrix = group.matrix(x) / x[4] ** 2  # φ_X is linear, with the transpose of this
    close(act_on_field(system, x, field)(state), matrix.T @ field(torch.linalg.solve(matrix.T, state)))


@pytest.mark.parametrize("count", [1, 2, 4, 12])
def test_two_inputs_become_two_for_each_landmark_with_the_papers_psi(count):
    extension = velocity_extension(Joint(Bearing2D(), count))
    assert (extension.equivariant, extension.dim) == (count == 1, 2 * count)
    system, velocities, vector = extension.system, randn(count, 2), randn(count, 2, seed=1)
    element, anywhere = system.group.exp(vector.flatten()), randn(count, 2, seed=2)

    moved = system.act_on_input(element, system.coordinates(lambda state: 0 * state - velocities))
    (angle, log_scale), (x, y) = vector.T, velocities.T
    papers = torch.stack([angle.cos() * x + angle.sin() * y, angle.cos() * y - angle.sin() * x], -1)
    close(system.dynamics(anywhere, moved), -papers / log_scale.exp()[:, None])

    # The coordinates extend those of the original input.
    close(system.embed(velocities[0]), torch.cat([velocities[0], torch.zeros(2 * count - 2)]))
    close(system.basis(anywhere)[:2], -torch.eye(2)[:, None].expand(2, count, 2))


def test_the_extended_system_is_equivariant_and_has_an_origin_velocity():
    original = Joint(Bearing2D(), 2)
    system = velocity_extension(original).system
    report = check_system(system)
    assert report and report["equivariance"].status == "ok", report
    observer, input = system.group.exp(randn(4)), randn(2, seed=1)
    seen = origin_velocity(system, observer, system.embed(input))
    close(-system.dynamics(system.origin, seen), origin_velocity(Bearing2D(), observer.reshape(2, 3), input))


@pytest.mark.parametrize(
    ("system", "equivariant", "dim"),
    [
        (Direction(), True, 3),
        (Robot(), True, 3),
        (Joint(Bearing3D(), 3), False, 18),  # each landmark's own ω and v
        (Linear([[0, 1], [-2, 0]], [[0], [1]], [[1, 0]]), False, 3),  # the drift, and all constant fields
        (Line(lambda x, v: v - x), True, 2),  # ψ is affine
        (Line(lambda x, v: v**3 - x), True, 2),
        (Line(lambda x, v: v * x**4), False, 5),  # all quartics
        (Line(lambda x, v: v * x.sin()), False, 2),  # sine and cosine
        (Line(lambda x, v: v[:1] + 2 * v[1:], 2), True, 1),
        (Line(lambda x, v: -x, 0), False, 2),
        (Line(lambda x, v: 0 * x), True, 0),
    ],
)
def test_known_dimensions(system, equivariant, dim):
    for seed in range(2):
        extension = velocity_extension(system, seed=seed)
        assert (extension.equivariant, extension.dim) == (equivariant, dim)
    assert (
        torch.linalg.matrix_rank(
            torch.cat([extension.system.basis(state).flatten(1) for state in extension.system.states], 1)
        )
        == dim
    )


@pytest.mark.parametrize(
    "shape", [lambda x: 1 / (1 + x**2), lambda x: (-(x**2)).exp(), torch.abs, torch.tanh]
)
def test_it_says_when_the_dimension_keeps_growing(shape):
    extension = velocity_extension(Line(lambda x, v: v * shape(x)))
    assert extension.dim is None and not extension.equivariant and "keeps growing" in str(extension)
    with pytest.raises(ValueError, match="no extended system"):
        extension.system.basis(double([0.0]))


def test_it_gives_up_at_max_dim():
    assert velocity_extension(Joint(Bearing2D(), 4), max_dim=7).dim is None
    assert velocity_extension(Joint(Bearing2D(), 4), max_dim=8).dim == 8
