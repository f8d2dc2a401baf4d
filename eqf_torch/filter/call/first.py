"""The belief that a call starts from."""

from functools import partial

import torch
from torch import Tensor
from torch.nn.functional import pad

from ...scan import Tensors
from ...symmetry import System
from ...symmetry.algebra import block_diagonal, diagonal_blocks
from ..belief import Belief
from ..checks import align, refuse
from ..mapping import Map
from ..maths.covariance import CERTAIN, as_matrix
from ..model import Model
from ..parts.integrators import Continuous
from ..parts.origin import FirstMeasurement, LearnedOrigin
from ..values import Carry
from .arguments import Call
from .review import DOUBTS


def first_belief(model: Model, call: Call) -> tuple[Tensors, Tensors]:
    """The loop's carry and constants before any sample."""
    system, batch = model.system, call.batch
    belief, stray = first_carry(model, call.origin, batch)
    if stray is not None:
        guess = belief.origin if call.origin is None else call.origin
        refuse("origin", guess, stray, _why_stray(guess))
    if (gain := call.initial_covariance) is not None:
        each = Map(lambda one: {"matrix": _initial(model, one["gain"], belief.started is not None)}, system)
        belief = belief._replace(covariance=each(tuple(gain.shape[: len(batch)]), gain=gain)["matrix"])
    return belief.to_loop()


def _why_stray(guess: Tensor) -> str:
    spacing = torch.finfo(guess.dtype).eps * float(guess.detach().abs().max())
    if spacing < 1e-3:
        return "it is not a state of the system; is its rotation normalised?"
    return (
        f"this far out {str(guess.dtype).removeprefix('torch.')} resolves only about {spacing:.1g}; call .double() on "
        "the filter, or give positions relative to a nearby point"
    )


def first_carry(
    model: Model, guess: Tensor | None, batch: tuple[int, ...] = ()
) -> tuple[Carry, Tensor | None]:
    """The belief at a guess, or at the filter's own origin, and where that is plainly no state of the system.

    Exported code traces this, so it does not branch on a value.
    """
    system, waiting = model.system, guess is None and isinstance(model.origin, FirstMeasurement)
    if guess is None:
        point = model.origin(system) if isinstance(model.origin, LearnedOrigin) else system.origin
        guess = align(point.to(model.dtype), point.ndim, batch)
    covariance = align(_initial(model, model.initial_covariance.precise(), waiting), 2, batch)
    belief = _blank(model, waiting, covariance, guess, (1,) * len(batch))
    if type(system).anchor is System.anchor:
        return belief, system.strays(guess.detach())
    anchor = partial(_anchored, system)
    found = (
        Map(anchor, system)(tuple(guess.shape[: len(batch)]), guess=guess)
        if batch
        else anchor({"guess": guess})
    )
    return belief._replace(origin=found["origin"], observer=found["observer"]), found["stray"]


def _initial(model: Model, gain: Tensor, waiting: bool) -> Tensor:
    """Σ₀. A copy that has not started must not be corrected through another."""
    gain, dim, parts = gain.to(model.wide_dtype), model.system.dim, model.system.parts
    if gain.ndim < 2:
        return as_matrix(gain + CERTAIN, dim)
    covariance = as_matrix(gain, dim)
    covariance = covariance.add(torch.diag(covariance.detach().diagonal() == 0), alpha=CERTAIN)
    return block_diagonal(diagonal_blocks(covariance, parts)) if waiting and parts > 1 else covariance


def _anchored(system: System, one: Tensors) -> Tensors:
    """The origin and observer for a guess, and whether that observer lies off the group."""
    group, (origin, observer) = system.group, system.anchor(one["guess"])
    miss = group.compose(observer, group.inverse(observer)) - group.identity(observer.dtype, observer.device)
    stray = miss.abs().amax() > 0.05 * observer.abs().amax().clamp(min=1)
    return {"origin": origin, "observer": observer, "stray": stray}


def _blank(
    model: Model, waiting: bool, covariance: Tensor, origin: Tensor, ones: tuple[int, ...] = ()
) -> Carry:
    """A belief with all that the filter carries, after these batch axes."""
    system, own = model.system, model.system.signature
    identity = align(system.group.identity(model.dtype, model.device), 1, ones)

    def zeros(*shape: int, dtype: torch.dtype = model.dtype) -> Tensor:
        return identity.new_zeros((*ones, *shape), dtype=dtype)

    belief = Carry(identity, covariance, origin, zeros(own.input_dim), zeros(1 + len(DOUBTS)))
    if waiting:
        refusals = zeros(system.parts) if model.patience else None
        belief = belief._replace(started=zeros(system.parts, dtype=torch.bool), refusals=refusals)
    if model.frontend is not None:
        memory = model.frontend.initial_memory().to(identity)
        belief = belief._replace(
            memory=align(memory, memory.ndim, ones), raw_input=zeros(model.signature.input_dim)
        )
    if model.delay is not None:
        belief = belief._replace(lag=zeros(len(model.delay.change), own.input_dim + 1))
    if model.health is not None:
        memory = model.health.first_memory(own, model.signature.input_dim, model.dtype).to(identity)
        belief = belief._replace(health=align(memory, 1, ones))
    if getattr(model.integrator, "covariance_step", 0):
        belief = belief._replace(pending=zeros(1 + own.input_dim))
    if system._discrete:
        belief = belief._replace(begun=zeros(dtype=torch.bool))
    if (remembered := model.any_noise.initial_memory()) is not None:
        belief = belief._replace(noise_memory=align(remembered.to(identity), 1, ones))
    if model.gain_correction is not None:
        belief = belief._replace(gain_memory=zeros(model.gain_correction.memory_size))
    if isinstance(model.integrator, Continuous):
        measured = zeros(len(own.sensors), dtype=torch.bool)
        belief = belief._replace(
            output=zeros(own.output_dim), measured=measured, context=zeros(own.context_dim)
        )
    return belief


def resume(model: Model, call: Call, belief: Belief) -> tuple[Tensors, Tensors]:
    """The loop's carry and constants from an earlier call."""
    if call.origin is not None or call.initial_covariance is not None:
        raise ValueError("belief already holds the origin and Σ; leave out origin= and initial_covariance=")
    axes = len(belief.batch)
    waiting = "started" in belief._carry and isinstance(model.origin, FirstMeasurement)
    origin, dim = model.system.origin.to(model.dtype), model.system.dim
    blank = _blank(model, waiting, origin.new_zeros(dim, dim, dtype=model.wide_dtype), origin).to_loop()[0]
    expected = {name: (value.shape, value.dtype) for name, value in blank.items()}
    # A call hands on only the first kind of fault, and a stored belief may count fewer kinds.
    carried = {**belief._carry, "faults": pad(belief._carry["faults"][..., :1], (0, len(DOUBTS)))}
    if "health" not in blank:  # a monitor may be added or taken away between calls
        carried.pop("health", None)
    elif "health" not in carried:
        carried["health"] = align(blank["health"], 1, belief.batch)
    found = {name: (value.shape[axes:], value.dtype) for name, value in carried.items()}
    if found != expected:
        raise ValueError("belief comes from a filter with another system, dtype, frontend or integrator")
    carry, constants = (
        {name: align(value, value.ndim - axes, call.batch) for name, value in part.items()}
        for part in (carried, belief._constants)
    )
    return carry, constants
