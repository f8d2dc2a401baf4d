"""Our Sampled filter in JAX, generic over the system, with A and C from autodiff.

Small matrix products are written as broadcast sums, and the Cholesky factor is unrolled, since XLA fuses those
and does not fuse `dot` or LAPACK calls.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from .work import REFERENCES


class Model(NamedTuple):
    dim: int
    identity: tuple[float, ...]
    compose: Callable[..., Array]
    exp: Callable[..., Array]
    adjoint: Callable[..., Array]
    bracket: Callable[..., Array]
    act: Callable[..., Array]
    point: Callable[..., Array]
    lift: Callable[..., Array]
    output: Callable[..., Array]
    tangents: Callable[..., Array]
    geodesic: bool = False


def _mm(a: Array, b: Array) -> Array:
    return (a[:, :, None] * b[None]).sum(1) if b.ndim == 2 else (a * b).sum(1)


def _turn(a: Array, b: Array) -> Array:
    return jnp.stack([a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]])


LANDMARK = Model(
    dim=2,
    identity=(1.0, 0.0, 1.0),
    compose=lambda a, b: jnp.append(_turn(a, b), a[2] * b[2]),
    exp=lambda u: jnp.stack([jnp.cos(u[0]), jnp.sin(u[0]), jnp.exp(u[1])]),
    adjoint=lambda _: jnp.eye(2),
    bracket=lambda a, _: jnp.zeros_like(a),
    act=lambda a, x: _turn(a * jnp.array([1, -1, 1]), x) / a[2],
    point=lambda origin, error: origin + error,
    lift=lambda x, v: jnp.stack([x[0] * v[1] - x[1] * v[0], (x * v).sum()]) / (x * x).sum(),
    output=lambda x: x * jax.lax.rsqrt((x * x).sum()),
    tangents=lambda y: jnp.stack([-y[1], y[0]])[None],
    geodesic=True,
)


def _rotate(q: Array, v: Array) -> Array:
    across = 2 * jnp.cross(q[1:4], v)
    return v + q[0] * across + jnp.cross(q[1:4], across)


def _compose(a: Array, b: Array) -> Array:
    axis = a[0] * b[1:4] + b[0] * a[1:4] + jnp.cross(a[1:4], b[1:4])
    return jnp.concatenate([(a[0] * b[0] - (a[1:4] * b[1:4]).sum())[None], axis, a[4:] + b[4:]])


def _exp(u: Array) -> Array:
    square = (u[:3] ** 2).sum()
    small = square < 1e-8
    angle = jnp.sqrt(jnp.where(small, 1, square))
    cosine = jnp.where(small, 1 - square / 8, jnp.cos(angle / 2))
    sine = jnp.where(small, 0.5 - square / 48, jnp.sin(angle / 2) / angle)
    return jnp.concatenate([cosine[None], sine * u[:3], u[3:]])


def _sphere_tangents(y: Array) -> Array:
    pole = y[2] + jnp.where(y[2] < 0, -1, 1)
    return jnp.eye(3)[:2] - jnp.outer(y[:2], jnp.append(y[:2], pole)) / jnp.abs(pole)


ATTITUDE = Model(
    dim=6,
    identity=(1.0, 0, 0, 0, 0, 0, 0),
    compose=_compose,
    exp=_exp,
    adjoint=lambda a: jax.scipy.linalg.block_diag(_rotate(a, jnp.eye(3)).T, jnp.eye(3)),
    bracket=lambda a, b: jnp.append(jnp.cross(a[:3], b[:3]), jnp.zeros(3)),
    act=lambda a, x: _compose(x, a),
    point=lambda origin, error: _compose(origin, _exp(error)),
    lift=lambda x, v: jnp.append(v - x[4:], jnp.zeros(3)),
    output=lambda x: _rotate(x[:4] * jnp.array([1, -1, -1, -1]), jnp.array(REFERENCES)).ravel(),
    tangents=lambda y: jax.scipy.linalg.block_diag(_sphere_tangents(y[:3]), _sphere_tangents(y[3:])),
)


def rk4(rate: Callable[[float, Any], Any], start: Any) -> Any:
    """One step over [0, 1] of the 3/8 rule, which is torchdiffeq's "rk4"."""

    def ahead(weights: tuple[float, ...], *slopes: Any) -> Any:
        return jax.tree.map(
            lambda y, *k: y + sum(w * x for w, x in zip(weights, k, strict=True)), start, *slopes
        )

    first = rate(0, start)
    second = rate(1 / 3, ahead((1 / 3,), first))
    third = rate(2 / 3, ahead((-1 / 3, 1), first, second))
    fourth = rate(1, ahead((1, -1, 1), first, second, third))
    return ahead((1 / 8, 3 / 8, 3 / 8, 1 / 8), first, second, third, fourth)


def along_arc(sine: Array, cosine: Array, gain: Array) -> Array:
    return 2 * jnp.arctan2(gain * sine, 2 - gain * (1 - cosine)) / gain


def _whiten(spread: Array, values: Array) -> tuple[Array, Array]:
    """L⁻¹ values and log det L, by elimination."""
    rows, log_volume, work = [], jnp.zeros(()), jnp.concatenate([spread, values], 1)
    for _ in range(len(spread)):
        row = work[0] * jax.lax.rsqrt(work[0, 0])
        rows.append(row[len(work) :])
        log_volume += jnp.log(row[0])
        work = work[1:, 1:] - jnp.outer(row[1 : len(work)], row[1:])
    return jnp.stack(rows), log_volume


def stepper(model: Model, gains: Array, origin: Array) -> tuple[Any, Callable[[Any, Any], Any]]:
    """The first belief, and the step for `lax.scan`."""
    zero, identity = jnp.zeros(model.dim), jnp.eye(model.dim)
    action = jax.jacfwd(lambda u: model.act(model.exp(u), origin))(zero)
    to_chart = jnp.linalg.pinv(jax.jacfwd(lambda error: model.point(origin, error))(zero)) @ action
    to_algebra = jnp.linalg.inv(to_chart)

    def step(belief: Any, sample: Any) -> Any:
        (observer, covariance), (interval, before, after, output) = belief, sample

        def rate(fraction: float, now: Any) -> Any:
            exponent, forward, backward, _ = now
            moved, input = model.compose(observer, model.exp(exponent)), before + fraction * (after - before)

            def lift(error: Array) -> Array:
                return interval * model.lift(model.act(moved, model.point(origin, error)), input)

            matrix = _mm(to_chart, _mm(model.adjoint(moved), jax.jacfwd(lift)(zero)))
            velocity = interval * model.lift(model.act(moved, origin), input)
            once = model.bracket(exponent, velocity)
            change = velocity + once / 2 + model.bracket(exponent, once) / 12
            noise = interval * gains[0] * _mm(backward, backward.T)
            return change, _mm(matrix, forward), -_mm(backward, matrix), noise

        exponent, forward, _, noise = rk4(rate, (zero, identity, identity, 0 * identity))
        observer = model.compose(observer, model.exp(exponent))
        covariance = _mm(_mm(forward, covariance + noise), forward.T)

        predicted = model.output(model.act(observer, origin))
        tangents = model.tangents(predicted)
        slope = jax.jacfwd(lambda error: model.output(model.act(observer, model.point(origin, error))))(zero)
        matrix, residual = _mm(tangents, slope), _mm(tangents, output - predicted)
        cross = _mm(matrix, covariance)
        own = _mm(cross, matrix.T)
        spread = own + gains[1] / interval * jnp.eye(len(own))
        applied = residual
        if model.geodesic:
            applied = along_arc(residual, (output * predicted).sum(), own[0] / spread[0])
        white, log_volume = _whiten(spread, jnp.column_stack([residual, applied, cross]))
        gain = white[:, 2:]
        observer = model.compose(model.exp(_mm(to_algebra, _mm(gain.T, white[:, 1]))), observer)
        surprise = (white[:, 0] ** 2).sum() / 2 + log_volume + len(own) * jnp.log(2 * jnp.pi) / 2
        return (observer, covariance - _mm(gain.T, gain)), (model.act(observer, origin) ** 2).sum() + surprise

    return (jnp.array(model.identity), gains[2] * identity), step
