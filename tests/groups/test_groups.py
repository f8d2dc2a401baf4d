"""One suite for every group. The oracle is SciPy's expm and logm, on a matrix form written here."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pytest
import scipy.linalg
import torch
from scipy.spatial.transform import Rotation
from torch.func import jacfwd, jacrev, vmap

from eqf_torch.groups import (
    SE2,
    SE3,
    SE23,
    SO2,
    SO3,
    SOT3,
    Euclidean,
    LieGroup,
    MatrixGroup,
    Positive,
    Power,
    Product,
    Tangent,
)
from eqf_torch.scan import Loop

TOLERANCE = {torch.float64: 1e-11, torch.float32: 3e-5}


class Case(NamedTuple):
    group: LieGroup
    generators: np.ndarray
    matrix: Callable[[np.ndarray], np.ndarray]
    turning: tuple[int, ...] = ()
    """The coordinates of one rotation."""

    def hat(self, vector):
        return np.tensordot(np.asarray(vector, dtype=float), self.generators, 1)

    def vee(self, matrix):
        return matrix.reshape(*matrix.shape[:-2], -1) @ np.linalg.pinv(
            self.generators.reshape(self.group.dim, -1)
        )

    def of(self, element):
        return self.matrix(element.double().numpy())


def affine(group, linear, count):
    """[[R, columns], [0, I]]."""
    space, size = len(linear.generators[0]), linear.group.size
    shifts = np.zeros((count * space, space + count, space + count))
    for index in range(count * space):
        shifts[index, index % space, space + index // space] = 1

    def matrix(x):
        columns = x[size:].reshape(count, space).T
        return np.block([[linear.matrix(x[:size]), columns], [np.zeros((count, space)), np.eye(count)]])

    generators = np.concatenate([np.pad(linear.generators, ((0, 0), (0, count), (0, count))), shifts])
    return Case(group, generators, matrix, linear.turning)


def product(group, *cases):
    generators = [
        scipy.linalg.block_diag(*(g if j == i else 0 * other.generators[0] for j, other in enumerate(cases)))
        for i, case in enumerate(cases)
        for g in case.generators
    ]
    cuts = np.cumsum([case.group.size for case in cases])[:-1]

    def matrix(x):
        return scipy.linalg.block_diag(
            *(c.matrix(part) for c, part in zip(cases, np.split(x, cuts), strict=True))
        )

    return Case(group, np.array(generators), matrix, cases[0].turning)


def tangent(case):
    """[[X, a^ X], [0, X]]."""

    def matrix(x):
        element = case.matrix(x[: case.group.size])
        return np.block([[element, case.hat(x[case.group.size :]) @ element], [0 * element, element]])

    generators = [np.kron(block, g) for block in (np.eye(2), np.eye(2, k=1)) for g in case.generators]
    return Case(Tangent(case.group), np.array(generators), matrix, case.turning)


def from_generators(generators, turning):
    return Case(MatrixGroup(generators), generators, lambda x: x.reshape(generators.shape[1:]), turning)


LINE = Case(Euclidean(1), np.eye(2, k=1)[None], lambda x: np.array([[1, x[0]], [0, 1]]))
SCALE = Case(Positive(), np.ones((1, 1, 1)), lambda x: x[None])
PLANE = Case(SO2(), np.array([[[0.0, -1], [1, 0]]]), lambda x: np.array([[x[0], -x[1]], [x[1], x[0]]]), (0,))
SPACE = Case(
    SO3(),
    np.array([np.cross(np.eye(3), axis) for axis in np.eye(3)]),
    lambda q: Rotation.from_quat(q, scalar_first=True).as_matrix() * (q @ q),
    (0, 1, 2),
)
POSE2, POSE3 = affine(SE2(), PLANE, 1), affine(SE3(), SPACE, 1)
SL2 = np.array([[[0.0, -1], [1, 0]], [[0.2, 0], [0, -0.2]], [[0, 0.2], [0.2, 0]]])
CASES = {
    "Euclidean": product(Euclidean(2), LINE, LINE),
    "Positive": SCALE,
    "SO2": PLANE,
    "SO3": SPACE,
    "SE2": POSE2,
    "SE3": POSE3,
    "SE23": affine(SE23(), SPACE, 2),
    "SOT3": product(SOT3(), SPACE, SCALE),
    "Product": product(Product(SE2(), Positive(), Euclidean(1)), POSE2, SCALE, LINE),
    "Power": product(Power(SE2(), 2), POSE2, POSE2),
    "Tangent(SO3)": tangent(SPACE),
    "Tangent(SE2)": tangent(POSE2),
    "Tangent(SOT3)": tangent(product(SOT3(), SPACE, SCALE)),
    "MatrixGroup(se3)": from_generators(POSE3.generators, (0, 1, 2)),
    "MatrixGroup(sl2)": from_generators(SL2, ()),
    "Tangent(MatrixGroup)": tangent(from_generators(POSE2.generators, (0,))),
}
each_group = pytest.mark.parametrize("case", CASES.values(), ids=CASES)
each_dtype = pytest.mark.parametrize("dtype", TOLERANCE, ids=["float64", "float32"])


def draws(case, *shape, seed=0, dtype=torch.float64):
    generator = torch.Generator().manual_seed(seed)
    return (0.6 * torch.randn(*shape, case.group.dim, generator=generator, dtype=torch.float64)).to(dtype)


def hard_points(case, dtype):
    """Zero, both sides of where each series ends, and near a half turn."""
    angles = [1e-9, 1e-4, 0.0706, 0.0708, 0.706, 0.708, 0.699, 0.701, 2.0, math.pi - 1e-3]
    vectors, turning = draws(case, len(angles)), list(case.turning)
    if turning:
        axes = torch.nn.functional.normalize(vectors[:, turning], dim=-1)
        vectors[:, turning] = axes * torch.tensor(angles, dtype=torch.float64)[:, None]
    return torch.cat([0 * vectors[:1], vectors]).to(dtype)


def close(found, expected, dtype=torch.float64, factor=1):
    tolerance = factor * TOLERANCE[dtype]
    np.testing.assert_allclose(np.asarray(found, dtype=float), expected, rtol=tolerance, atol=tolerance)


@each_group
@each_dtype
def test_operations_are_those_of_the_matrices(case, dtype):
    group, v = case.group, draws(case, seed=1, dtype=dtype)
    y = group.exp(v)
    close(case.of(group.identity(dtype)), np.eye(len(case.generators[0])), dtype)
    u = hard_points(case, dtype)
    x, matrix = group.exp(u), scipy.linalg.expm(case.hat(u))
    inverse = np.linalg.inv(matrix)
    moved = case.vee(matrix[:, None] @ case.generators @ inverse[:, None]).swapaxes(1, 2)
    sweep = case.vee([scipy.linalg.expm_frechet(one, case.hat(v))[1] for one in case.hat(u)] @ inverse)
    bracket = case.vee(case.hat(u) @ case.hat(v) - case.hat(v) @ case.hat(u))
    for elements, expected in [
        (x, matrix),
        (group.compose(x, y), matrix @ case.of(y)),
        (group.inverse(x), inverse),
        (group.project(x), matrix),
    ]:
        assert elements.dtype == dtype
        close([case.of(element) for element in elements], expected, dtype)
    for found, expected in [
        (group.log(x), u),
        (group.adjoint(x), moved),
        (group.transport(x, v), moved @ v.numpy()),
        (group.bracket(u, v), bracket),
        (group.ad(u) @ v, bracket),
        (group.dexp(u, v), sweep),
        (group.dlog(u, torch.tensor(sweep, dtype=dtype)), v.expand_as(u)),
    ]:
        assert found.dtype == dtype
        close(found, expected, dtype)
    close(group.first_order_exp(1e-7 * v), group.exp(1e-7 * v), dtype)
    product = group.compose(group.exp(draws(case, seed=2, dtype=dtype) / 2), y)
    close(case.hat(group.log(product)), scipy.linalg.logm(case.of(product)), dtype)


def along(function, direction, point):
    """The first three derivatives along a line, the last in reverse mode as in training."""

    def derive(curve):
        return lambda t: torch.func.jvp(curve, (t,), (torch.ones_like(t),))[1]

    first = derive(lambda t: function(point + t * direction))
    second, zero = derive(first), point.new_zeros(1)
    return first(zero), second(zero), jacrev(second)(zero)[..., 0]


@each_group
@each_dtype
def test_three_derivatives_of_exp_and_log(case, dtype):
    group, points, direction = case.group, hard_points(case, dtype), draws(case, seed=3, dtype=dtype)

    def round_trip_and_element(vector):
        element = group.exp(vector)
        return torch.cat([group.log(element), element])

    derivatives = vmap(lambda point: along(round_trip_and_element, direction, point))(points)
    # A polynomial through float64 values of exp, which the test above ties to SciPy.
    nodes = 0.4 * np.cos(np.pi * np.arange(25) / 24)
    values = group.exp(points.double() + torch.tensor(nodes)[:, None, None] * direction.double())
    fit = np.polynomial.chebyshev.chebfit(nodes / 0.4, values.flatten(1), 14)
    for order, found in enumerate(derivatives, 1):
        slope = np.polynomial.chebyshev.chebval(0, np.polynomial.chebyshev.chebder(fit, order, 1 / 0.4))
        factor = {torch.float64: 30**order, torch.float32: 2**order}[dtype]
        assert found.dtype == dtype
        close(found[:, group.dim :], slope.reshape(len(points), -1), dtype, factor)
        close(found[:, : group.dim], (direction * (order == 1)).expand_as(points), dtype, factor)


@each_group
def test_leading_axes_broadcast(case):
    group, u, v = case.group, draws(case, 2, 1), draws(case, 3, seed=1)
    x, y = group.exp(u), group.exp(v)
    pairs = {"compose": (x, y), "transport": (x, v), "bracket": (u, v), "dexp": (u, v), "dlog": (u, v)}
    for name, (left, right) in pairs.items():
        method = getattr(group, name)
        close(method(left, right), vmap(vmap(method, (None, 0)), (0, None))(left[:, 0], right))
    for method in (group.inverse, group.log, group.adjoint, group.project):
        close(method(x)[:, 0], torch.stack([method(one) for one in x[:, 0]]))


@each_group
def test_no_tensor_is_made_on_the_default_device(case):
    group, u = case.group, draws(case)
    with torch.device("meta"), torch.inference_mode():
        x = group.compose(group.exp(u), group.identity(u.dtype, u.device))
        found = group.adjoint(group.inverse(group.project(x))) @ group.log(x) + group.bracket(u, u)
    close(found, u)


@pytest.mark.parametrize("name", ["SE2", "SE23", "SOT3", "Power", "Tangent(SO3)", "MatrixGroup(sl2)"])
def test_fused_equals_eager_with_gradients(name):
    group, steps = CASES[name].group, hard_points(CASES[name], torch.float64)[None, :-2].requires_grad_()

    def step(carry, constants, row):
        x = group.project(group.compose(carry["x"], group.exp(row["u"] / 4)))
        return {"x": x}, {"y": group.adjoint(x) @ row["u"] + (0 if "Matrix" in name else group.log(x))}

    results = []
    for backend in ("eager", "fused"):
        loop = Loop(step, torch.nn.Module(), backend)
        y = loop({"x": group.identity(torch.float64)[None]}, {}, {"u": steps}, (1,))[1]["y"]
        results.append(torch.cat([y.detach(), *torch.autograd.grad(y.square().sum(), steps)]))
    close(*results)


@pytest.mark.parametrize("name", ["SO2", "SO3", "SE2", "SE3", "SE23", "MatrixGroup(se3)"])
def test_to_and_from_matrices(name):
    case = CASES[name]
    half_turns = math.pi * torch.eye(case.group.dim, dtype=torch.float64)
    for x in case.group.exp(torch.cat([hard_points(case, torch.float64), 3 * draws(case, 20), half_turns])):
        close(case.group.matrix(x), case.of(x))
        close(case.of(case.group.from_matrix(torch.tensor(case.of(x)))), case.of(x))


def test_rotations_act_on_vectors():
    for case in (PLANE, SPACE):
        x, vector = case.group.exp(draws(case)), draws(SPACE, seed=1)[: case.group.space]
        close(case.group.rotate(x, vector), case.of(x) @ vector.numpy())
    x, vector = SOT3().exp(draws(CASES["SOT3"])), draws(SPACE, seed=1)
    close(SOT3().matrix(x), x[4].item() * SPACE.of(x[:4]))
    close(SOT3().apply(x, vector), SOT3().matrix(x) @ vector)


def test_the_logarithm_of_a_quaternion_is_the_short_one():
    q = SO3().exp(4 * draws(SPACE, 30))
    expected = Rotation.from_quat(q, scalar_first=True).as_rotvec()
    for same in (q, -q, 1.01 * q):
        close(SO3().log(same), expected)
    half_turn = torch.tensor([0.0, 0.0, 1.0, 0.0], dtype=torch.float64)
    close(SO3().log(half_turn), [0, math.pi, 0])
    assert jacfwd(jacfwd(SO3().log))(half_turn).isfinite().all()


@pytest.mark.parametrize("name", ["SO2", "SE23", "SOT3", "Power", "Tangent(SO3)"])
def test_project_squares_the_distance_from_the_group(name):
    case = CASES[name]
    x = case.group.project(case.group.exp(draws(case)) * (1 + 1e-7))
    close(case.of(case.group.compose(x, case.group.inverse(x))), np.eye(len(case.generators[0])))


def test_a_matrix_logarithm_reaches_far_and_is_nan_where_there_is_none():
    group = MatrixGroup([[[1, 0], [0, 0]], [[0, 1], [0, 0]]])
    far = torch.tensor([[9.0, 300.0], [-9.0, 0.1]], dtype=torch.float64)
    close(group.log(group.exp(far)), far, factor=1e3)
    assert group.log(torch.tensor([[-2.0, 0, 0, 1], [math.nan, 0, 0, 1]])).isnan().all()


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Euclidean(0), "n = 0"),
        (lambda: Power(SO2(), 1.5), "n = 1.5"),
        (lambda: Product(SO3, SO2()), "as in Product"),
        (lambda: MatrixGroup(np.ones((2, 2, 3))), "square matrices"),
        (lambda: MatrixGroup(SL2[[0, 0]]), "linearly dependent"),
        (lambda: MatrixGroup(SL2[:2]), r"commutator of generators\[0\] and generators\[1\]"),
    ],
)
def test_bad_groups_are_refused(build, message):
    with pytest.raises((ValueError, TypeError), match=message):
        build()
