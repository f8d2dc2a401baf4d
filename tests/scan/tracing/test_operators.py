"""Each fused operator, and random programs of them, against PyTorch's own values and gradients."""

import random

import pytest
import torch
import torch.nn.functional as F
from torch import linalg
from torch.func import jacfwd, jacrev, jvp, vmap
from torchdiffeq import odeint

from eqf_torch.scan import Loop, simplified
from tests.scan.harness import check, draw


def positive(m):
    return m @ m.mT + torch.eye(3, dtype=m.dtype)


def written(x, m):
    m = m + x
    row = m[1]
    m[:, 0] = x
    m.diagonal().mul_(2)
    m[torch.tensor([0, 2]), torch.tensor([1, 1])] = x[:2]
    row += x.sin()
    m[m > 1] = 0.5
    return m


def without_gradient(x, m):
    with torch.no_grad():
        scale, row = x.exp(), m[0]
    return x * scale + row * x + x.detach()[1] * m[1] + m.data[2] * x


def flow(method):
    return lambda x, m: odeint(lambda t, y: (m @ y).sin() * (1 + t), x, x.new_tensor([0, 1]), method=method)[
        -1
    ]


def of_vector(*functions):
    return [lambda x, m, f=f: f(x) for f in functions]


def jacobians(*functions):
    return [lambda x, m, f=f: jacfwd(f)(x) for f in functions]


ACTIVATIONS = [
    F.relu,
    F.elu,
    F.gelu,
    F.silu,
    F.softplus,
    F.leaky_relu,
    F.mish,
    F.logsigmoid,
    F.hardtanh,
    F.selu,
]
ACTIVATIONS += [
    torch.tanh,
    torch.sigmoid,
    F.softsign,
    lambda x: F.layer_norm(x, (3,)),
    lambda x: x.softmax(0),
]

# Each takes a 3-vector and a 3 by 3 matrix.
FAMILIES = {
    "elementary": [
        *of_vector(
            torch.sin, torch.cos, torch.tan, torch.exp, torch.expm1, torch.atan, torch.sinh, torch.cosh
        ),
        *of_vector(
            torch.asinh, torch.erf, torch.sinc, torch.exp2, torch.abs, torch.sign, torch.floor, torch.round
        ),
        *(
            lambda x, m, f=f: f(x.abs() + 1.1)
            for f in (torch.log, torch.log1p, torch.sqrt, torch.rsqrt, torch.acosh)
        ),
        *(lambda x, m, f=f: f(x.tanh() * 0.9) for f in (torch.asin, torch.acos, torch.atanh)),
        *(lambda x, m, p=p: (x.abs() + 0.5) ** p for p in (0, 2, 3, -2, 1.5, -0.5, 0.3)),
        *(lambda x, m, f=f: f(x, m) for f in (torch.atan2, torch.hypot, torch.logaddexp, torch.copysign)),
        *(lambda x, m, f=f: f(x, m) for f in (torch.maximum, torch.minimum, torch.remainder, torch.fmod)),
        lambda x, m: (x.abs() + 0.5) ** m + 2**x + x.abs().log10() + x.detach() // m.detach(),
        lambda x, m: torch.addcmul(x, x, m, value=0.3) + torch.lerp(x, m, 0.2) + torch.sub(1 - x, m, alpha=2),
    ],
    "networks": [
        *of_vector(*ACTIVATIONS),
        lambda x, m: F.cosine_similarity(x, m) + F.batch_norm(m, x.detach(), x.detach().exp(), x) + x.fmax(m),
        lambda x, m: F.linear(x, m, x) + F.linear(m, m, x),
        lambda x, m: F.layer_norm(m, (3,), x, x.cos()) + m.log_softmax(1) + m.logsumexp(0),
        lambda x, m: F.normalize(m) + F.gelu(x, approximate="tanh") + F.dropout(x, training=False),
    ],
    "network jacobians": jacobians(*ACTIVATIONS),
    "shapes": [
        written,
        without_gradient,
        lambda x, m: m.scatter(1, torch.tensor([[0], [1], [1]]), 2.0).scatter_add(
            1, torch.tensor([[0, 0]]), m[:1, :2]
        ),
        lambda x, m: torch.cat([x[None], m]).flip(0)[1:].roll(1, 1) + torch.stack(m.unbind(1)),
        lambda x, m: m[tuple(torch.tril_indices(3, 3))],
        lambda x, m: torch.block_diag(m, x[:1, None]) + F.pad(m.tril() + m.triu(1), (1, 0, 0, 1), value=2.0),
        lambda x, m: x.diag() + m.diag() + torch.diag_embed(x[:2], 1) + x.repeat(3, 1) + torch.outer(x, x),
        lambda x, m: m.index_add(0, torch.tensor([0, 0, 2]), m) + m.index_select(1, torch.tensor([2, 2, 0])),
        lambda x, m: torch.kron(m, m[:2, :2].contiguous()) + x.repeat_interleave(2),
        lambda x, m: m[x.argmax()[None]] + m.gather(1, m.argmin(1, keepdim=True)),
        lambda x, m: m[torch.tensor([True, False, True])] + x[:0].sum(),
    ],
    "reductions and masks": [
        *of_vector(
            torch.sum, torch.mean, torch.prod, torch.amax, torch.amin, torch.max, torch.var, torch.std
        ),
        *(lambda x, m, p=p: linalg.vector_norm(m, p, dim=1) for p in (1, 2, 3, torch.inf)),
        lambda x, m: m.cumsum(1) + m.cumprod(0) + m.max(1).values + m.min(0).indices + m.trace() + m.norm(),
        lambda x, m: torch.where((m > 0).any(0) & ~(m > x).all(1) | (x <= -1), x, 0) + (x > 0).sum(),
        lambda x, m: m.clamp(-0.5, 0.5) + m.clamp(min=x) + m.masked_fill(m < x, 2) + (3 * x).long(),
        lambda x, m: torch.where(x > 0, x.detach() / 0, x).nan_to_num(1, 2) + (x.detach().log()).isfinite(),
    ],
    "linear algebra": [
        lambda x, m: m @ m @ x + x @ m + linalg.cross(x, m[0]) + torch.einsum("ij,j,jk->k", m, x, m),
        lambda x, m: linalg.cholesky(positive(m)) + linalg.cholesky(positive(m), upper=True),
        lambda x, m: linalg.cholesky(m.tanh() + 4 * torch.eye(3)),
        lambda x, m: linalg.cholesky_ex(m + m.mT + 2 * torch.eye(3)).info,
        lambda x, m: torch.cholesky_solve(m, linalg.cholesky(positive(m))),
        lambda x, m: torch.cholesky_inverse(linalg.cholesky(positive(m))),
        lambda x, m: linalg.solve_triangular(positive(m), m, upper=True, left=False),
        lambda x, m: linalg.solve_triangular(m, x[:, None], upper=False, unitriangular=True),
        lambda x, m: linalg.inv(positive(m).flip(0)) + linalg.solve(positive(m), x),
        lambda x, m: linalg.det(m) + linalg.slogdet(positive(m))[1] + linalg.det(torch.block_diag(m, m)),
        lambda x, m: linalg.matrix_exp(m[:2, :2] * 2) + linalg.matrix_exp(m.triu(1))[:2, 1:],
    ],
    "transforms": [
        *map(flow, ("euler", "midpoint", "rk4")),
        *jacobians(linalg.vector_norm, lambda x: x[0].atan2(x[1]), jacfwd(lambda x: x.sin() * x.sum())),
        lambda x, m: jacrev(lambda y: (m @ y).tanh()[1:] * y[0])(x),
        lambda x, m: jvp(lambda y: y.exp() / y.square().sum(), (x,), (m[0],))[1],
        lambda x, m: vmap(jacfwd(lambda y: linalg.cross(y, x) * y))(m),
        lambda x, m: jacfwd(lambda y: linalg.cholesky(positive(m * y)))(x),
    ],
}


@pytest.mark.parametrize("family", FAMILIES)
def test_operators(family):
    def step(carry, constants, sample):
        return carry, {f"{k:02}": f(sample["x"], sample["m"]) for k, f in enumerate(FAMILIES[family])}

    check(Loop(step, backend="fused"), {}, {}, {"x": draw(3, 2, 3), "m": draw(3, 2, 3, 3)}, (3,))


@pytest.mark.parametrize("seed", range(8))
def test_random_programs(seed):
    choose = random.Random(seed)
    functions = choose.sample([f for family in FAMILIES.values() for f in family], 6)
    wiring = [(choose.randrange(3 + k), choose.randrange(2)) for k in range(len(functions))]

    def step(carry, constants, sample):
        vectors, matrices = [carry["x"], constants["x"], sample["x"]], [constants["m"], sample["m"]]
        for function, (i, j) in zip(functions, wiring, strict=True):
            value = function(vectors[i], matrices[j]).double().flatten()
            vectors.append((value.repeat(3)[-3:] + vectors[-1]).sin())
        return {"x": vectors[-1]}, {"y": vectors[-2] * vectors[-3]}

    batch, steps = choose.choice([(), (1,), (3,), (2, 5)]), choose.choice([1, 3])

    def tensor(*shape):
        leading = [choose.choice([1, size, size]) for size in batch]
        return draw(*leading, *shape).requires_grad_(choose.random() < 0.7)

    sequences = {"x": tensor(steps, 3), "m": tensor(choose.choice([1, steps]), 3, 3)}
    check(
        Loop(step, backend="fused"), {"x": tensor(3)}, {"x": tensor(3), "m": tensor(3, 3)}, sequences, batch
    )


def test_gradients_at_kinks_and_masked_nan():
    def step(carry, constants, sample):
        x, gap = sample["x"], sample["gap"]
        kinks = [
            x.abs(),
            x.relu(),
            x.clamp(0, 1),
            x.clamp(min=0),
            x.clamp(max=0),
            x.clamp(0 * x, x.new_ones(())),
            x.clamp_max(x.flip(0)),
            x.maximum(0 * x),
            x**2,
            x.abs() ** 1.5,
        ]
        masked = torch.where(gap.isnan(), 0, gap) * x + (gap + x).clamp(0, 1).nan_to_num()
        return carry, {
            "kinks": torch.stack(kinks),
            "norm": x.norm(),
            "top": x.amax(),
            "masked": masked,
            "angle": x[0].atan2(x[1] + (torch.__version__ < "2.13")),  # earlier ones have NaN at (0, 0)
        }

    x = torch.tensor([[0.0, 0.0], [1.0, 1.0], [0.0, 1.0]], dtype=torch.float64, requires_grad=True)
    gap = torch.tensor([[torch.nan, 0.5]] * 3, dtype=torch.float64, requires_grad=True)
    check(Loop(step, backend="fused"), {}, {}, {"x": x, "gap": gap}, ())


def test_a_derivative_may_be_a_zero_that_has_no_storage():
    """Forward mode gives a constant such a tangent, and a `dot` with that is another."""

    def step(carry, constants, sample):
        x, v = sample["x"], sample["v"]
        return carry, {"y": jacfwd(lambda y: y.dot(v) * y)(x), "z": jvp(v.dot, (x,), (x,))[1]}

    check(Loop(step, backend="fused"), {}, {}, {"x": draw(2, 3), "v": draw(2, 3)}, ())


def test_a_whole_quotient_rounds_to_itself():
    loop = Loop(lambda carry, _, s: (carry, {"y": (s["x"] / 49).floor()}), backend="fused")
    assert loop({}, {}, {"x": torch.tensor([49.0, 98.0], dtype=torch.float64)}, ())[1]["y"].tolist() == [1, 2]


@pytest.mark.parametrize("backend", ["eager", "fused"])
def test_derivatives_of_solve_and_det_are_right_in_a_batch(backend):
    """PyTorch's own are wrong under `vmap(jacfwd)`, so the reference is finite differences."""

    def function(x, m):
        matrix = positive(m) + x.diag() ** 2
        return torch.cat([linalg.solve(matrix, x), torch.stack([matrix.det(), linalg.slogdet(matrix)[1]])])

    loop = Loop(lambda c, _, s: (c, {"j": jacfwd(function)(s["x"], s["m"])}), backend=backend)

    def run(x, m):
        return loop({}, {}, {"x": x, "m": m}, (3,))[1]["j"]

    x, m = draw(3, 1, 3), draw(3, 1, 3, 3)
    for found, point, matrix in zip(run(x, m)[:, 0], x[:, 0], m[:, 0], strict=True):
        columns = [
            function(point + h, matrix) - function(point - h, matrix) for h in 1e-6 * torch.eye(3).double()
        ]
        torch.testing.assert_close(found, torch.stack(columns, 1) / 2e-6, rtol=1e-6, atol=1e-6)
    assert torch.autograd.gradcheck(run, (x, m), fast_mode=True)


def test_a_failed_factorisation_is_nan_in_its_own_lane():
    loop = Loop(lambda carry, _, s: (carry, {"y": linalg.cholesky(s["m"])}), backend="fused")
    found = loop({}, {}, {"m": torch.tensor([-1.0, 4.0]).reshape(2, 1, 1, 1)}, (2,))[1]["y"].flatten()
    assert found[0].isnan() and found[1] == 2


def test_a_simplified_tensor_reuses_equal_values_but_not_their_singularities():
    def step(carry, constants, sample):
        x, y, z = sample["x"]
        product, risky = x * y, (x + y) * z / z
        entries = [
            (x + y) * x - x * x,
            (x * x - x * y) / (y - x) * y,
            y + x + y - y,
            x.detach() * y,
            x * y + 1e-3,
        ]
        return carry, {
            "product": product,
            "y": simplified(torch.stack(entries)),
            "risky": risky.detach().isnan(),
        }

    check(Loop(step, backend="fused"), {}, {}, {"x": draw(4, 3) * torch.tensor([1, 1, 0])}, ())
    loop = Loop(lambda c, _, s: (c, {"y": simplified((s["x"] + 1) * s["x"] - s["x"] ** 2)}), backend="fused")
    check(loop, {}, {}, {"x": draw(4)}, ())
    assert loop.operations() == {"forward": {}, "backward": {}}
