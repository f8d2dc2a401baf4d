"""The belief that a call starts from."""

from functools import partial

import torch
from torch import Tensor

from ...scan import Tensors
from ...symmetry import System
from ...symmetry.algebra import block_diagonal, diagonal_blocks
from ..belief import Belief
from ..checks import align, refuse
from ..mapping import Map
from ..maths.covariance import as_matrix
from ..model import Model
from ..parts.integrators import Continuous
from ..parts.origin import FirstMeasurement, LearnedOrigin
from ..values import Carry, named
from .arguments import Call


def first_belief(model: Model, call: Call) -> tuple[Tensors, Tensors]:
    """The loop's carry and constants before any sample."""
    system, batch = model.system, call.batch
    waiting = call.origin is None and isinstance(model.origin, FirstMeasurement)
    belief = Carry(**{name: align(x, x.ndim, batch) for name, x in named(_blank(model, waiting)).items()})

    guess = call.origin
    if guess is None:
        if model.origin is None:
            raise ValueError(
                "origin is missing: give the first estimate as origin= in the call, or build the filter with "
                "origin=LearnedOrigin(...) or origin=FirstMeasurement(...)"
            )
        point = model.origin(system) if isinstance(model.origin, LearnedOrigin) else system.origin
        guess = align(point.to(model.dtype), point.ndim, batch)
    origin, observer = guess, belief.observer
    stray: Tensor | None
    if type(system).anchor is not System.anchor:
        anchored = Map(partial(_anchored, system), system)(tuple(guess.shape[: len(batch)]), guess=guess)
        origin, observer, stray = anchored["origin"], anchored["observer"], anchored["stray"]
    else:
        stray = system.strays(guess.detach())
    if stray is not None:
        refuse("origin", guess, stray, "it is not a state of the system; is its rotation normalised?")

    def initial(gain: Tensor) -> Tensor:
        covariance = as_matrix(gain.to(model.wide_dtype), system.dim)
        if waiting and system.parts > 1:  # a part that has not started must not be corrected through another
            return block_diagonal(diagonal_blocks(covariance, system.parts))
        return covariance

    if call.initial_covariance is None:
        covariance = align(initial(model.initial_covariance.precise()), 2, batch)
    else:
        each = Map(lambda one: {"matrix": initial(one["gain"])}, system)
        covariance = each(tuple(call.initial_covariance.shape[: len(batch)]), gain=call.initial_covariance)[
            "matrix"
        ]
    return belief._replace(observer=observer, covariance=covariance, origin=origin).to_loop()


def _anchored(system: System, one: Tensors) -> Tensors:
    """The origin and observer for a guess, and whether that observer lies off the group."""
    group, (origin, observer) = system.group, system.anchor(one["guess"])
    miss = group.compose(observer, group.inverse(observer)) - group.identity(observer.dtype, observer.device)
    stray = miss.abs().amax() > 0.05 * observer.abs().amax().clamp(min=1)
    return {"origin": origin, "observer": observer, "stray": stray}


def _blank(model: Model, waiting: bool) -> Carry:
    """A belief of the right shapes for one sequence."""
    system, own = model.system, model.system.signature
    identity = system.group.identity(model.dtype, model.device)
    zeros, covariance = identity.new_zeros, identity.new_zeros(system.dim, system.dim, dtype=model.wide_dtype)
    belief = Carry(identity, covariance, zeros(system.origin.shape), zeros(own.input_dim), zeros(3))
    if waiting:
        refusals = zeros(system.parts) if model.patience else None
        belief = belief._replace(started=zeros(system.parts, dtype=torch.bool), refusals=refusals)
    if model.frontend is not None:
        memory = model.frontend.initial_memory().to(identity)
        belief = belief._replace(memory=memory, raw_input=zeros(model.signature.input_dim))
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
    expected = {
        name: (value.shape, value.dtype) for name, value in _blank(model, waiting).to_loop()[0].items()
    }
    found = {name: (value.shape[axes:], value.dtype) for name, value in belief._carry.items()}
    if found != expected:
        raise ValueError("belief comes from a filter with another system, dtype, frontend or integrator")
    carry, constants = (
        {name: align(value, value.ndim - axes, call.batch) for name, value in part.items()}
        for part in (belief._carry, belief._constants)
    )
    return carry, constants
