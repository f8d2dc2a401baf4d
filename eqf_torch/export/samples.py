"""The samples of a self-test, when the user gives none."""

import copy
from collections.abc import Callable, Iterator
from dataclasses import replace

import torch
from torch import Tensor
from torch.nn.functional import normalize

from ..filter import EqF, LearnedOrigin
from ..recordings import Recording, simulate_system
from ..reports import reporter_of

_ROWS, _MOST_ROWS = 64, 256
_DT = 1 / 128
_NOISE = 0.01


def examples(layer: EqF) -> Iterator[Callable[[], Recording]]:
    """Ways to make a short run with missing outputs and a long gap, from the most lifelike to the least."""
    if (own := reporter_of(layer.system)(layer).example()) is not None:
        yield lambda: _roughened(layer, own[:_MOST_ROWS])
    yield lambda: _roughened(layer, _simulated(layer, 1.0))
    yield lambda: _roughened(layer, _simulated(layer, 0.01))
    yield lambda: _roughened(layer, _random(layer))


def _roughened(layer: EqF, run: Recording) -> Recording:
    times, outputs = run.times.clone(), run.outputs.clone()
    outputs[len(run) // 2 :: 7, 0] = torch.nan
    if layer.integrator.max_step <= 1:
        times[len(run) * 7 // 8 :] += 1.5 * layer.integrator.max_step
    accuracy = run.accuracy if layer._model().has_output_noise else torch.full_like(outputs, _NOISE)
    return replace(run, times=times, outputs=outputs, accuracy=accuracy)


def _ripples(size: int) -> Tensor:
    """Signals that stay near levels from 0.5 to 1.5."""
    generator = torch.Generator().manual_seed(size)
    level, ripple = (torch.rand(rows, size, generator=generator, dtype=torch.float64) for rows in (1, _ROWS))
    return 0.5 + level + _NOISE * ripple


def _random(layer: EqF) -> Recording:
    raw = layer.signature
    times = torch.arange(_ROWS, dtype=torch.float64) * min(_DT, layer.integrator.max_step)
    outputs = [(normalize if sensor.unit else torch.clone)(_ripples(sensor.dim)) for sensor in raw.sensors]
    context = _ripples(raw.context_dim) if raw.context_dim else None
    return Recording(times, _ripples(raw.input_dim), torch.cat(outputs, -1), context=context)


def _simulated(layer: EqF, size: float) -> Recording:
    """From the system's own model, near where the filter starts. `size` scales the motion.

    What a frontend takes in place of the system's signals can only be random.
    """
    system, raw, own, random = (
        copy.deepcopy(layer.system),
        layer.signature,
        layer.system.signature,
        _random(layer),
    )
    if isinstance(layer.origin, LearnedOrigin):
        system.origin = layer.origin(layer.system).detach()
    dt = float(random.times[1])
    run = simulate_system(
        system,
        duration=(_ROWS - 1) * dt,
        dt=dt,
        input_rms=0.5 * size,
        spread=0.1 * size,
        origin_offset=0.05 * size,
        output_noise=_NOISE * size * dt**0.5,
        context=_ripples(own.context_dim) if own.context_dim else None,
    )[0]
    return replace(
        random,
        inputs=(run if raw.input_dim == own.input_dim else random).inputs,
        outputs=(run if raw.output_dim == own.output_dim else random).outputs,
        origin=run.origin if layer.origin is None else None,
    )
