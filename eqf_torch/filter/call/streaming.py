"""One sample at a time."""

from collections.abc import Mapping
from typing import Any, Protocol

import torch
from torch import Tensor

from ...symmetry import Signature
from ..belief import Belief
from ..checks import as_tensor, broadcast
from ..model import Model
from ..parts.gain import gain_sizes, in_order
from ..parts.integrators import Continuous, Sampled
from ..parts.noise import NoiseModel
from .clock import NANOSECOND, SHORTEST_TICKS, fits
from .overrides import read_override

_GAINS = ("state_gain", "output_gain", "output_covariance", "input_gain")


class Streamed(Protocol):
    """The little of a filter that `quick_row` reads; describing all of it would take longer than the sample."""

    integrator: Sampled | Continuous
    signature: Signature
    noise: NoiseModel | None
    _modules: dict[str, Any]

    @property
    def dtype(self) -> torch.dtype: ...

    def _reads_time(self) -> bool: ...


def _number(time: Any) -> float | None:
    """The time as a Python number, if nothing is lost by that."""
    if not isinstance(time, Tensor):
        return time if type(time) is int else float(time) if isinstance(time, float) else None
    if time.ndim or time.requires_grad or time.dtype not in (torch.float64, torch.int64):
        return None
    return time.item()


def quick_row(
    layer: Streamed, time: Any, input: Any, output: Any, belief: Belief, options: Mapping[str, Any]
) -> tuple[dict[str, Any], float] | None:
    """The row and the time of the usual sample in a live loop, which then costs little more than the kernel.

    None for anything else: the general path then takes it, and names what is wrong.
    """
    integrator, signature = layer.integrator, layer.signature
    if type(belief) is not Belief or belief.batch or type(integrator) is not Sampled:
        return None
    now, before = _number(time), _number(belief._time)
    if now is None or before is None or type(now) is not type(before):
        return None
    interval = now - before
    if type(now) is int:
        interval = interval * NANOSECOND if interval >= SHORTEST_TICKS else -1
    if not (interval >= 0 and fits(interval, integrator.max_step)):
        return None
    parts = layer._modules  # which hold a gain only if it was given
    if (parts.get("health") is None) == ("health" in belief._carry):
        return None
    if parts.get("output_covariance") is None and not (interval and parts.get("output_gain") is not None):
        return None
    row, sizes = {"input": input, "output": output}, [signature.input_dim, signature.output_dim]
    if signature.context_dim:
        row["context"] = options.get("context")
        sizes.append(signature.context_dim)
    dtype = layer.dtype
    if len(options) != len(row) - 2 or belief._owner != (id(layer), dtype) or belief._unused is not None:
        return None
    for values, size in zip(row.values(), sizes, strict=True):
        if (
            not isinstance(values, Tensor)
            or values.shape != (size,)
            or values.dtype != dtype
            or not values.is_cpu
        ):
            return None
    noise = parts.get("noise") or layer.noise
    if (noise is not None and type(noise).features is not NoiseModel.features) or not integrator.wide:
        return None
    row["interval"] = interval
    if layer._reads_time():
        if dtype != torch.float64:  # its resolution has to be checked
            return None
        row["time"] = now * NANOSECOND if type(now) is int else now
    return row, now


def with_time_axis(
    model: Model, time: Any, input: Any, output: Any, belief: Belief | None, options: Mapping[str, Any]
) -> dict[str, Any]:
    """The arguments of `step` as those of `forward`."""
    device, arguments = model.device, dict(options)
    times = as_tensor("time", time, None, device)
    shapes = {"time": times.shape, "belief": getattr(belief, "batch", ())}
    arguments["times"] = times[..., None]
    arguments["inputs"], extras = None, {name: options.get(name) for name in ("context", "accuracy")}
    for name, value in {"inputs": input, "outputs": output, **extras}.items():
        if value is not None or name == "outputs":
            values = as_tensor(name, value, model.dtype, device)
            if not values.ndim:
                raise ValueError(f"{name} is a single number, but it must be a vector, (*batch, dim)")
            arguments[name], shapes[name] = values[..., None, :], values.shape[:-1]
    for name in _GAINS:
        if options.get(name) is not None:
            if options.get("origin") is not None:
                origin = as_tensor("origin", options["origin"], None, device)
                shapes["origin"] = origin.shape[: -model.system.origin.ndim or None]
            batch = broadcast(shapes)
            gain = (
                in_order(name, options[name], model.system)
                if isinstance(options[name], Mapping)
                else options[name]
            )
            gain = as_tensor(name, gain, model.wide_dtype, device)
            gain, rank = read_override(name, gain, gain_sizes(model.system, name), batch)
            gain = gain.unsqueeze(gain.ndim - rank)
            # Every leading axis is spelt out, and a matrix's too, so that `forward` reads it the same way.
            gain = gain.reshape(*[1] * (len(batch) + 1 + rank - gain.ndim), *gain.shape)
            arguments[name] = gain[..., None, None] if rank == 0 else gain
    return arguments
