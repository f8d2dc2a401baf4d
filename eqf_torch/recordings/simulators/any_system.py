"""Runs of any system, from its own model."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import torch
from torch import Generator, Tensor
from torch.func import vmap
from torch.nn.functional import normalize
from torchdiffeq import odeint

from ...symmetry import System
from ...symmetry.moment import at
from ...symmetry.sampling import in_float64
from ..recording import Recording
from .signals import Waves, clock, normal, white_noise, with_dropouts

Levels = float | Sequence[float]


@torch.no_grad()
def simulate_system(
    system: System,
    runs: int = 1,
    *,
    duration: float = 5.0,
    dt: float = 0.02,
    input_mean: Levels = 0.0,
    input_rms: Levels = 1.0,
    spread: Levels = 0.5,
    origin_offset: Levels = 0.3,
    state_noise: Levels = 0.0,
    input_noise: Levels = 0.0,
    output_noise: Levels = 0.0,
    context: Tensor | Sequence[float] | None = None,
    dropouts: float = 0.0,
    seed: int = 0,
) -> list[Recording]:
    """Drive ``system`` with smooth random inputs. The truth takes one Runge-Kutta step for each sample.

    A level is one number or one for each component. Each noise level is the square root of a spectral
    density, as in ``simulate_bearings``. The state is moved by φ(exp(u), ξ), so its levels are in the algebra.
    A ``DiscreteSystem`` takes one transition for each sample, and its levels are standard deviations.

    Args:
        system: What to simulate.
        runs: How many recordings to make.
        duration: Seconds.
        dt: Seconds between samples.
        input_mean: The input's mean.
        input_rms: Its RMS about the mean.
        spread: The standard deviation of the true first state about the system's ``origin``.
        origin_offset: That of the first guess about the true first state.
        state_noise: Disturbs the truth.
        input_noise: On the recorded input.
        output_noise: On the output. Unit vectors are normalised afterwards.
        context: ``(context_dim,)`` or ``(T, context_dim)``, for a system that takes it.
        dropouts: The share of each sensor's samples that are lost.
        seed: Fixes the result.
    """
    if runs < 1:
        raise ValueError(f"runs = {runs}; it must be at least 1")
    system, generator, times = in_float64(system), Generator().manual_seed(seed), clock(duration, dt)
    group, signature, act = system.group, system.signature, vmap(system.act)
    known = torch.as_tensor([] if context is None else context, dtype=torch.float64)
    if known.shape not in ((signature.context_dim,), (len(times), signature.context_dim)):
        raise ValueError(
            f"context has shape {tuple(known.shape)}; this system needs ({signature.context_dim},) or "
            f"({len(times)}, {signature.context_dim})"
        )
    known, unit = known.expand(len(times), -1), 1.0 if system._discrete else dt

    def scattered(states: Tensor, level: Tensor) -> Tensor:
        return act(group.exp(level * normal((runs, group.dim), generator)), states)

    mean = _levels("input_mean", input_mean, signature.input_dim)
    rms = _levels("input_rms", input_rms, signature.input_dim)
    waves = Waves.random((runs, signature.input_dim), 1.0, generator)

    def rate(context: Tensor, time: Tensor, state: Tensor) -> Tensor:
        now = at(system, time=time, context=context)
        return vmap(now.dynamics)(state, mean + rms * waves(time[None])[:, 0])

    def advanced(context: Tensor, span: Tensor, state: Tensor) -> Tensor:
        if not system._discrete:
            return odeint(partial(rate, context), state, span, method="rk4")[-1]
        now: Any = at(system, time=span[1], context=context)
        return vmap(now.transition)(state, mean + rms * waves(span[1:])[:, 0])

    def reading(time: Tensor, state: Tensor, context: Tensor, input: Tensor) -> Tensor:
        return at(system, time=time, input=input).output(state, context)

    states = [
        scattered(system.origin.expand(runs, *system.origin.shape), _levels("spread", spread, group.dim))
    ]
    origin = scattered(states[0], _levels("origin_offset", origin_offset, group.dim))
    kick = _levels("state_noise", state_noise, group.dim) * unit**0.5
    for span, held in zip(times.unfold(0, 2, 1), known[1:], strict=True):
        states.append(scattered(advanced(held, span, states[-1]), kick))
    truth = torch.stack(states, 1)
    if not truth.isfinite().all():
        raise ValueError("the simulated state is not finite; lower dt, duration, spread or input_rms")

    inputs = mean + rms * waves(times)
    outputs = vmap(vmap(reading), (None, 0, None, 0))(times, truth, known, inputs)
    inputs += white_noise(inputs.shape, _levels("input_noise", input_noise, len(mean)), unit, generator)
    level = _levels("output_noise", output_noise, signature.output_dim)
    noisy = (outputs + white_noise(outputs.shape, level, unit, generator)).split(
        [s.dim for s in signature.sensors], -1
    )
    readings = [normalize(y, dim=-1) if s.unit else y for s, y in zip(signature.sensors, noisy, strict=True)]
    outputs = torch.cat([with_dropouts(y, dropouts, generator) for y in readings], -1)
    return [
        Recording(
            times,
            inputs[run],
            outputs[run],
            truth[run],
            context=known.clone() if signature.context_dim else None,
            origin=origin[run],
            name=f"{type(system).__name__.lower()}-{seed}-{run}",
        )
        for run in range(runs)
    ]


def _levels(name: str, value: Levels, size: int) -> Tensor:
    levels = torch.as_tensor(value, dtype=torch.float64)
    if levels.shape not in ((), (size,)) or not levels.isfinite().all():
        raise ValueError(f"{name} = {value}; give one finite number, or {size}")
    return levels.expand(size)
