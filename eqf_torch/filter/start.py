"""The belief that a call starts from."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import torch
from torch import Tensor

from ..symmetry import System
from ..symmetry.algebra import block_diagonal, diagonal_blocks
from .arguments import Call, align
from .checks import refuse
from .covariance import as_matrix, pack
from .estimate import Belief
from .integrators import Continuous
from .mapping import Map, Tensors
from .origin import FirstMeasurement, LearnedOrigin

if TYPE_CHECKING:
    from .layer import EqF


def first_belief(layer: EqF, call: Call) -> tuple[Tensors, Tensors]:
    """The loop's carry and constants before any sample."""
    system, batch = layer.system, call.batch
    waiting = call.origin is None and isinstance(layer.origin, FirstMeasurement)
    carry = {name: align(value, value.ndim, batch) for name, value in _blank(layer, waiting).items()}

    guess = call.origin
    if guess is None:
        if layer.origin is None:
            raise ValueError(
                "origin is missing: give the first estimate as origin= in the call, or build the filter with "
                "origin=LearnedOrigin(...) or origin=FirstMeasurement(...)"
            )
        point = layer.origin(system) if isinstance(layer.origin, LearnedOrigin) else system.origin
        guess = align(point.to(layer.dtype), point.ndim, batch)
    origin = guess
    stray: Tensor | None
    if type(system).anchor is not System.anchor:
        anchored = Map(partial(_anchored, system), system)(tuple(guess.shape[: len(batch)]), guess=guess)
        origin, carry["observer"], stray = anchored["origin"], anchored["observer"], anchored["stray"]
    else:
        stray = system.strays(guess.detach())
    if stray is not None:
        refuse("origin", guess, stray, "it is not a state of the system; is its rotation normalised?")

    def packed(gain: Tensor) -> Tensor:
        covariance = as_matrix(gain.to(layer.wide_dtype), system.dim)
        if waiting and system.parts > 1:  # a part that has not started must not be corrected through another
            covariance = block_diagonal(diagonal_blocks(covariance, system.parts))
        return pack(covariance)

    if call.initial_covariance is None:
        carry["covariance"] = align(packed(layer.initial_covariance.precise()), 1, batch)
    else:
        each = Map(lambda one: {"packed": packed(one["gain"])}, system)
        sizes = tuple(call.initial_covariance.shape[: len(batch)])
        carry["covariance"] = each(sizes, gain=call.initial_covariance)["packed"]
    return (carry | {"origin": origin}, {}) if waiting else (carry, {"origin": origin})


def _anchored(system: System, one: Tensors) -> Tensors:
    """The origin and observer for a guess, and whether that observer lies off the group."""
    group, (origin, observer) = system.group, system.anchor(one["guess"])
    miss = group.compose(observer, group.inverse(observer)) - group.identity(observer.dtype, observer.device)
    stray = miss.abs().amax() > 0.05 * observer.abs().amax().clamp(min=1)
    return {"origin": origin, "observer": observer, "stray": stray}


def _blank(layer: EqF, waiting: bool) -> dict[str, Tensor]:
    """What is carried for one sequence, apart from Σ and the origin."""
    system, own = layer.system, layer.system.signature
    identity = system.group.identity(layer.dtype, layer.device)
    carry = {
        "observer": identity,
        "input": identity.new_zeros(own.input_dim),
        "faults": identity.new_zeros(3),
    }
    if waiting:
        carry["started"] = identity.new_zeros(system.parts, dtype=torch.bool)
        if getattr(layer.origin, "patience", None):
            carry["refusals"] = identity.new_zeros(system.parts)
    if layer.frontend is not None:
        carry["memory"] = layer.frontend.initial_memory().to(identity)
        carry["raw_input"] = identity.new_zeros(layer.signature.input_dim)
    if isinstance(layer.integrator, Continuous):
        carry["output"], carry["context"] = (
            identity.new_zeros(own.output_dim),
            identity.new_zeros(own.context_dim),
        )
        carry["measured"] = identity.new_zeros(len(own.sensors), dtype=torch.bool)
    return carry


def resume(layer: EqF, call: Call, belief: Belief) -> tuple[Tensors, Tensors]:
    """The loop's carry and constants from an earlier call."""
    if call.origin is not None or call.initial_covariance is not None:
        raise ValueError("belief already holds the origin and Σ; leave out origin= and initial_covariance=")
    axes, dim = len(belief.batch), layer.system.dim
    waiting = "started" in belief._carry and isinstance(layer.origin, FirstMeasurement)
    expected = {name: (value.shape, value.dtype) for name, value in _blank(layer, waiting).items()}
    expected["covariance"] = (torch.Size([dim * (dim + 1) // 2]), layer.wide_dtype)
    found = {
        name: (value.shape[axes:], value.dtype) for name, value in belief._carry.items() if name != "origin"
    }
    if found != expected:
        raise ValueError("belief comes from a filter with another system, dtype, frontend or integrator")
    carry, constants = (
        {name: align(value, value.ndim - axes, call.batch) for name, value in part.items()}
        for part in (belief._carry, belief._constants)
    )
    return carry, constants
