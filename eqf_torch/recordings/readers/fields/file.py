"""What every format offers: topics, the quantities that some of them are known to hold, and their fields."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy import ndarray

from ... import limits
from ...recording import RecordingError
from ...streams import Stream, in_order
from ..options import listed
from .source import Source

Later = Callable[[], list[Stream]]
"""Gives what was asked for, once the file has been read."""


class File:
    """All that is wanted is asked for first, so that the file is read once, and mistakes show before that.

    Attributes:
        source: The file, for messages.
        topics: The type of each topic, or "" if the format has no types.
        sources: Further files that were read for it, such as a camera's calibration.
    """

    def __init__(self, source: str, topics: dict[str, str]) -> None:
        self.source, self.topics = source, topics
        self.sources: list[Path] = []

    def topic(self, name: str) -> str | None:
        """The topic that the user means by a name."""
        bare = name.lstrip("/").removesuffix("[0]")
        return name if name in self.topics else next((x for x in self.topics if x.lstrip("/") == bare), None)

    def contents(self) -> str:
        """What there is to choose from, for a message."""
        return (
            f"{self.source} has the topics {listed(self.topics)}"
            if self.topics
            else f"{self.source} is empty"
        )

    def numbers(self, topic: str) -> str:
        """The numeric fields of a topic, for a message."""
        return ""

    def quantity(self, topic: str, source: Source) -> Later | None:
        """One stream, or two for an IMU; or None if the topic is not known to hold the source's quantity."""
        return None

    def fields(self, topic: str, names: Sequence[str], kinds: Sequence[str]) -> Later:
        """A stream for each field, all with one array of ticks. ``kinds`` are those of their units."""
        raise self.no_field(topic, names[0])

    def read(self) -> None:
        """Read what was asked for."""

    def frame(self, topic: str, source: Source) -> str:
        """The name of the sensor's own frame, if the topic has it."""
        return ""

    def no_field(self, topic: str, name: str) -> RecordingError:
        there = f"it has {self.numbers(topic)}" if self.numbers(topic) else "name it alone, not in a list"
        fault = f"has no number {name!r}" if name else "needs a field, as in TOPIC.FIELD"
        return RecordingError(f"{topic} in {self.source} {fault}; {there}")

    def stream(self, topic: str, ticks: ndarray, values: ndarray, accuracy: ndarray | None = None) -> Stream:
        """Messages in the order of their times. A field can be of any size, so none is doubted for that."""
        limits.check_size(f"{self.source}, {topic},", *values.shape)
        order = in_order(ticks.astype(np.float64), f"{self.source}, {topic}")
        stream = Stream(
            "", self.source, topic, ticks[order].astype(np.int64), values[order].astype(np.float64)
        )
        return stream if accuracy is None else replace(stream, accuracy=accuracy[order])


def by_column(stream: Stream) -> list[Stream]:
    return [replace(stream, values=values[:, None]) for values in stream.values.T]
