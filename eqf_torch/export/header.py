"""NAME.h, which is the exported filter's documentation."""

import hashlib
import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import replace

from torch import Tensor

from ..filter import EqF
from ..filter.call.review import DIVERGED, DOUBTS
from ..scan.c import comment, identifiers
from ..symmetry import Sensor
from ..symmetry.names import Name, names_of, raw_names
from .fill import filled
from .source import Source
from .traced import Traced, has_own_noise

_INPUTS_BETWEEN_SAMPLES = {
    "linear": "They are taken to change linearly between samples.",
    "hold": "Each holds until the next sample.",
    "backward": "Each is taken for the mean over the interval that it ends.",
}


def header(traced: Traced, source: Source, label: str) -> str:
    from .. import __version__ as version  # the package sets it after importing this module

    layer, big = traced.layer, traced.name.upper()
    step = layer.integrator.max_step
    splitting = f"An interval of over {step:g} s is split into equal pieces, a step each."
    if traced.waits:
        origin = "it waits for the first sample that allows a guess"
    elif layer.origin is None:
        origin = "it starts at the system's origin, for this filter has no first estimate of its own"
    else:
        origin = "it starts at the filter's own origin"
    more = "".join(
        f"\n/* {extra.about} */\n" * bool(extra.about) + f"{extra.signature};\n" for extra in source.extras
    )
    if "_NO_DEGREES" in more:
        more += f"#define {big}_NO_DEGREES (-2147483647L - 1)\n"
    doubts = [
        f"{_comment(text.replace(' {}', ''), '    ')}\n    {big}_WARNING_{key.upper()} = {1 << bit}"
        for bit, (key, text) in enumerate(DOUBTS.items())
    ]
    return filled(
        "header.h",
        traced.name,
        version=version,
        about="\n".join(_about(traced, source, label)),
        real="float" if traced.float32 else "double",
        arrays="\n\n".join(_arrays(traced, source)),
        diverged=comment(DIVERGED),
        warnings=",\n".join(doubts),
        splitting=splitting if step < float("inf") else "This filter takes any interval in one step.",
        belief="\n".join(
            f"    {traced.name}_real {key}{_size(traced.belief[key])};" for key in source.fields
        ),
        origin=origin,
        more=more,
    )


def _size(values: Tensor) -> str:
    return f"[{values.numel()}]" if values.ndim else ""


def _comment(text: str, indent: str = "") -> str:
    lines = textwrap.wrap(comment(text), 110 - len(indent) - 6)
    return f"{indent}/* " + f"\n{indent} * ".join(lines) + " */"


def fingerprint(layer: EqF) -> str:
    digest = hashlib.sha256()
    for values in layer.state_dict().values():
        if isinstance(values, Tensor):
            digest.update(values.detach().float().numpy().tobytes())
    return digest.hexdigest()[:16]


def _about(traced: Traced, source: Source, label: str) -> Iterator[str]:
    layer, step = traced.layer, source.step
    parts = [
        f"{role}={type(part).__name__}"
        for role, part in layer.named_children()
        if type(part).__name__ != "Gain"
    ]
    options = [
        f"{key}={getattr(layer, key)}"
        for key in ("equivariant_output", "reset", "gate")
        if getattr(layer, key)
    ]
    cost = (
        f"{step.operations:,} operations in a step, counting every branch; {step.always:,} of them always run"
    )
    stack = (
        f". Its scratch array takes {step.scratch * (4 if traced.float32 else 8):,} bytes of stack"
        * bool(step.scratch)
    )
    facts = {
        "From": f"{label or 'a filter in Python'}, whose tensors have the fingerprint {fingerprint(layer)}",
        "Filter": ", ".join([*parts, f"method={layer.integrator.method}", *options]),
        "Cost": cost + stack,
    }
    for key, text in facts.items():
        yield textwrap.fill(
            comment(text), 110, initial_indent=f" * {key + ':':<8}", subsequent_indent=" *" + " " * 9
        )


def _by_sensor(sensors: Sequence[Sensor], names: Sequence[Name], copies: int) -> list[tuple[str, str]]:
    """Each output of one copy, with the sensor that it belongs to."""
    places = [(sensor, k) for sensor in _own(sensors, copies) for k in range(sensor.dim)]
    entries = []
    for number, (sensor, k) in enumerate(places):
        own = names[number] if names else Name(sensor.name + f" {k}" * (sensor.dim > 1))
        kind = ", a unit vector" * sensor.unit + ", an angle in rad" * sensor.angle
        entries.append((own.name, f"{own}; of the sensor {sensor.name}{kind}"))
    return entries


def _own(sensors: Sequence[Sensor], copies: int) -> list[Sensor]:
    own = sensors[: len(sensors) // copies]
    return [replace(sensor, name=sensor.name.removesuffix(" 0")) if copies > 1 else sensor for sensor in own]


def _arrays(traced: Traced, source: Source) -> Iterator[str]:
    layer, big = traced.layer, traced.name.upper()
    system, raw, own, copies = layer.system, layer.signature, layer.system.signature, layer.system.parts
    raw_copies = copies if raw.sensors == own.sensors else 1

    def plain(names: Sequence[Name]) -> list[tuple[str, str]]:
        return [(name.name, str(name)) for name in names]

    def given(kind: str) -> Sequence[Name]:
        return raw_names(system, layer.frontend, kind)

    def array(kind: str, size: int, about: str, entries: Sequence[tuple[str, str]], repeats: int = 1) -> str:
        stride = size // repeats
        about += f" Copy k starts at k * {big}_{kind}_STRIDE." * (repeats > 1)
        lines = [_comment(about), f"#define {big}_{kind}_SIZE {size}"]
        lines += [f"#define {big}_{kind}_STRIDE {stride}"] * (repeats > 1)
        if entries:
            words = identifiers((name for name, _ in entries), ["SIZE", "STRIDE"])
            cells = [
                f"{big}_{kind}_{word} = {k}" + "," * (k + 1 < len(words)) for k, word in enumerate(words)
            ]
            width = max(map(len, cells))
            lines += [
                "enum {",
                *(f"    {a:<{width}} /* {comment(b)} */" for a, (_, b) in zip(cells, entries, strict=True)),
                "};",
            ]
        return "\n".join(lines)

    inputs = f"The inputs, which drive the prediction. {_INPUTS_BETWEEN_SAMPLES[layer.interpolation]}"
    yield array(
        "INPUT",
        raw.input_dim,
        inputs if raw.input_dim else "This filter has no inputs.",
        plain(given("input")),
    )
    outputs = "The outputs, which are the measurements. One NAN makes its whole sensor missing."
    yield array(
        "OUTPUT", raw.output_dim, outputs, _by_sensor(raw.sensors, given("output"), raw_copies), raw_copies
    )
    context = (
        "The context: known values that the model depends on." if raw.context_dim else "It takes no context."
    )
    yield array("CONTEXT", raw.context_dim, context, plain(given("context")))
    accuracy = (
        "A sample's own accuracy: the standard deviation of each output, in place of the filter's noise."
    )
    if not has_own_noise(layer):
        accuracy = (
            "The standard deviation of each output. This filter has no noise of its own, so it needs them."
        )
    if not traced.takes_accuracy:
        accuracy = "This filter's front end makes sensors of its own. Any accuracy that it takes is among the outputs."
    yield array("ACCURACY", raw.output_dim * traced.takes_accuracy, accuracy, ())
    yield f"/* How many copies of one system the state holds, such as landmarks. */\n#define {big}_COPIES {copies}"
    yield array("STATE", system.origin.numel(), "The state.", plain(names_of(system, "state")), copies)
    chart = "The coordinates of the covariance: the estimate's error, as seen from the filter's origin."
    yield array("CHART", system.dim, chart, plain(names_of(system, "chart")), copies)
    innovation = (
        "The innovation: each of the system's outputs less its prediction, and 0 where it was not measured."
    )
    yield array(
        "INNOVATION",
        own.output_dim,
        innovation,
        _by_sensor(own.sensors, names_of(system, "output"), copies),
        copies,
    )
    sensors = [(sensor.name, sensor.name) for sensor in _own(own.sensors, copies)]
    yield array(
        "SENSOR", len(own.sensors), "The system's sensors, in the order of their weights.", sensors, copies
    )
    if source.readout:
        yield array(
            "READOUT", len(source.readout), f"What {traced.name}_readout gives.", plain(source.readout)
        )
