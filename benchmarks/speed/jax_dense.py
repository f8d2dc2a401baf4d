"""The dense learned filter in JAX, with A from autodiff and XLA's own products and factorisations."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import solve_triangular

from .large import Job
from .work import clock

jax.config.update("jax_enable_x64", True)


def _step(weight: Array, readout: Array, gains: Array, belief: Any, sample: Any) -> Any:
    """The midpoint rule, without the products by Φ = I that its first stage would have."""
    (state, covariance), (interval, before, after, output) = belief, sample
    identity = jnp.eye(len(state))

    def rate(state: Array, input: Array) -> Array:
        return interval * (jnp.tanh(weight @ state) - state + input)

    middle, input = state + rate(state, before) / 2, (before + after) / 2
    half = jax.jacfwd(rate)(state, before) / 2
    transition = identity + jax.jacfwd(rate)(middle, input) @ (identity + half)
    noise = interval * gains[0] * (identity - half) @ (identity - half).T
    state, covariance = state + rate(middle, input), transition @ (covariance + noise) @ transition.T

    cross = readout @ covariance
    factor = jnp.linalg.cholesky(cross @ readout.T + gains[1] * jnp.eye(len(readout)))
    white = solve_triangular(factor, jnp.column_stack([output - readout @ state, cross]), lower=True)
    residual, gain = white[:, 0], white[:, 1:]
    state = state + gain.T @ residual
    surprise = residual @ residual / 2 + jnp.log(factor.diagonal() * (2 * jnp.pi) ** 0.5).sum()
    return (state, covariance - gain.T @ gain), state @ state + surprise


def dense_jax(job: Job) -> dict[str, Callable[[], Any]]:
    """What `Job.gradient` gives, with the steps stored and with them recomputed."""
    system: Any = job.layer.system
    times = clock(job.inputs.shape[1])
    tensors = system.weight.detach(), system.readout, times.diff(prepend=times[:1]), job.origin, job.inputs
    weight, *data = (jnp.asarray(x.numpy()) for x in (*tensors, job.outputs))

    def loss(
        recompute: bool, weight: Array, changes: Array, readout: Array, intervals: Array, *rest: Array
    ) -> Any:
        step = partial(_step, weight, readout, 0.1 * jnp.exp(2 * changes))
        step = jax.checkpoint(step, prevent_cse=False) if recompute else step

        def one(origin: Array, inputs: Array, outputs: Array) -> Array:
            samples = intervals, jnp.roll(inputs, 1, 0), inputs, outputs
            return jax.lax.scan(step, (origin, jnp.eye(len(origin))), samples)[1].sum()

        return one(*(x[0] for x in rest)) if len(rest[0]) == 1 else jax.vmap(one)(*rest).sum()

    def run(function: Callable[..., Any]) -> Any:
        value, gradients = function(weight, jnp.zeros(2), *data)
        return np.concatenate([np.ravel(x) for x in (value, *gradients)])

    return {
        name: partial(run, jax.jit(jax.value_and_grad(partial(loss, on), (0, 1))))
        for name, on in (("stored", False), ("recomputed", True))
    }
