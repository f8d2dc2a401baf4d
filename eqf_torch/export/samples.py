"""The samples of a self-test, when the user gives none."""

from dataclasses import replace

import torch
from torch import Tensor
from torch.nn.functional import normalize

from ..filter import EqF
from ..recordings import Recording, simulate_system
from ..reports import reporter_of
from .traced import has_own_noise

ROWS, MOST_ROWS = 64, 256
_DT = 1 / 128
_NOISE = 0.01


def example(layer: EqF, calm: float) -> Recording:
    """A short run with missing outputs and a long gap. `calm` scales the motion, for a model that needs it gentle."""
    run = reporter_of(layer.system)(layer).example() or _simulated(layer, calm)
    run = run[:MOST_ROWS]
    times, outputs = run.times.clone(), run.outputs.clone()
    outputs[len(run) // 2 :: 7, 0] = torch.nan
    if layer.integrator.max_step <= 1:
        times[len(run) * 7 // 8 :] += 1.5 * layer.integrator.max_step
    accuracy = run.accuracy if has_own_noise(layer) else torch.full_like(outputs, _NOISE)
    return replace(run, times=times, outputs=outputs, accuracy=accuracy)


def _simulated(layer: EqF, calm: float) -> Recording:
    """From the system's own model. What a frontend takes in place of the system's signals can only be random."""
    system, raw, own = layer.system, layer.signature, layer.system.signature
    generator, dt = torch.Generator().manual_seed(0), min(_DT, layer.integrator.max_step)

    def random(size: int) -> Tensor:
        level, ripple = (
            torch.rand(rows, size, generator=generator, dtype=torch.float64) for rows in (1, ROWS)
        )
        return 0.5 + level + _NOISE * ripple

    run = simulate_system(
        system,
        duration=(ROWS - 1) * dt,
        dt=dt,
        input_rms=0.5 * calm,
        spread=0.1 * calm,
        origin_offset=0.05 * calm,
        output_noise=_NOISE * calm * dt**0.5,
        context=random(own.context_dim) if own.context_dim else None,
    )[0]
    outputs = run.outputs
    if [sensor.dim for sensor in raw.sensors] != [sensor.dim for sensor in own.sensors]:
        readings = [(normalize if sensor.unit else torch.clone)(random(sensor.dim)) for sensor in raw.sensors]
        outputs = torch.cat(readings, -1)
    return Recording(
        run.times,
        run.inputs if raw.input_dim == own.input_dim else calm * random(raw.input_dim),
        outputs,
        context=run.context
        if raw.context_dim == own.context_dim
        else random(raw.context_dim)
        if raw.context_dim
        else None,
        origin=run.origin if layer.origin is None else None,
    )
