"""NAME.h, which is the exported filter's documentation."""

import hashlib
import textwrap
from collections.abc import Iterator

from torch import Tensor

from ..filter import EqF
from ..filter.call.review import DIVERGED, DOUBTS
from ..scan.c import comment, comment_lines
from .arrays import arrays
from .fill import filled
from .source import Source
from .traced import Traced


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
        f"{comment_lines(text.replace(' {}', ''), '    ')}\n    {big}_WARNING_{key.upper()} = {1 << bit}"
        for bit, (key, text) in enumerate(DOUBTS.items())
    ]
    return filled(
        "header.h",
        traced.name,
        version=version,
        about="\n".join(_about(traced, source, label)),
        real="float" if traced.float32 else "double",
        arrays="\n\n".join(array.text(big) for array in arrays(traced, source.readout)),
        copies=layer.system.parts,
        diverged=comment(DIVERGED),
        warnings=",\n".join(doubts),
        splitting=splitting if step < float("inf") else "This filter takes any interval in one step.",
        belief="\n".join(
            f"    {traced.name}_real {key}{_size(traced.belief[key])};" for key in source.fields
        ),
        origin=origin,
        more=more,
        history=filled("history.h", traced.name),
    )


def _size(values: Tensor) -> str:
    return f"[{values.numel()}]" if values.ndim else ""


def _fingerprint(layer: EqF) -> str:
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
    cost = f"{step.operations:,} operations in a step, counting every branch; {step.always:,} always run."
    if step.scratch:
        cost += f" Its scratch array takes {step.scratch * layer.dtype.itemsize:,} bytes of stack."
    facts = {
        "From": f"{label or 'a filter in Python'}, whose tensors have the fingerprint {_fingerprint(layer)}",
        "Filter": ", ".join([*parts, f"method={layer.integrator.method}", *options]),
        "Cost": cost,
    }
    for key, text in facts.items():
        yield textwrap.fill(
            comment(text), 110, initial_indent=f" * {key + ':':<8}", subsequent_indent=" *" + " " * 9
        )
