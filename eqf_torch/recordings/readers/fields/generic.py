"""A run of any system from a bag or an autopilot's log, by the fields that ``columns`` names."""

import math
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import torch

from ... import limits
from ...recording import Recording, RecordingError, warn
from ...resample import seconds
from ...streams import Stream
from ...tables.columns import column, roles_given
from ..members import files_in, kind_of
from ..options import Options, as_list
from ..robots import READERS
from .catalogue import Catalogue
from .file import Later
from .reader import on_rows
from .readings import one_for_each_stamp
from .request import held_at, joined
from .source import about

_ROLES = ("input", "context", "output", "accuracy", "truth")
_LONGEST_WAIT = 3600 * 10**9  # nanoseconds from the last input to the first output; more means another clock
_UNUSED = ("aids", "topic", "gyro_unit", "acc_unit", "gnss_offset", "quaternion_order", "truth_frame")


def names_fields(path: Path, options: Options) -> bool:
    """Whether ``columns`` gives a system's own signals, and there are messages to take them from."""
    if not any(map(roles_given(options.columns).get, ("input", "output"))):
        return False
    paths = [path, *map(Path, as_list(options.also))]
    files = [file for one in paths for file in (files_in(one) if kind_of(one) == "folder" else [one])]
    return any(file.stat().st_size and kind_of(file) in READERS for file in files)


def read_fields(path: Path, options: Options) -> Recording:
    """A row for each distinct time. Inputs and context keep their last values, and outputs are on their own rows."""
    roles = {role: names for role, names in roles_given(options.columns).items() if names}
    time = roles.pop("time", None)
    _check(roles, options)
    with ExitStack() as stack:
        items = [name for names in roles.values() for name in names]
        catalogue = Catalogue(path, replace(options, columns=time and {"time": time}), items, stack)
        asked: dict[str, Later] = {}
        for role in (role for role in _ROLES if role in roles):
            with about(column(role, ",".join(roles[role]))):
                asked[role] = catalogue.fields(catalogue.items(roles[role]), [""] * len(roles[role]))
        catalogue.read()
        found = {role: _measured(role, roles[role], later) for role, later in asked.items()}
        return catalogue.named(_merged(path, found, options))


def _check(roles: dict[str, list[str]], options: Options) -> None:
    options.refuse(_UNUSED, "fields that are named as inputs and outputs")
    for role in roles.keys() - _ROLES:
        raise RecordingError(
            column(role), f" does not apply to a message's fields; there are {', '.join(_ROLES)}"
        )
    if "output" not in roles:
        raise RecordingError("name the measurements too, with ", column("output", "TOPIC.FIELD,..."))
    if "accuracy" in roles and len(roles["accuracy"]) not in (1, len(roles["output"])):
        counts = f"{len(roles['accuracy'])} fields for {len(roles['output'])} outputs"
        raise RecordingError(column("accuracy"), f" names {counts}; give one for each, or one for all")
    shape = options.truth_shape
    if shape is not None and "truth" in roles and math.prod(shape) != len(roles["truth"]):
        raise RecordingError(
            column("truth"), f" names {len(roles['truth'])} fields, unlike the shape {tuple(shape)}"
        )


def _measured(role: str, names: list[str], later: Later) -> list[Stream]:
    key = column(role, ",".join(names))
    with about(key):
        streams = [replace(x, values=np.where(np.isfinite(x.values), x.values, np.nan)) for x in later()]
        for name, stream in zip(names, streams, strict=True):
            if role != "accuracy" and np.isnan(stream.values).all():
                raise RecordingError(f"{name} has no values")
    if role == "accuracy":  # zero for none, so that an older one is not held
        return [replace(x, values=np.nan_to_num(x.values)) for x in streams]
    return [
        one_for_each_stamp(x.measured(), key) for x in ([joined(streams)] if role == "truth" else streams)
    ]


def _check_overlap(path: Path, known: list[Stream], outputs: list[Stream]) -> None:
    """Each output needs a reading once the inputs have begun. A command may be sent only once, and then stand."""
    for output in outputs:
        for one in known:
            if output.ticks[-1] < one.ticks[0] or output.ticks[0] > one.ticks[-1] + _LONGEST_WAIT:
                spans = (
                    f"{x.name} runs from {x.ticks[0] / 1e9:.3f} to {x.ticks[-1] / 1e9:.3f} s"
                    for x in (one, output)
                )
                raise RecordingError(f"{path}: the clocks do not overlap: {', and '.join(spans)}")


def _merged(path: Path, found: dict[str, list[Stream]], options: Options) -> Recording:
    known = [*found.get("input", ()), *found.get("context", ())]
    ticks = np.unique(np.concatenate([x.ticks for role in found.keys() - {"accuracy"} for x in found[role]]))
    start = max((x.ticks[0] for x in known), default=ticks[0])
    _check_overlap(path, known, found["output"])
    if start - ticks[0] > 1e9:
        warn(f"{path}: the first {(start - ticks[0]) / 1e9:.4g} s were dropped, as an input has no value yet")
    limits.check_span(path, (int(ticks[-1]) - int(start)) / 1e9)
    limits.check_size(path, len(ticks), sum(x.values.shape[1] for streams in found.values() for x in streams))
    kept, nothing = ticks >= start, np.empty((len(ticks), 0))
    rows = {
        role: np.hstack(
            [on_rows(ticks, x) if role in ("output", "truth") else held_at(ticks, x) for x in streams]
        )
        for role, streams in found.items()
    }
    if "accuracy" in rows:
        rows["accuracy"] = np.where(
            (rows["accuracy"] > 0) & ~np.isnan(rows["output"]), rows["accuracy"], np.nan
        )
    if "truth" in rows and options.truth_shape is not None:
        rows["truth"] = rows["truth"].reshape(-1, *options.truth_shape)
    rows |= {"inputs": rows.pop("input", nothing), "outputs": rows.pop("output")}
    tensors: dict[str, Any] = {name: torch.from_numpy(values[kept]) for name, values in rows.items()}
    return Recording(torch.from_numpy(seconds(ticks[kept])), **tensors, start_ns=int(start))
