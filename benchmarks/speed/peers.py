"""The peers, each as functions that give what `Work.gradient` gives: one for each setting worth trying."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import torch

from . import jax_derived, jax_generic
from .work import DT, Work

jax.config.update("jax_enable_x64", True)
Run = Callable[[], Any]


def _jitted(work: Work, loss: Callable[..., jax.Array], *data: Any) -> Run:
    def of_changes(changes: jax.Array, *arrays: jax.Array) -> jax.Array:
        return loss(jnp.array(work.gains) * jnp.exp(2 * changes), *arrays)

    run, arguments = jax.jit(jax.value_and_grad(of_changes)), [jnp.zeros(3), *map(jnp.asarray, data)]
    return lambda: np.append(*run(*arguments))


def _scanned(work: Work, stepper: Callable[..., Any]) -> dict[str, Run]:
    origin = work.origin.flatten(0, -2).numpy()
    # Time first and the batch last is the layout that XLA vectorises.
    inputs, outputs = (x.flatten(0, -3).permute(1, 2, 0).numpy() for x in (work.inputs, work.outputs))

    def loss(recompute: bool, gains: Any, intervals: Any, origin: Any, inputs: Any, outputs: Any) -> Any:
        def one(origin: Any, inputs: Any, outputs: Any) -> Any:
            belief, step = stepper(gains, origin)
            step = jax.checkpoint(step, prevent_cse=False) if recompute else step
            losses = jax.lax.scan(step, belief, (intervals, inputs[:-1], inputs[1:], outputs[1:]))[1]
            return losses.sum() + (origin**2).sum()

        if len(origin) == 1:
            return one(origin[0], inputs[..., 0], outputs[..., 0])
        return jax.vmap(one, (0, 2, 2))(origin, inputs, outputs).sum()

    data = work.times.diff().numpy(), origin, inputs, outputs
    return {
        name: _jitted(work, partial(loss, on), *data)
        for name, on in (("stored", False), ("recomputed", True))
    }


def generic_jax(work: Work) -> dict[str, Run]:
    model = jax_generic.LANDMARK if work.system.dim == 2 else jax_generic.ATTITUDE
    return _scanned(work, partial(jax_generic.stepper, model))


def derived_jax(work: Work) -> dict[str, Run]:
    return _scanned(work, jax_derived.stepper)


# The constant-velocity model over one step: its transition, and its noise for a unit density.
_TRANSITION = np.kron([[1, DT], [0, 1]], np.eye(2))
_NOISE = np.kron([[DT + DT**3 / 3, DT**2 / 2], [DT**2 / 2, DT]], np.eye(2))


def dynamax(work: Work) -> dict[str, Run]:
    """Under `vmap` it computes one Σ for the whole batch, which it can since it allows no gaps."""
    from dynamax.linear_gaussian_ssm import lgssm_filter
    from dynamax.linear_gaussian_ssm.inference import make_lgssm_params

    def loss(gains: Any, origin: Any, outputs: Any) -> Any:
        def one(origin: Any, outputs: Any) -> Any:
            noise = gains[0] * _NOISE
            first = _TRANSITION @ origin, gains[2] * _TRANSITION @ _TRANSITION.T + noise
            model = make_lgssm_params(
                *first, jnp.array(_TRANSITION), noise, jnp.eye(4)[:2], gains[1] / DT * jnp.eye(2)
            )
            posterior = lgssm_filter(model, outputs[1:])
            return (origin**2).sum() + (posterior.filtered_means**2).sum() - posterior.marginal_loglik

        return jax.vmap(one)(origin, outputs).sum()

    return {"shared Σ": _jitted(work, loss, work.origin.numpy(), work.outputs.numpy())}


def torch_kalman(work: Work) -> dict[str, Run]:
    import torch_kf

    def run(shared: bool) -> torch.Tensor:
        changes, identity = torch.zeros(3, dtype=torch.float64, requires_grad=True), torch.eye(4).double()
        gains = changes.new_tensor(work.gains) * (2 * changes).exp()
        noises = gains[0] * torch.tensor(_NOISE), gains[1] / DT * identity[:2, :2]
        kalman = torch_kf.KalmanFilter(torch.tensor(_TRANSITION), identity[:2], *noises)
        covariance = gains[2] * (identity if shared else identity.expand(len(work.origin), 4, 4))
        state, loss = torch_kf.GaussianState(work.origin[..., None], covariance), work.origin.square().sum()
        for output in work.outputs[:, 1:, :, None].unbind(1):
            state = kalman.predict(state)
            projection = kalman.project(state)
            state = kalman.update(state, output, projection=projection)
            loss = loss + state.mean.square().sum() - projection.log_likelihood(output).sum()
        return torch.cat([loss.detach()[None], *torch.autograd.grad(loss, changes)])

    return {"shared Σ": partial(run, True), "own Σ": partial(run, False)}
