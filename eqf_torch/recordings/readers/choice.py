"""Which of several streams of one sensor is used."""

import re
from dataclasses import replace
from difflib import SequenceMatcher
from pathlib import Path

import numpy as np

from ..checks.units import gravity_share
from ..recording import RecordingError, warn
from ..resample import at_ticks, unit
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
        if "gyro" in found and sensor != "position":
            offers = _beside(found["gyro"], offers)
        if (stream := _best(path, offers, topics)) is not None:
            found[sensor] = stream
    topics.check(path)
    for sensor, given in (("gyro", options.gyro_unit), ("acc", options.acc_unit)):
        if given is not None:
            found[sensor] = replace(found[sensor], unit=[given_unit(sensor, given)], unknown="")
    for sensor, order in roles_given(options.columns).items():
        if sensor in found and is_axis_order(order) and not found[sensor].named:
            note = "" if sensor == "mag" else found[sensor].note  # which doubts its axes
            found[sensor] = replace(found[sensor].turned(order), note=note)
    for stream in found.values():
        if stream.note:
            warn(f"{stream.source}: ", stream.note)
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


def _beside(gyro: Stream, offers: list[Stream]) -> list[Stream]:
    """The sensors of one device belong together: in one file, and there under the most similar names."""
    own = [stream for stream in offers if stream.source == gyro.source]
    if not gyro.named:
        return own or offers
    likeness = [SequenceMatcher(None, gyro.axes[0], stream.axes[0]).ratio() - stream.doubt for stream in own]
    return [stream for stream, like in zip(own, likeness, strict=True) if like == max(likeness)] or offers


def _with_gravity(offers: list[Stream], gravities: list[Stream]) -> list[Stream]:
    """Phones log an accelerometer without gravity too, under much the same name; or only that, and gravity."""
    gravities = sorted((x for x in gravities if not np.isnan(x.values).all()), key=lambda x: x.doubt)
    if len(offers) + len(gravities) < 2:
        return offers
    readings = []
    for stream in offers:
        gravity = next((x for x in gravities if x.source == stream.source), next(iter(gravities), None))
        readings += [stream] if gravity is None else _with_and_without(stream, gravity)
    shares = [gravity_share(x.measured().values, x.size if x.unit else None) for x in readings]
    likely = [x for x, share in zip(readings, shares, strict=True) if share >= 0.6 * max(shares)]
    return [x for x in likely if not re.search("lin|free|user", x.axes[0].casefold())] or likely


def _with_and_without(acc: Stream, gravity: Stream) -> list[Stream]:
    """The accelerometer plus gravity; and as it is, if it points along gravity at all."""
    known = gravity.measured()
    pull = at_ticks(acc.ticks, known.ticks, known.values)
    if gravity.ticks is acc.ticks:
        pull = np.where(np.isnan(gravity.values), pull, gravity.values)
    scale = gravity.size / acc.size if gravity.unit and acc.unit else 1
    total = replace(acc, values=acc.values + pull * scale, doubt=acc.doubt + 150)
    along = abs(np.nansum(acc.values * unit(pull))) > 0.3 * np.nansum(np.linalg.norm(acc.values, axis=1))
    return [total, acc] if along else [total]
