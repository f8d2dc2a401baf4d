"""Shaping a recording for the filter of ``eqf-run``, and running it a chunk at a time."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import torch
from torch import Tensor

from ...errors import Message
from ...filter import DivergenceError, EqF, Estimate
from ...filter.maths.sensors import measured_sensors
from ...pipeline import Pipeline, filter_of
from ...pipeline.probes import unstreamed
from ...recordings import Recording
from ...recordings.copies import called_by, with_copies
from ...reports import Reporter, Table

_CHUNK_VALUES = 2_000_000  # entries of Σ in one chunk
_SMOOTHED_VALUES = 300_000_000  # entries of Σ that the smoother may hold


def shaped(recording: Recording, model: EqF | Pipeline, origin: Sequence[float] | None) -> Recording:
    """The recording with the shapes that the filter takes, its landmarks still on a leading axis."""
    layer = filter_of(model)
    system, wanted = layer.system, layer.signature
    shape = system.origin.shape[system.parts > 1 :]
    if system.parts > 1 and not recording.copies:
        recording = _as_copies(recording, wanted.output_dim // system.parts, shape.numel())
    context = 0 if recording.context is None else recording.context.shape[-1]
    found = (recording.inputs.shape[-1], recording.outputs.shape[-1], context)
    needed = (wanted.input_dim, wanted.output_dim // system.parts, wanted.context_dim)
    if found != needed and model is layer:  # a pipeline's call checks them
        raise ValueError(
            f"{recording.sources[0]} has {_sizes(*found)}, but this filter of "
            f"{type(getattr(system, 'part', system)).__name__} takes {_sizes(*needed)}; is it the right filter?"
        )

    sensors = wanted.sensors[: len(wanted.sensors) // system.parts]
    readings = recording.outputs.split([x.dim for x in sensors], -1) if found[1] == needed[1] else ()
    for sensor, values in zip(sensors, readings, strict=False):
        if values.isfinite().any() and not measured_sensors(values, [sensor]).any():
            raise ValueError(
                f"no row of {recording.sources[0]} has all {sensor.dim} outputs of the sensor {sensor.name!r}, so none "
                "could be used; they must share their stamps"
            )

    # The filter's own origin was learned with its gains, so it goes before a first guess in the file.
    guess = recording.origin if layer.origin is None else None
    if origin is not None:
        guess = torch.tensor(origin, dtype=torch.float64)
    elif guess is None and layer.origin is None:
        warnings.warn(
            "neither the filter nor the file holds a first estimate, so it is the system's origin; pass --origin, "
            "or add origin_K columns",
            stacklevel=1,
        )
        guess = system.origin.reshape(-1, *shape)[0]
    if guess is not None:
        guess = system.state_from(guess)
        if guess.numel() not in (shape.numel(), shape.numel() * sum(recording.copies)) or not guess.numel():
            raise ValueError(f"the origin has {guess.numel()} numbers, but a state has {shape.numel()}")
        guess = (
            guess.reshape(-1, *shape)
            .expand(sum(recording.copies) or 1, *shape)
            .reshape(*recording.copies, *shape)
        )
    truth = recording.truth
    if truth is not None and truth.shape[recording.outputs.ndim - 1 :].numel() == shape.numel():
        truth = truth.reshape(*recording.outputs.shape[:-1], *shape)
    recording = replace(recording, origin=guess, truth=truth)
    return _sighted(recording, system.parts) if sum(recording.copies) > system.parts > 1 else recording


def _sizes(inputs: int, outputs: int, context: int) -> str:
    return f"{inputs} inputs and {outputs} outputs" + (f" with {context} of context" if context else "")


def _as_copies(recording: Recording, outputs: int, state: int) -> Recording:
    """Columns that hold the landmarks one after another, split up."""
    count, rest = divmod(recording.outputs.shape[-1], outputs)
    if rest or (recording.truth is not None and recording.truth[0].numel() != count * state):
        return recording

    def split(values: Tensor) -> Tensor:
        return values.reshape(len(recording), count, -1).transpose(0, 1)

    scored = None if recording.scored is None else recording.scored.expand(count, -1)
    return with_copies(recording, split, scored=scored, origin=recording.origin)


def _sighted(recording: Recording, room: int) -> Recording:
    """Without the landmarks that are never seen, to fit a joint filter."""
    keep = recording.outputs.isfinite().flatten(1).any(1).nonzero()[:, 0]
    if len(keep) > room:
        raise ValueError(
            f"{recording.sources[0]} has sightings of {len(keep)} landmarks, but this joint filter holds {room}; "
            "train one with more copies"
        )
    labels = recording.labels or range(len(recording.outputs))
    return with_copies(recording, lambda values: values[keep], labels=tuple(labels[k] for k in keep))


def filter_in_chunks(
    model: EqF | Pipeline,
    recording: Recording,
    *,
    smooth: bool,
    keep: Sequence[str] = Reporter.keep,
    first: Mapping[str, Tensor] | None = None,
) -> Iterator[tuple[Recording, Estimate]]:
    """Each stretch of the recording with its estimate. Smoothing and recurrent noise need it whole.

    `first` has arguments for the first call alone.
    """
    layer, system = filter_of(model), model.system
    values = system.dim**2 * (1 if system.parts > 1 else sum(recording.copies) or 1)
    if smooth and len(recording) * values > _SMOOTHED_VALUES:
        raise ValueError(
            f"--smooth takes up to {_SMOOTHED_VALUES // values:,} samples with this filter, "
            f"and there are {len(recording):,}; split the recording"
        )
    whole = smooth or (layer.noise is not None and layer.noise.looks_along_time)
    if isinstance(model, Pipeline):
        whole = whole or bool(unstreamed(model))
        values = max(values, sum(x[0].numel() for x in (recording.signals or {}).values()) // 8)
    length = len(recording) if whole else max(_CHUNK_VALUES // values, 1)
    belief = None
    for start in range(0, len(recording), length):
        chunk = recording[start : start + length]
        call = called_by(chunk, system)
        raw = {"signals": {k: x[(None,) * len(call.copies)] for k, x in (call.signals or {}).items()}}
        try:
            with torch.no_grad():
                estimate = model(
                    call.times,
                    call.inputs,
                    call.outputs,
                    belief=belief,
                    context=call.context,
                    accuracy=call.accuracy,
                    smooth=smooth,
                    keep=keep,
                    **{"origin": call.origin, **(first if first and not start else {})},
                    **({} if model is layer else raw),
                )
        except (DivergenceError, ValueError) as error:
            where = f", counting samples from {start:,}" if start else ""
            raise ValueError(Message(f"{recording.sources[0]}{where}: ", error)) from error
        belief = estimate.belief
        yield chunk, estimate


def with_result(table: Table, chunk: Recording, estimate: Estimate) -> Table:
    """With the columns after_0, after_1, ... for what a pipeline's last network gave."""
    if (result := getattr(estimate, "after", None)) is None:
        return table
    if chunk.copies or len(table.ticks) != len(chunk):
        warnings.warn(
            "the table has no row for each sample, so the result of `after` is left out", stacklevel=1
        )
        return table
    columns = {f"after_{k}": x for k, x in enumerate(result.reshape(len(chunk), -1).double().numpy().T)}
    last = {name: x for name, x in table.columns.items() if name == "trusted"}
    return table._replace(columns={k: x for k, x in table.columns.items() if k not in last} | columns | last)
