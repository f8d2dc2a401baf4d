"""A run of any system from CSV, by numbered columns."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from numpy import ndarray

from ...recording import Recording, RecordingError, warn
from ...resample import held
from ...tables.columns import column
from ...tables.rows import Rows
from .log import Log

_ROLES = ("input", "context", "output", "accuracy", "truth", "origin", "scored")


def read_generic(log: Log, truth_shape: Sequence[int] | None) -> Recording:
    """Read the columns that ``write_csv`` writes, or those that the user named."""
    path = log.table.path
    groups = {role: log.columns.indexed(role) for role in _ROLES}
    if not groups["output"]:
        advice = "call them output_0, output_1, ... or pass ", column("output", "A,B")
        raise log.columns.missing("output columns", *advice)
    landmarks = list(groups["output"])
    for role, group in groups.items():
        expected = [None] if role in ("input", "context") else landmarks
        if group and (
            list(group) != expected
            or len(set(map(len, group.values()))) > 1
            or (None in group and len(group) > 1)
        ):
            form = f"{role}_K" if expected == [None] else f"{role}_LANDMARK_K, the same for every landmark"
            raise RecordingError(f"{path}: the {role} columns do not fit together; name them {form}")
    rows = log.read(list(dict.fromkeys(k for group in groups.values() for ks in group.values() for k in ks)))
    rows.values[:, [rows.columns.index(k) for k in log.columns.reversed if k in rows.columns]] *= -1
    ticks = log.ticks(rows)
    inputs, context = (groups[role].get(None, []) for role in ("input", "context"))
    start = _first_complete(rows, inputs + context)

    def gather(role: str, shape: Sequence[int] | None = None) -> Any:
        if not groups[role]:
            return None
        values = np.stack([rows.take(columns) for columns in groups[role].values()])
        if shape is not None:
            if math.prod(shape) != values.shape[-1]:
                raise RecordingError(
                    f"{path} has {values.shape[-1]} {role} columns, unlike the shape {tuple(shape)}"
                )
            values = values.reshape(*values.shape[:2], *shape)
        return values[0] if landmarks == [None] else values

    outputs, accuracy = gather("output"), gather("accuracy")
    if accuracy is not None:
        if accuracy.shape[-1] not in (1, outputs.shape[-1]):
            raise RecordingError(
                f"{path} has {accuracy.shape[-1]} accuracy columns for {outputs.shape[-1]} outputs; "
                "give one for each, or one for all"
            )
        for columns, measured in zip(groups["accuracy"].values(), groups["output"].values(), strict=True):
            used = np.isfinite(rows.take(measured))
            bad = (rows.take(columns) <= 0) & (used if len(columns) > 1 else used.any(axis=1, keepdims=True))
            rows.refuse(
                bad, columns, "an accuracy is a positive standard deviation; leave it empty if unknown"
            )
        accuracy = np.broadcast_to(np.where(accuracy > 0, accuracy, np.nan), outputs.shape).copy()
    origin, scored = gather("origin", truth_shape), gather("scored")
    if origin is not None:
        origin = origin[0] if landmarks == [None] else origin[:, 0]
        columns = [column for group in groups["origin"].values() for column in group]
        rows.refuse(np.isnan(origin).reshape(1, -1), columns, "the first row must hold the whole first guess")
    fields: dict[str, ndarray | None] = {
        "times": (ticks - ticks[start]) / 1e9,
        "inputs": held(rows.take(inputs)),
        "context": held(rows.take(context)) if context else None,
        "outputs": outputs,
        "accuracy": accuracy,
        "truth": gather("truth", truth_shape),
        "scored": None if scored is None else np.nan_to_num(scored[..., 0]) != 0,
        "origin": origin,
    }
    tensors: dict[str, Any] = {
        name: torch.from_numpy(np.ascontiguousarray(x)) for name, x in fields.items() if x is not None
    }
    labels: Any = None if landmarks == [None] else tuple(landmarks)
    whole = Recording(**tensors, start_ns=int(ticks[start]), labels=labels)
    return replace(whole[start:], origin=whole.origin)


def _first_complete(rows: Rows, columns: Sequence[int]) -> int:
    """The first row by which each of these columns has had a value. Nothing can be held before it."""
    known = ~np.isnan(rows.take(columns))
    if not known.any(axis=0).all():
        raise RecordingError(f"{rows.place(column=columns[known.any(axis=0).argmin()])} has no values")
    start = int(known.argmax(axis=0).max(initial=0))
    if start:
        place = rows.place(rows.lines[start])
        warn(f"{place}: the {start} row(s) above were dropped, as an input has no value yet")
    return start
