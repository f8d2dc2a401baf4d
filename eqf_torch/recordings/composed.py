"""Logs and arrays as the filter of a composed system takes them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..models import Composed, Navigator
from ..models.fusion import MOTION
from ..systems.earth import PLACES
from .journey import AIDS
from .navigation import navigation_signals
from .readers.fields import Source
from .readers.formats import read_recording
from .recording import Recording, RecordingError, warn


def read_log(path: str | Path, system: Composed, **options: Any) -> Recording:
    """What each component's `source` names in a log, whose frames give the system its lever arms and mountings.

    `options` are those of `read_recording`.
    """
    if isinstance(system, Navigator):
        return navigation_signals(read_recording(path, **{"aids": tuple(AIDS), **options}))
    return prepared(system, read_recording(path, sources=sources_of(system), **options))


def sources_of(system: Composed) -> tuple[Source | None, list[Source]]:
    sources = []
    for name, component in system.components.items():
        key = f"{name}.from" if name == MOTION else f"sensors.{name}.from"
        if (place := component.option("source")) is not None:
            listed = component.settings.get("accuracy")
            accuracy = (
                (listed,) if isinstance(listed, str) else tuple(listed) if isinstance(listed, list) else ()
            )
            place = place if isinstance(place, str) else tuple(place)
            sources.append(Source(name, key, place, component.quantity, component.source_size, accuracy))
        elif component.reads and not getattr(component, "optional", False):
            raise RecordingError(
                f"{key} is missing; name the topic, the columns or the fields that hold its readings"
            )
    return (sources[0], sources[1:]) if system.motion.reads else (None, sources)


def prepared(system: Composed, recording: Recording) -> Recording:
    """A recording of `sources_of` in the filter's layout. One that is in that already is left as it is."""
    if recording.frames is None:
        return recording
    frames = sorted(
        {
            "base_link",
            *system.frames,
            *(recording.tree or ()),
            *(x.name for x in recording.frames.values() if x.name),
        }
    )
    for name, sensor in system.sensors.items():
        if (frame := sensor.option("frame")) and frame.lstrip("/") not in (
            *frames,
            system.motion.option("frame"),
        ):
            raise RecordingError(
                f"sensors.{name}.frame is {frame}, but the log and the model's frames have only {', '.join(frames)}"
            )
    used = system.mount({name: frame.name for name, frame in recording.frames.items()}, recording.tree)
    if unused := sorted(system.frames.keys() - used - {"base_link"}):
        names = ", ".join(f"{name} in {frame.name}" for name, frame in recording.frames.items() if frame.name)
        warn(
            f"frames.{unused[0]} is not the frame of any sensor{f' (the log has {names})' * bool(names)}, so it does "
            f"nothing; give a sensor frame: {unused[0]}"
        )
    read = {name: sensor.source_size for name, sensor in system.sensors.items() if name in recording.frames}
    accuracy = recording.outputs * torch.nan if recording.accuracy is None else recording.accuracy
    values, reported = (
        dict(zip(read, x.split(list(read.values()), 1), strict=True)) for x in (recording.outputs, accuracy)
    )
    for name, sensor in system.sensors.items():
        # A noise that the user states goes before the log's own.
        if sensor.states_noise and not sensor.settings.get("accuracy"):
            reported.pop(name, None)
    outputs, stated = _laid_out(system, len(recording), values, reported)
    return replace(recording, outputs=outputs, accuracy=stated, frames=None)


def from_arrays(system: Composed, signals: Mapping[str, Sequence[Any]]) -> Recording:
    """Rows from the signals of "motion" and of each sensor by its name.

    Each is its times in seconds, its readings, and perhaps the standard deviation of each number of those. A fix is a
    latitude, a longitude and a height.
    """
    needed = {MOTION} if system.motion.reads else set()
    if wrong := (signals.keys() - system.sensors.keys() - needed) or (needed - signals.keys()):
        known = ", ".join([*needed, *system.sensors])
        raise ValueError(
            f"signals {'has' if wrong <= signals.keys() else 'lacks'} {min(wrong)!r}; the components are {known}"
        )
    arrays = {name: [np.asarray(x, dtype=float) for x in signal] for name, signal in signals.items()}
    times = np.unique(np.concatenate([own[0].reshape(-1) for own in arrays.values()]))
    rows: list[dict[str, Tensor]] = [{}, {}]
    for name, (stamps, *tables) in arrays.items():
        shape = (len(stamps), system.components[name].source_size)
        if stamps.ndim != 1 or not (np.diff(stamps) > 0).all() or not np.isfinite(stamps).all():
            raise ValueError(f"the times of {name} must be a vector of seconds that rise")
        if (
            len(tables) not in (1, 2)
            or tables[0].size != shape[0] * shape[1]
            or tables[0].shape[0] != shape[0]
        ):
            raise ValueError(
                f"{name} must be (times, readings) or (times, readings, deviations), with readings {shape}"
            )
        for table, found in zip(tables, rows, strict=False):
            found[name] = torch.full((len(times), shape[1]), torch.nan, dtype=torch.float64)
            table = table[:, None] if table.shape == shape[:1] else table
            found[name][np.searchsorted(times, stamps)] = torch.from_numpy(
                np.broadcast_to(table, shape).copy()
            )
    outputs, accuracy = _laid_out(system, len(times), *rows)
    return Recording(torch.from_numpy(times), rows[0].get(MOTION, outputs[:, :0]), outputs, accuracy=accuracy)


def _laid_out(
    system: Composed, length: int, values: Mapping[str, Tensor], reported: Mapping[str, Tensor]
) -> tuple[Tensor, Tensor | None]:
    width = sum(len(sensor.reads) for sensor in system.sensors.values())
    outputs, accuracy = torch.full((2, length, width), torch.nan, dtype=torch.float64)
    for given, table in ((values, outputs), (reported, accuracy)):
        for name, columns in system.by_sensor(table).items():
            if name in given:
                columns[:, : given[name].shape[1]] = given[name]
            if table is outputs and system.sensors[name].quantity == "fix":  # in two parts, for float32
                columns[:, 3:] = 0
                columns[:] = PLACES.project(columns)
    return outputs, None if accuracy.isnan().all() else accuracy
