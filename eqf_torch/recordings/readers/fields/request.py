"""From a source to its stream: a topic of a known type, or a list of fields."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy import ndarray

from ...frames import yaw
from ...recording import RecordingError, warn
from ...streams import Stream
from ..robots.messages import DECODERS
from .catalogue import Catalogue, Item
from .file import Later
from .readings import no_readings, unit_quaternions
from .source import Source


class Request:
    """Asks the catalogue for a source. Once that has read its files, ``streams`` has the answer."""

    def __init__(self, catalogue: Catalogue, source: Source) -> None:
        self.source, self._catalogue, self._turned = source, catalogue, False
        names, accuracy = source.items, [str(name) for name in source.accuracy]
        if source.quantity == "tracks" and accuracy:
            raise RecordingError(
                "a camera takes no accuracy; give tracks.csv a column of standard deviations"
            )
        self._entries = source.deviations() if accuracy else []
        kinds = [self._accuracy_kind(index) for index in range(len(accuracy))]
        topic = catalogue.topic(names[0]) if isinstance(source.place, str) else None
        self._whole = self._topic(topic) if topic else None
        if topic and self._whole:
            self.item = topic
            self._listed = catalogue.fields(catalogue.items(accuracy), kinds)
            return
        if source.quantity == "tracks":
            raise self._no_camera()
        if len(names) != source.size:
            if isinstance(source.place, str):
                catalogue.items(names)  # which lists the topics, if it is not a field either
            plural = "s" * (len(names) != 1)
            raise RecordingError(
                f"it names {len(names)} number{plural} and needs {source.size}; ", self._choice(names)
            )
        items = catalogue.items([*names, *accuracy])
        self.item = items[0]
        self._listed = catalogue.fields(items, [*source.kinds, *kinds])

    def streams(self) -> list[Stream]:
        """One stream in SI; or for an IMU, the gyroscope and the accelerometer with their units as stated."""
        source, listed = self.source, self._listed()
        found = self._whole() if self._whole else listed[: source.size]
        if source.quantity == "imu":
            return _imu(found, source.items)
        if not found:
            raise no_readings(self.item.topic, self.item.file.source)
        if found[0].note:
            warn(f"{found[0].source}: {found[0].note}")
        stream = found[0] if len(found) == 1 else joined(found)
        stream = replace(stream, values=stream.in_si(), unit=None)
        if self._turned:
            accuracy = None if stream.accuracy is None else stream.accuracy[:, 3:]
            stream = replace(
                stream, values=yaw(unit_quaternions(stream, 0).values)[:, None], accuracy=accuracy
            )
        if self._entries:
            reported = [held_at(stream.ticks, x) * x.size for x in listed[-len(source.accuracy) :]]
            nothing = np.full((len(stream.ticks), 1), np.nan)
            stream = replace(
                stream, accuracy=np.hstack([nothing if k is None else reported[k] for k in self._entries])
            )
        return [stream]

    def _topic(self, item: Item) -> Later | None:
        """None if the name may be that of a column too."""
        source, catalogue = self.source, self._catalogue
        later = catalogue.quantity(item, source)
        if later is None and source.quantity == "heading":
            later = catalogue.quantity(item, replace(source, quantity="orientation", size=4))
            self._turned = later is not None
        if later is not None or (source.size == 1 and catalogue.items(source.items)[0].field):
            return later
        if source.quantity == "tracks":
            raise self._no_camera()
        kind = item.file.topics[item.topic].replace("/msg/", "/")
        wanted = f"the quantity {source.quantity!r}" if source.quantity else "this sensor's readings"
        types = DECODERS.get("orientation" if source.quantity == "heading" else source.quantity or "", ())
        raise RecordingError(
            item.topic + f" ({kind})" * bool(kind),
            f" is not known to hold {wanted}",
            f", as {', '.join(types)} do{'es' * (len(types) == 1)}" * bool(types and "/" in kind),
            f"; name another, or list {source.size} of its numbers, as {item.topic}.NAME. ",
            self._choice([item.topic]),
        )

    def _no_camera(self) -> RecordingError:
        return RecordingError(
            f"{', '.join(self.source.items)} is neither a topic of images nor a camera's folder, such as cam0; ",
            self._catalogue.contents(),
        )

    def _choice(self, names: Sequence[str]) -> str:
        """The fields of the topic that the user had in mind, and all that there is besides."""
        item = self._catalogue.topic(names[0].lstrip("-").partition(".")[0]) if names else None
        fields = item.file.numbers(item.topic) if item else ""
        return (f"{item.topic} has {fields}; " if item and fields else "") + self._catalogue.contents()

    def _accuracy_kind(self, index: int) -> str:
        kind = self.source.kinds[self._entries.index(index)]
        return {"degrees": "length", "quaternion": "angle"}.get(kind, kind)


def held_at(ticks: ndarray, stream: Stream) -> ndarray:
    """A stream's last sample at or before each tick, and NaN before its first. On its own ticks it is as it is."""
    if stream.ticks is ticks:
        return stream.values
    stream = stream.measured()
    padded = np.vstack([np.full((1, stream.values.shape[1]), np.nan), stream.values])
    return padded[np.searchsorted(stream.ticks, ticks, side="right")]


def joined(columns: Sequence[Stream], first: Stream | None = None) -> Stream:
    """Columns side by side, at the times of the first. Rows before another topic has begun are left empty."""
    first = first or columns[0]
    values = np.hstack([held_at(first.ticks, column) for column in columns])
    for column in columns:
        if column.ticks is not first.ticks:
            values[np.isnan(held_at(first.ticks, column)[:, 0])] = np.nan
    unit = [column.size for column in columns] if any(column.unit for column in columns) else None
    return replace(first, values=values, unit=unit, unknown=columns[0].unknown)


def _imu(found: list[Stream], names: Sequence[str]) -> list[Stream]:
    if len(found) == 6:
        axes = names if len(names) == 6 else "xyzxyz"
        found = [
            replace(joined(found[k : k + 3], found[0]), sensor=sensor, axes=axes[k : k + 3], named=True)
            for sensor, k in (("gyro", 0), ("acc", 3))
        ]
    if len(found) != 2:
        raise RecordingError("the gyroscope or the accelerometer has no values")
    # One axis is no use without the others, and infinity is no reading.
    return [
        replace(x, values=np.where(np.isfinite(x.values).all(axis=1)[:, None], x.values, np.nan))
        for x in found
    ]
