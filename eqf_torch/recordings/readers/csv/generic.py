"""A run of any system from CSV, by numbered columns."""

import math
from collections.abc import Sequence

import numpy as np
from numpy import ndarray

from ...recording import Recording, RecordingError
from ...resample import held
from ...tables.columns import column
from .log import Log


def read_generic(log: Log, truth_shape: Sequence[int] | None) -> Recording:
    """Read the columns that ``write_csv`` writes, or those that the user named."""
    path = log.table.path
    groups = {
        role: log.columns.indexed(role)
        for role in ("input", "context", "output", "truth", "origin", "scored")
    }
    if not groups["output"]:
        raise log.columns.missing(
            "output columns", "call them output_0, output_1, ... or pass ", column("output", "A,B")
        )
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
    rows, ticks = log.read([k for group in groups.values() for ks in group.values() for k in ks], imu=False)
    inputs, context = (groups[role].get(None, []) for role in ("input", "context"))
    start = log.first_complete(rows, inputs + context)

    def gather(role: str, shape: Sequence[int] | None = None) -> ndarray | None:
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

    origin, scored = gather("origin", truth_shape), gather("scored")
    if origin is not None:
        origin = origin[0] if landmarks == [None] else origin[:, 0]
        columns = [column for group in groups["origin"].values() for column in group]
        rows.refuse(np.isnan(origin).reshape(1, -1), columns, "the first row must hold the whole first guess")
    fields = {
        "inputs": held(rows.take(inputs)),
        "context": held(rows.take(context)) if context else None,
        "outputs": gather("output"),
        "truth": gather("truth", truth_shape),
        "scored": None if scored is None else np.nan_to_num(scored[..., 0]) != 0,
        "origin": origin,
    }
    return log.recording(ticks, start, fields, labels=None if landmarks == [None] else tuple(landmarks))
