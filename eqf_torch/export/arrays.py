"""The header's account of each array: what it is, its size, and a constant for each entry."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ..filter.health.status import status_names
from ..scan.c import comment, comment_lines, identifiers
from ..symmetry import Sensor
from ..symmetry.names import Name, names_of, raw_names
from .traced import Traced

_ABOUT = {
    "INPUT": "The inputs, which drive the prediction.",
    "OUTPUT": "The outputs, which are the measurements. One NAN makes its whole sensor missing.",
    "CONTEXT": "The context: known values that the model depends on.",
    "ACCURACY": "A sample's own accuracy: the standard deviation of each output.",
    "STATE": "The state.",
    "CHART": "The coordinates of the covariance: the estimate's error, as seen from the filter's origin.",
    "INNOVATION": "The innovation: each of the system's outputs less its prediction, or 0 if it was not measured.",
    "SENSOR": "The system's sensors, in the order of their weights.",
    "HEALTH": "The health of the filter and of each sensor.",
    "READOUT": "The readout: the estimate as most programs want it. A position that no reading has given is NAN.",
}
_BETWEEN_SAMPLES = {
    "linear": "They are taken to change linearly between samples.",
    "hold": "Each holds until the next sample.",
    "backward": "Each is taken for the mean over the interval that it ends.",
}
_HELD = " NULL, or all NAN, means that a row has no sample of them, and the filter holds the one before."

Entries = list[tuple[str, str]]
"""The name of each entry of one copy, and what to say of it."""


class Array(NamedTuple):
    kind: str
    size: int
    entries: Entries
    copies: int = 1
    note: str = ""

    def text(self, prefix: str) -> str:
        stem, about = f"{prefix}_{self.kind}", [_ABOUT[self.kind], self.note]
        lines = [f"#define {stem}_SIZE {self.size}"]
        if not self.size:
            about.insert(1, "This filter takes none.")
        if self.copies > 1:
            about.append(f"Copy k starts at k * {stem}_STRIDE.")
            lines.append(f"#define {stem}_STRIDE {self.size // self.copies}")
        if words := identifiers((name for name, _ in self.entries), ["SIZE", "STRIDE"]):
            cells = [f"{stem}_{word} = {k}" + "," * (k + 1 < len(words)) for k, word in enumerate(words)]
            width, notes = max(map(len, cells)), (comment(note) for _, note in self.entries)
            lines += ["enum {", *(f"    {cell:<{width}} /* {next(notes)} */" for cell in cells), "};"]
        return "\n".join([comment_lines(" ".join(about)), *lines])


def _plain(names: Sequence[Name]) -> Entries:
    return [(name.name, str(name)) for name in names]


def _of_one_copy(sensors: Sequence[Sensor], copies: int) -> list[tuple[Sensor, str]]:
    """A joint system numbers its copies' sensors."""
    own = sensors[: len(sensors) // copies]
    return [(sensor, sensor.name.removesuffix(" 0" * (copies > 1))) for sensor in own]


def _outputs(sensors: Sequence[Sensor], names: Sequence[Name], copies: int) -> Entries:
    entries: Entries = []
    for sensor, called in _of_one_copy(sensors, copies):
        kind = ", a unit vector" * sensor.unit + ", an angle in rad" * sensor.angle
        for k in range(sensor.dim):
            own = names[len(entries)] if names else Name(called + f" {k}" * (sensor.dim > 1))
            entries.append((own.name, f"{own}; of the sensor {called}{kind}"))
    return entries


def arrays(traced: Traced, readout: Sequence[Name]) -> Iterator[Array]:
    layer, system = traced.layer, traced.layer.system
    raw, own, copies = layer.signature, system.signature, system.parts
    inputs, outputs, context = (
        raw_names(system, layer.frontend, kind) for kind in ("input", "output", "context")
    )
    raw_copies = copies if raw.sensors == own.sensors else 1
    accuracy = "It replaces the filter's measurement noise."
    if not traced.takes_accuracy:
        accuracy = "Its front end makes sensors of its own; any accuracy that it reads is among the outputs."
    elif not layer._model().has_output_noise:
        accuracy = "This filter has no measurement noise of its own, so every measurement needs it."

    between = _BETWEEN_SAMPLES[layer.interpolation] + _HELD * traced.model.holds_inputs
    yield Array("INPUT", raw.input_dim, _plain(inputs), note=between * bool(raw.input_dim))
    yield Array("OUTPUT", raw.output_dim, _outputs(raw.sensors, outputs, raw_copies), raw_copies)
    yield Array("CONTEXT", raw.context_dim, _plain(context))
    yield Array("ACCURACY", raw.output_dim * traced.takes_accuracy, [], note=accuracy)
    yield Array("STATE", system.origin.numel(), _plain(names_of(system, "state")), copies)
    yield Array("CHART", system.dim, _plain(names_of(system, "chart")), copies)
    yield Array(
        "INNOVATION", own.output_dim, _outputs(own.sensors, names_of(system, "output"), copies), copies
    )
    yield Array(
        "SENSOR", len(own.sensors), [(name, name) for _, name in _of_one_copy(own.sensors, copies)], copies
    )
    if layer.health is not None:
        yield Array("HEALTH", len(names := status_names(own)), [(name, name) for name in names])
    if readout:
        yield Array("READOUT", len(readout), _plain(readout))
