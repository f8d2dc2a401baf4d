"""The reference's tables of components: meanings from the docstrings, units and defaults from the code."""

import inspect
import re
from collections.abc import Iterable
from typing import Any

from eqf_torch.models import Block, Range, SensorModel
from eqf_torch.models.component import EVIDENCE, Component
from eqf_torch.models.motions import MOTIONS
from eqf_torch.models.motions.base import MotionModel
from eqf_torch.models.sensors import SENSORS

NAMES = [*MOTIONS.items(), *SENSORS.items()]
TYPES = {kind: next(name for name, other in NAMES if other is kind) for _, kind in NAMES}
"""Each class, with its first name in a model file."""
BASES = {Component: "every component", MotionModel: "every motion model", SensorModel: "every sensor"}
SECTION = re.compile(r"^(?:Args|States):\n", re.MULTILINE)
ENDINGS = {"NAME_sd": "NAME's", "NAME_walk": "NAME's/√s", "NAME_time": "s", "NAME_tail": "NAME's"}


class Plain(SensorModel):
    """A sensor with nothing but what they all have."""

    reads = ("reading (the reading's)",)


def example(kind: type[Component]) -> Component:
    return kind(adaptive=1.0, **({"beacon": [0, 0, 0]} if kind is Range else {}))


def described(kind: type) -> dict[str, str]:
    """The lines of the class's own docstring, by name."""
    lines = "".join(SECTION.split(inspect.cleandoc(kind.__doc__ or ""))[1:])
    entries = re.findall(r"^    (\w+): (.*(?:\n {8}.*)*)", lines, re.MULTILINE)
    return {name: " ".join(text.split()) for name, text in entries}


def written(value: Any) -> str:
    """As in a model file, but a list of equal numbers as one."""
    if isinstance(value, list | tuple):
        return written(value[0]) if len(set(value)) == 1 else f"[{', '.join(map(written, value))}]"
    return f"{value:g}" if isinstance(value, float) else str(value).lower().replace("none", "null")


def start(block: Block) -> str:
    if block.scratch:
        return ""
    if not block.estimated:
        return f"{written(block.value)}, known"
    walk, time = f", walk {written(block.walk)}", f", time {written(block.time)} s"
    return f"{written(block.value)} ± {written(block.sd)}" + walk * bool(block.walk) + time * bool(block.time)


def facts(component: Component) -> dict[str, tuple[str, str]]:
    """The unit and the default of each of its numbers, blocks and options."""
    found = {name: (x.unit or "-", written(x.value)) for name, x in component._numbers().items()}
    found |= {name: (x.unit or "-", start(x)) for name, x in component._blocks().items()}
    return found | {name: ("", written(x)) for name, x in component._option_defaults().items()}


def table(rows: Iterable[tuple[str, str, str, str]]) -> str:
    lines = (
        f"| `{name}` | {text[0].upper()}{text[1:]} | {unit} | {value} |\n" for name, text, unit, value in rows
    )
    return "| Name | Meaning | Unit | Default |\n|---|---|---|---|\n" + "".join(lines)


def section(kind: type[Component]) -> str:
    """Its own names, and the shared ones for which it has a default of its own."""
    meanings = {name: text for base in reversed(kind.__mro__) for name, text in described(base).items()}
    common, usual = {name for base in BASES for name in described(base)} - {"noise"}, facts(Plain())
    own = facts(component := example(kind))
    rows = [
        (name, meanings[name], unit, value)
        for name, (unit, value) in own.items()
        if name not in common or name in described(kind) or value != usual.get(name, ("", ""))[1]
    ]
    prose = SECTION.split(inspect.cleandoc(kind.__doc__ or ""))[0].strip()
    if isinstance(component, MotionModel):
        role, more = "motion model", f"Its states include {', '.join(f'`{x}`' for x in component.core)}."
    else:
        lacking = [f"`{name}`" for name in Plain().own if name not in own]
        role, more = "sensor", f"It has no {', '.join(lacking)}." * bool(lacking)
    return f"## {kind.__name__}\n\nThe {role} `type: {TYPES[kind]}`. {prose} {more}\n\n{table(rows)}\n"


def shared() -> str:
    known = facts(Plain()) | {name: (x.unit or "-", written(x.value)) for name, x in EVIDENCE.items()}
    known |= {name: (unit, "") for name, unit in ENDINGS.items()}
    return "".join(
        f"## Shared by {who}\n\n"
        + table((name, text, *known.get(name, ("", ""))) for name, text in described(base).items())
        + "\n"
        for base, who in BASES.items()
    )


def page() -> str:
    return "".join(map(section, TYPES)) + shared()
