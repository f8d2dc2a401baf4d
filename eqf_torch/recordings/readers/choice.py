"""Which of several streams of one sensor is used."""

from dataclasses import replace
from difflib import SequenceMatcher
from pathlib import Path

import numpy as np

from ..checks.units import gravity_share
from ..recording import RecordingError, warn
from ..resample import at_ticks
from ..streams import Stream
from ..tables.columns import column, is_axis_order, roles_given
from ..tables.units import given_unit
from .options import Options, Topics


def chosen(path: Path, streams: list[Stream], options: Options, topics: Topics) -> dict[str, Stream]:
    """One stream for each sensor, with the units and the axes that the user gave."""
    found: dict[str, Stream] = {}
    for sensor in ("gyro", "acc", *options.outputs, "quaternion", "scored"):
        offers = [stream for stream in streams if stream.sensor == sensor]
        offers = [stream for stream in offers if not np.isnan(stream.values).all()] or offers[:1]
        asked = topics.best({stream.name: 0 for stream in offers})
        offers = [stream for stream in offers if stream.name in asked]
        offers = [stream for stream in offers if stream.named] or offers
        if sensor == "acc":
            offers = _with_gravity(offers, [stream for stream in streams if stream.sensor == "gravity"])
        if "gyro" in found and sensor != "position":  # the sensors of one device belong together
            offers = [stream for stream in offers if stream.source == found["gyro"].source] or offers
            if (
                found["gyro"].named
                and len(offers) > 1
                and all(x.source == found["gyro"].source for x in offers)
            ):
                likeness = [
                    SequenceMatcher(None, found["gyro"].axes[0], x.axes[0]).ratio() - x.doubt for x in offers
                ]
                offers = [x for x, like in zip(offers, likeness, strict=True) if like == max(likeness)]
        if (stream := _best(path, offers, topics)) is not None:
            found[sensor] = stream
    topics.check(path)
    for sensor, unit in (("gyro", options.gyro_unit), ("acc", options.acc_unit)):
        if unit is not None:
            found[sensor] = replace(found[sensor], unit=[given_unit(sensor, unit)], unknown="")
    for sensor, order in roles_given(options.columns).items():
        if sensor in found and is_axis_order(order) and not found[sensor].named:
            found[sensor] = found[sensor].turned(order)
    for stream in found.values():
        if stream.note:
            warn(f"{stream.source}: {stream.note}")
    return found


def _best(path: Path, offers: list[Stream], topics: Topics) -> Stream | None:
    if not offers:
        return None
    sensor, doubts = offers[0].sensor, {}
    for stream in sorted(offers, key=lambda stream: -stream.doubt):
        doubts[stream.name] = stream.doubt
    name = next(iter(topics.pick(path, {sensor: doubts})), None)
    best = [stream for stream in offers if stream.name == name and stream.doubt == doubts[name]]
    if len(best) > 1 and best[0].source != best[1].source:
        raise RecordingError(f"{best[0].source} and {best[1].source} are both {name}; give one of them")
    if len(best) > 1:
        sets = [",".join(stream.axes) for stream in best]
        names = " and ".join(", ".join(map(repr, stream.axes)) for stream in best[:2])
        advice = "; choose one, as in ", column(sensor, sets[0])
        raise RecordingError(f"{best[0].source}: the columns {names} could both be {sensor}", *advice)
    return best[0] if best else None


def _with_gravity(offers: list[Stream], gravities: list[Stream]) -> list[Stream]:
    """Phones log an accelerometer without gravity too, under much the same name; or only that, and gravity."""
    if len(offers) + len(gravities) < 2:
        return offers
    sums = []
    for stream in offers:
        beside = [x for x in gravities if x.source == stream.source] or sorted(
            gravities, key=lambda x: x.doubt
        )
        if beside and len((gravity := beside[0].measured()).ticks):
            pull = (
                beside[0].values
                if beside[0].ticks is stream.ticks
                else at_ticks(stream.ticks, gravity.ticks, gravity.values)
            )
            scale = gravity.size / stream.size if gravity.unit and stream.unit else 1
            sums.append(replace(stream, values=stream.values + pull * scale, doubt=stream.doubt + 150))
    shares = [gravity_share(x.measured().values, x.size if x.unit else None) for x in (*offers, *sums)]
    # Gravity added to an accelerometer that has it would pass for nothing, so the sums need no other test.
    return [x for x, share in zip((*offers, *sums), shares, strict=True) if share >= 0.6 * max(shares)]
