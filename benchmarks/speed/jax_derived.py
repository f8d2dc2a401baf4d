"""The landmark filter in JAX, as scalar formulas derived on paper.

Read as complex numbers, Λ, A and Φ are all multiplications by v / x, so no matrix or Jacobian is left.
"""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array

from .jax_generic import along_arc, rk4


def _moved(x: Array, y: Array, angle: Array, shrink: Array) -> tuple[Array, Array]:
    cos, sin = jnp.exp(-shrink) * jnp.cos(angle), jnp.exp(-shrink) * jnp.sin(angle)
    return cos * x + sin * y, cos * y - sin * x


def stepper(gains: Array, origin: Array) -> tuple[Any, Callable[[Any, Any], Any]]:
    """The first belief, and the step for `lax.scan`. Σ = (a, b; b, c) is held along and across the origin."""
    square = (origin**2).sum()

    def step(belief: Any, sample: Any) -> Any:
        (x, y, a, b, c), (interval, before, after, output) = belief, sample

        def rate(fraction: float, now: Any) -> Any:
            angle, shrink, p, q, r, s, _ = now
            u, v = (before[k] + fraction * (after[k] - before[k]) for k in (0, 1))
            mx, my = (x, y) if fraction == 0 else _moved(x, y, angle, shrink)
            scale = interval / (mx * mx + my * my)
            re, im = (mx * u + my * v) * scale, (mx * v - my * u) * scale
            noise = interval * gains[0] / square * (r * r + s * s)
            return im, re, re * p - im * q, re * q + im * p, im * s - re * r, -re * s - im * r, noise

        angle, shrink, p, q, _, _, noise = rk4(rate, (0.0, 0.0, 1.0, 0.0, 1.0, 0.0, 0.0))
        x, y = _moved(x, y, angle, shrink)
        a, c = a + noise, c + noise
        a, b, c = (
            p * p * a - 2 * p * q * b + q * q * c,
            p * q * (a - c) + (p * p - q * q) * b,
            q * q * a + 2 * p * q * b + p * p * c,
        )

        nearness = (x * x + y * y) ** -0.5
        sine, cosine = (x * output[1] - y * output[0]) * nearness, (x * output[0] + y * output[1]) * nearness
        spread = c + gains[1] / interval
        along, across = b / spread, c / spread
        residual = along_arc(sine, cosine, across)
        x, y = _moved(x, y, -across * residual, -along * residual)
        surprise = (sine * sine / spread + jnp.log(2 * jnp.pi * spread)) / 2
        return (x, y, a - along * b, b - along * c, c - across * c), x * x + y * y + surprise

    return (origin[0], origin[1], gains[2] / square, 0 * square, gains[2] / square), step
