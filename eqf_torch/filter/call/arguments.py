"""From the arguments of a call to the checked tensors that the time loop reads."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from ...scan import host
from ...symmetry.algebra import eye
from ...symmetry.moment import reads
from ..belief import Belief
from ..checks import align, as_tensor, broadcast, check_finite, leading_shape, refuse
from ..model import Model
from ..parts.gain import gain_sizes, in_order
from ..parts.integrators import Sampled
from .clock import Subdivision, fits, intervals, seconds, subdivide, take
from .overrides import read_override
from .signals import check_exposure, check_values

MAX_SAMPLES = 2_000_000_000
"""Sequences times samples in one call."""


@dataclass
class Call:
    """Every tensor has as many leading axes as `batch`, each of its size or 1."""

    batch: tuple[int, ...]
    times: Tensor
    rows: dict[str, Tensor]
    origin: Tensor | None
    initial_covariance: Tensor | None
    unused: Tensor | None
    """Which sequences have still had no sample, and so no time; None if all have."""
    grid: Subdivision | None = None


def read_call(
    model: Model, given: Mapping[str, Any], gains: Mapping[str, Any], belief: Belief | None
) -> Call:
    """Check the shapes and values of a call's arguments, and lay them out as rows of the time loop."""
    tensors, shapes = _signals(model, given)
    if belief is not None:
        shapes["belief"] = belief.batch
    batch, length = broadcast(shapes), tensors["times"].shape[-1]
    own_axes = {name: tensors[name].ndim - len(shapes[name]) for name in tensors}
    ranks = {}
    for name, value in gains.items():
        timed = name != "initial_covariance"
        value = in_order(name, value, model.system) if isinstance(value, Mapping) else value
        gain = as_tensor(name, value, model.wide_dtype, model.device)
        leading = (*batch, length) if timed else batch
        tensors[name], ranks[name] = read_override(name, gain, gain_sizes(model.system, name), leading)
        own_axes[name] = ranks[name] + timed
        shapes[name] = tensors[name].shape[: max(tensors[name].ndim - own_axes[name], 0)]
        axes = tensors[name].shape[: tensors[name].ndim - ranks[name]]
        if timed and axes and axes[-1] not in (1, length):
            raise ValueError(f"{name} has {axes[-1]} samples, but times has {length}")
    batch = broadcast(shapes)
    if torch.Size(batch).numel() * length > MAX_SAMPLES:
        raise ValueError(f"batch {batch} times {length} samples is over {MAX_SAMPLES:,}; run it in chunks")

    def aligned(name: str) -> Tensor:
        return align(tensors[name], own_axes[name], batch)

    valid = unused = None
    previous, fresh = (None, None) if belief is None else (belief.time, belief._unused)
    if "lengths" in tensors:
        lengths = aligned("lengths")[..., None]
        index = torch.arange(length, device=model.device)
        valid = index < lengths
        for name in tensors.keys() - {"lengths", "origin", "initial_covariance"}:
            tensors[name] = _hold_last(name, aligned(name), ranks.get(name, 0), lengths, index, belief)
        tensors["outputs"] = torch.where(valid[..., None], tensors["outputs"], torch.nan)
        if (belief is None or fresh is not None) and not lengths.all():
            unused = ~valid[..., 0] if fresh is None else ~valid[..., 0] & fresh
    check_values(model, tensors, ranks, aligned)

    reads_time = "time" in reads(model.system)
    labels = model.system._discrete and not reads_time and model.frontend is None
    steps, shortest, longest = intervals(tensors["times"], previous, fresh, labels)
    steps = align(steps, 1, batch)
    rows = {"interval": steps, "input": aligned("inputs"), "output": aligned("outputs")}
    rows |= {name: aligned(name) for name in ("context", "accuracy", *gains) if name in tensors}
    covariance = rows.pop("initial_covariance", None)
    if valid is not None:
        rows["valid"] = valid
    if reads_time:
        rows["time"] = seconds(aligned("times"), steps, model.dtype).to(model.wide_dtype)
    if not shortest:
        check_exposure(model, rows, belief is not None and fresh is None)
    if model.noise is not None:
        if belief is not None and model.noise.looks_along_time:
            warnings.warn(
                "the noise network looks along time, and a belief does not carry its memory, so these results "
                "differ from those of one call; filter the sequence whole, or keep the memory in a Frontend",
                stacklevel=2,
            )
        context = rows.get("context", rows["input"][..., :0])
        features = host.on_device(model.noise.features, rows["input"], rows["output"], context)
        if features is not None:
            check_finite("the noise model's features", features)
            rows["features"] = align(features, 2, batch)
    origin = aligned("origin") if "origin" in tensors else None
    call = Call(batch, aligned("times"), rows, origin, covariance, unused)
    if isinstance(model.integrator, Sampled) and not fits(longest, model.integrator.max_step):
        call.grid = subdivide(model.bridged(steps), model.integrator.max_step, torch.Size(batch).numel())
    if call.grid is not None:
        call.rows = _subdivided(model, rows, call.grid, belief)
    for name in call.rows.keys() & {"interval", "exposure"}:
        call.rows[name] = call.rows[name].to(model.wide_dtype)
    return call


def _signals(model: Model, given: Mapping[str, Any]) -> tuple[dict[str, Tensor], dict[str, Any]]:
    """The arguments other than gains as tensors, and the batch shape of each."""
    signature, device = model.signature, model.device
    tensors = {"times": as_tensor("times", given["times"], None, device)}
    if not tensors["times"].ndim or not (length := tensors["times"].shape[-1]):
        raise ValueError(
            f"times has shape {tuple(tensors['times'].shape)}, but it must be (*batch, T), T ≥ 1"
        )
    if (given["context"] is None) != (signature.context_dim == 0):
        state = "missing" if given["context"] is None else "given"
        raise ValueError(f"context is {state}, but this system has context_dim={signature.context_dim}")
    wanted = {
        "inputs": ((length, signature.input_dim), "a row of the system's inputs for each of the times"),
        "outputs": ((length, signature.output_dim), "a row of the system's outputs for each of the times"),
        "context": ((length, signature.context_dim), "a row of the system's context for each of the times"),
        "accuracy": ((length, signature.output_dim), "a standard deviation for each of the outputs"),
        "origin": (model.system.origin.shape, "a state of the system"),
    }
    if given["inputs"] is None:
        if signature.input_dim:
            raise ValueError(f"inputs is None, but this system has input_dim={signature.input_dim}")
        given = {**given, "inputs": torch.zeros(length, 0, device=device)}
    shapes = {"times": tuple(tensors["times"].shape[:-1])}
    for name, (trailing, meaning) in wanted.items():
        if given[name] is not None or name in ("inputs", "outputs"):
            tensors[name] = as_tensor(name, given[name], model.dtype, device)
            shapes[name] = leading_shape(name, tensors[name], trailing, meaning)
    if given["lengths"] is not None:
        lengths = torch.as_tensor(given["lengths"], device=device)  # often kept on the CPU
        if lengths.is_floating_point() or lengths.dtype == torch.bool:
            raise TypeError(
                f"lengths is {lengths.dtype}; give the number of samples in each sequence as integers"
            )
        refuse("lengths", lengths, (lengths < 0) | (lengths > length), f"it must be from 0 to T = {length}")
        tensors["lengths"], shapes["lengths"] = lengths.long(), tuple(lengths.shape)
    return tensors, shapes


def _hold_last(
    name: str, values: Tensor, rank: int, lengths: Tensor, index: Tensor, belief: Belief | None
) -> Tensor:
    """Repeat the last real sample over the padding, so that nothing there can reach a value or a gradient."""
    held = take(values, torch.minimum(index, (lengths - 1).clamp(min=0)))
    if lengths.all():
        return held
    filler = eye(values.shape[-1], values) if rank == 2 else values.new_ones(())
    if name == "times":
        filler = values.new_zeros(()) if belief is None else belief.time[..., None]
        if filler.is_floating_point() != values.is_floating_point():
            filler = filler.to(values.dtype)
    return torch.where(lengths.reshape(*lengths.shape, *[1] * (held.ndim - lengths.ndim)) > 0, held, filler)


def _subdivided(
    model: Model, rows: Mapping[str, Tensor], grid: Subdivision, belief: Belief | None
) -> dict[str, Tensor]:
    """The rows with unmeasured ones added inside long intervals."""
    new = {name: take(values, grid.source) for name, values in rows.items()}
    before, valid = take(rows["input"], (grid.source - 1).clamp(min=0)), grid.remaining >= 0
    if belief is not None:
        before = torch.where(grid.source[..., None] == 0, belief.last_input[..., None, :], before)
    new = piece(model, new, before, grid.remaining, grid.pieces)
    if not valid.all():
        new["valid"] = valid & new["valid"] if "valid" in new else valid
    return new


def piece(
    model: Model, sample: Mapping[str, Tensor], last_input: Tensor, remaining: Tensor, pieces: Tensor
) -> dict[str, Tensor]:
    """The row for one of the equal `pieces` of a sample's interval, with `remaining` more to come after it.

    Exported code traces this, so it does not branch on a value.
    """
    row, real, whole = dict(sample), remaining == 0, sample["interval"]
    row["interval"] = torch.where(remaining >= 0, model.bridged(whole) / pieces, 0)
    # A sample's density counts for its whole interval. Sensors that a frontend makes are read at every piece.
    if model.signature.sensors == model.system.signature.sensors:
        row["exposure"] = torch.where(real, whole, row["interval"])
    row["output"] = torch.where(real[..., None], row["output"], torch.nan)
    if "time" in row:
        row["time"] = row["time"] - remaining * row["interval"]
    if model.holds_inputs:
        row["input"] = torch.where(real[..., None], row["input"], torch.nan)
    elif model.interpolation != "backward":
        share = remaining.clamp(min=0) / pieces if model.interpolation == "linear" else remaining > 0
        row["input"] = row["input"] + share[..., None].to(last_input.dtype) * (last_input - row["input"])
    return row
