"""What to read for one sensor, and the quantities that a sensor can measure."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from ...recording import RecordingError

_LENGTHS, _SPEEDS, _QUATERNION = ("length",) * 3, ("speed",) * 3, ("quaternion",) * 4
# For each quantity, the kind of unit of each of its numbers. An angle is in radians, and a latitude in degrees.
QUANTITIES: dict[str, tuple[str, ...]] = {
    "imu": ("gyro",) * 3 + ("acc",) * 3,
    "twist": ("speed", "gyro"),
    "speed": ("speed",),
    "body_velocity": _SPEEDS,
    "fix": ("degrees", "degrees", "length"),
    "velocity": _SPEEDS,
    "position": _LENGTHS,
    "pose": _LENGTHS + _QUATERNION,
    "orientation": _QUATERNION,
    "heading": ("angle",),
    "range": ("length",),
    "height": ("length",),
    "field": ("",) * 3,
}
_POSE, _SLOT = 7, 4  # "tracks" are a camera's pose, and an id and a ray for each of any number of slots
# The sensors of the other readers that make up a quantity.
SENSORS = {
    "imu": ("gyro", "acc"),
    "fix": ("position",),
    "velocity": ("velocity",),
    "height": ("barometer",),
    "field": ("mag",),
    "speed": ("speed",),
}


@dataclass(frozen=True)
class Source:
    """Where a sensor's readings are in a log.

    Attributes:
        name: The sensor's name; ``motion`` for the motion model.
        key: How messages name it, such as ``sensors.wheels.from``.
        place: A topic of a standard type, or a list of a table's columns or of a message's fields.
        quantity: What it measures, of ``QUANTITIES``, or ``tracks``. If None, it needs a list, or a topic with a
            numeric ``data``.
        size: How many numbers it measures.
        accuracy: Columns or fields with reported standard deviations: one for all, or one for each number. A
            quaternion has three, and a fix may have two, horizontal and vertical.
    """

    name: str
    key: str
    place: str | tuple[str, ...]
    quantity: str | None
    size: int
    accuracy: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if self.quantity == "tracks":
            if self.slots < 1 or self.size != _POSE + _SLOT * self.slots:
                raise ValueError(
                    f"{self.key}: tracks have {_POSE} numbers and {_SLOT} for each slot, not {self.size}"
                )
        elif self.quantity is not None and len(QUANTITIES.get(self.quantity, ())) != self.size:
            known = ", ".join(f"{name} ({len(kinds)})" for name, kinds in QUANTITIES.items())
            raise ValueError(
                f"{self.key}: there is no {self.quantity} of {self.size} numbers; there are {known}"
            )

    @property
    def items(self) -> list[str]:
        """The place as a list of text, since YAML reads a column's number as an integer."""
        return [str(x) for x in ([self.place] if isinstance(self.place, str | int) else self.place)]

    @property
    def slots(self) -> int:
        """How many features a camera's reading holds."""
        return (self.size - _POSE) // _SLOT

    @property
    def kinds(self) -> tuple[str, ...]:
        """The kind of unit of each number."""
        return QUANTITIES.get(self.quantity or "", ("",) * self.size)

    def deviations(self) -> list[int | None]:
        """For each number, which entry of ``accuracy`` is its standard deviation."""
        scalar = self.kinds.index("quaternion") if "quaternion" in self.kinds else None
        count = self.size - (scalar is not None)
        forms = {1: [0] * count, count: list(range(count))}
        forms |= {2: [0, 0, 1]} if self.quantity == "fix" else {}
        if len(self.accuracy) not in forms:
            counts = " or ".join(map(str, sorted(forms)))
            raise RecordingError(f"its accuracy names {len(self.accuracy)} values, and needs {counts}")
        entries: list[int | None] = [*forms[len(self.accuracy)]]
        return entries if scalar is None else [*entries[:scalar], None, *entries[scalar:]]


@contextmanager
def about(key: object) -> Iterator[None]:
    """Start any error with the key of what was being read."""
    try:
        yield
    except RecordingError as error:
        raise RecordingError(key, ": ", error) from None
