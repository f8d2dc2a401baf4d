"""Checks on how a filter is put together, as opposed to the data that it is given."""

import math
import warnings
from collections.abc import Callable, Collection
from typing import Any

import torch
from torch import Tensor

from ...symmetry import System
from ...symmetry.moment import at_some_moment, misnamed, starts_afresh
from ..belief import Belief
from ..health.monitor import Health
from ..model import Model
from ..parts.integrators import Continuous, Sampled

MAX_STATE_DIM = 1000
MAX_COMPILED_SIZE = 2_500_000
"""Sensors times entries of Σ. Each sensor has its own update, so the time and memory of compiling follow this."""
MAX_COMPILED_OUTPUTS, MAX_COMPILED_NOISE = 1000, 8_000_000
"""Outputs, and sensors times entries of S, which each sensor updates too."""


def _choose(name: str, value: Any, *choices: str) -> None:
    if value not in choices:
        raise ValueError(f"{name} is {value!r}; use one of {', '.join(map(repr, choices))}")


def _trials(
    system: System, dtype: torch.dtype | None = None
) -> dict[str, tuple[Callable[[], Tensor], tuple[int, ...]]]:
    """A call of each method of the model, with the shape that it must give."""
    if not isinstance(system, System):
        raise TypeError(f"system is {system!r}; give an instance of a System, such as Bearing2D()")
    if system.group.dim > MAX_STATE_DIM:
        raise ValueError(
            f"system has dimension {system.group.dim}, over the limit of {MAX_STATE_DIM}; put independent parts "
            "on a batch axis"
        )
    system, own, state = at_some_moment(system, dtype), system.signature, system.origin.to(dtype)
    input, context = state.new_ones(own.input_dim), state.new_ones(own.context_dim)
    calls: dict[str, Any] = {
        "act": (lambda: system.act(system.group.identity(state.dtype, state.device), state), state.shape),
        "output": (lambda: system.output(state, context), (own.output_dim,)),
    }
    if system._discrete:
        calls["transition"] = (lambda: system.transition(state, input), state.shape)  # type: ignore[operator]
    elif type(system).lift is System.lift:
        calls["dynamics"] = (lambda: system.dynamics(state, input), state.shape)
    else:
        calls["lift"] = (lambda: system.lift(state, input), (system.group.dim,))
    return calls


def needs_float64(system: System) -> bool:
    """Whether the system holds float64 tensors and does not cast them, so that the filter has to follow."""
    single = _trials(system, torch.float32)
    if all(tensor.dtype != torch.float64 for tensor in (*system.parameters(), *system.buffers())):
        return False
    try:
        for call, _ in _trials(system).values():
            call()
        return any(
            call().dtype != torch.float32 and name in ("act", "dynamics", "transition")
            for name, (call, _) in single.items()
        )
    except RuntimeError:  # as a product of two dtypes raises; any other fault is met again in float64
        return True


def check_shapes(system: System) -> None:
    """Call the model once, so that a wrong shape is named here and not deep inside a traced step."""
    for message in misnamed(system):
        warnings.warn(message, stacklevel=3)
    for name, (call, shape) in _trials(system).items():
        if (found := tuple(call().shape)) != tuple(shape):
            raise ValueError(
                f"{type(system).__name__}.{name} gave shape {found}, but it must give {tuple(shape)}"
            )
    system._settle_sensors()


def _check_compiled_size(system: System) -> None:
    sensors, dim, outputs = len(system.signature.sensors), system.dim, system.signature.output_dim
    if sensors * dim**2 > MAX_COMPILED_SIZE:
        size, limit = f"{sensors} sensors times {dim}² entries of Σ", MAX_COMPILED_SIZE
    elif outputs > MAX_COMPILED_OUTPUTS:
        size, limit = f"an output of {outputs} numbers", MAX_COMPILED_OUTPUTS
    elif sensors * outputs**2 > MAX_COMPILED_NOISE:
        size, limit = f"{sensors} sensors times {outputs}² entries of S", MAX_COMPILED_NOISE
    else:
        return
    raise ValueError(
        f"{size} is over the limit of {limit:,} for compiling; join sensors that arrive together, put independent "
        "parts on a batch axis, or use backend='eager'"
    )


def _check_parts(model: Model) -> None:
    sampled = isinstance(model.integrator, Sampled)
    timed = (
        not sampled
        or model.integrator.max_step < math.inf
        or getattr(model.integrator, "covariance_step", False)
    )
    if model.system._discrete and (timed or model.delay):
        raise ValueError(
            "a DiscreteSystem takes one step for each row, so it can have no delay, and no integrator but "
            "Sampled(max_step=math.inf)"
        )
    if type(model.iterations) is not int or model.iterations < 1:
        raise ValueError(f"iterations is {model.iterations!r}; give 1, or more for an iterated update")
    if not sampled and any(sensor.copies > 1 for sensor in model.system.signature.sensors):
        raise ValueError("a sensor with copies acts at samples, so it needs integrator=Sampled()")
    if not sampled and (
        model.iterations > 1 or model.gain_correction or model.any_noise.initial_memory() is not None
    ):
        raise ValueError(
            "iterations, gain_correction and recurrent noise act at samples, so they need Sampled()"
        )
    if model.residual and (model.delay or (model.residual.output and model.equivariant_output)):
        raise ValueError(
            "delay and equivariant_output rest on the system's own model; leave them out, or residual"
        )


def check_settings(
    model: Model,
    overrides: Collection[str] | None = None,
    belief: Belief | None = None,
    smooth: bool = False,
    on_divergence: str = "raise",
) -> None:
    """`overrides` names the gains and signals given in a call, and is None at construction."""
    _choose("backend", model.backend, "auto", "eager", "fused", "compiled")
    _choose("interpolation", model.interpolation, "linear", "hold", "backward")
    _choose("on_divergence", on_divergence, "raise", "flag")
    if not isinstance(model.integrator, Sampled | Continuous):
        raise TypeError(f"integrator is {model.integrator!r}; give Sampled(...) or Continuous(...)")
    if isinstance(model.integrator, Continuous) and (model.reset or smooth):
        raise ValueError(
            f"{'reset' if model.reset else 'smooth'} acts at samples, so it needs integrator=Sampled()"
        )
    if isinstance(model.integrator, Continuous) and any(s.corrects for s in model.system.signature.sensors):
        raise ValueError("a sensor with corrects= acts at samples, so it needs integrator=Sampled()")
    if isinstance(model.integrator, Continuous) and (
        model.delay or starts_afresh(model.system) or model.any_frontend._supervises
    ):
        raise ValueError("a delay or a fresh start acts at samples, so it needs integrator=Sampled()")
    _check_parts(model)
    if model.delay and model.equivariant_output:
        raise ValueError("a delayed output is not equivariant; leave out delay or equivariant_output")
    if not isinstance(model.health, Health | None):
        raise TypeError(f"health is {model.health!r}; give Health(), or None")
    if model.gate is not None and not model.gate > 0:
        raise ValueError(f"gate is {model.gate}; give a positive number of standard deviations, or None")
    if model.patience and (model.gate is None or isinstance(model.integrator, Continuous)):
        raise ValueError("patience counts the samples that a gate refuses, so it needs gate= and Sampled()")
    if belief is not None and not isinstance(belief, Belief):
        raise TypeError(f"belief is a {type(belief).__name__}; give the .belief of an earlier estimate")
    if model.dtype not in (torch.float32, torch.float64):
        raise TypeError(
            f"the filter is {model.dtype}; keep it in float32 or float64, and use autocast around it"
        )
    if overrides is not None and model.backend != "eager" and isinstance(model.integrator, Sampled):
        _check_compiled_size(model.system)
    own = (model.output_gain is not None) + (model.output_covariance is not None)
    given = sum(name in ("output_gain", "output_covariance") for name in overrides or ())
    if own > 1 or given > 1:
        raise ValueError(
            "output_gain and output_covariance are both given; the output noise is one or the other"
        )
    if overrides is not None and not own + given and "accuracy" not in overrides:
        raise ValueError("give output_gain or output_covariance, to the filter or in the call")
