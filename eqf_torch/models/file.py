"""Model files: a motion model and its sensors in YAML."""

import copy
import importlib
import re
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import torch

from ..filter import EqF
from .blocks import BLOCK_KEYS
from .component import Component, unknown_key
from .composed import Composed, filter_of
from .motions import MOTIONS
from .motions.base import MotionModel
from .navigator import Navigator
from .sensor import SensorModel
from .sensors import SENSORS
from .vision.odometry import VisualInertial

SUFFIXES = (".yaml", ".yml")
_LARGEST = 100_000  # bytes
_KEYS = ("motion", "sensors", "frames", "datum", "signals")
_SYSTEMS: dict[str | None, type[Composed]] = {None: Composed, "navigation": Navigator, "vio": VisualInertial}


def read_model(path: Path) -> EqF:
    """A mistake gives a `ValueError` that names the file and the key."""
    try:
        return from_mapping(_parsed(path), path.parent)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from error


def from_mapping(model: Mapping[Any, Any], folder: Path) -> EqF:
    """The filter of what a model file in this folder holds."""
    if unknown := [str(key) for key in model if key not in _KEYS]:
        raise unknown_key(unknown[0], _KEYS, "a key of a model file")
    if not isinstance(sensors := model.get("sensors"), Mapping) or not sensors:
        raise ValueError("sensors must give each a name and a line, as in gnss: {type: gnss, from: /fix}")
    motion = _component("motion", model.get("motion"), MOTIONS, MotionModel, folder)
    components = {
        name: _component(f"sensors.{name}", x, SENSORS, SensorModel, folder) for name, x in sensors.items()
    }
    kind = next((kind for name, kind in _SYSTEMS.items() if name == model.get("signals")), None)
    if kind is None:
        raise ValueError(f"signals is {model['signals']!r}; give navigation or vio, or leave it out")
    return filter_of(kind(motion, components, model.get("frames"), model.get("datum")))


@torch.no_grad()
def model_text(system: Composed, digits: int = 4) -> str:
    """The model file of a system, with its numbers as they are now."""
    import yaml

    model = {
        "signals": next((name for name, kind in _SYSTEMS.items() if name and isinstance(system, kind)), None),
        "motion": _settings(system.motion, MOTIONS, digits),
        "sensors": {name: _settings(x, SENSORS, digits) for name, x in system.sensors.items()},
        "frames": system.frames,
        "datum": system.datum,
    }
    return yaml.safe_dump(
        {k: x for k, x in model.items() if x}, sort_keys=False, default_flow_style=None, width=110
    )


def _settings(component: Component, kinds: Mapping[str, type], digits: int) -> dict[str, Any]:
    kind, settings = type(component), copy.deepcopy(component.settings)
    bare = kind(**settings)
    for name in (
        x
        for x in component.numbers
        if not torch.allclose(component[x], bare[x].to(component[x]), rtol=1e-6, atol=0)
    ):
        values = [float(f"{x:.{digits}g}") for x in component[name].flatten().tolist()]
        block, _, key = (name, "", "value") if name in component.own else name.rpartition("_")
        value = values[0] if len({*values}) == 1 and (key != "value" or len(values) == 1) else values
        if block not in component.own or key not in BLOCK_KEYS or not component.own[block].estimated:
            settings |= {} if name.endswith("_tail") else {name: value}
        else:
            settings.setdefault(block, {})[key] = value
    named = next((name for name, one in kinds.items() if one is kind), f"{kind.__module__}:{kind.__name__}")
    return {"type": named} | {"from" if name == "source" else name: x for name, x in settings.items()}


def _parsed(path: Path) -> dict[Any, Any]:
    """OmegaConf's YAML takes 1e-3 for a number, and refuses a key that is repeated."""
    from omegaconf import OmegaConf

    if path.stat().st_size > _LARGEST:
        raise ValueError(f"it is over {_LARGEST:,} bytes, which is no model file")
    try:
        text = path.read_text(encoding="utf-8-sig")
        model = OmegaConf.to_container(OmegaConf.create(text), resolve=False)
    except PermissionError:
        raise
    except Exception as error:  # the parser has no one kind of error
        mark, problem = getattr(error, "problem_mark", None), getattr(error, "problem", None) or error
        line = text.splitlines()[mark.line : mark.line + 1] if mark else []
        advice = "; put a name that has brackets in quotes" * any(re.search(r"\w\[\d", x) for x in line)
        place = f"line {mark.line + 1}: " if mark else ""
        raise ValueError(f"{place}it is not the YAML of a model file: {problem}{advice}") from None
    if not isinstance(model, dict) or not model:
        raise ValueError("it must have the keys motion and sensors")
    return model


def _component(
    key: str, settings: Any, kinds: Mapping[str, type[Component]], base: type, folder: Path
) -> Any:
    if not isinstance(settings, Mapping) or "type" not in settings:
        example = f"{{type: {next(iter(kinds))}, from: TOPIC}}"
        raise ValueError(f"{key}{'.type' * isinstance(settings, Mapping)} is missing; write it as {example}")
    arguments = {str(name): value for name, value in settings.items()}
    name = str(arguments.pop("type"))
    if ":" in name:
        kind = _imported(f"{key}.type", name, base, folder)
    elif name in kinds:
        kind = kinds[name]
    else:
        raise ValueError(
            f"{key}.type: {unknown_key(name, kinds, 'a type')}, and MODULE:CLASS for one of your own"
        )
    if "source" in arguments:
        raise ValueError(f"{key}.source is called from in a model file")
    try:
        return kind(**{"source" if name == "from" else name: value for name, value in arguments.items()})
    except TypeError as error:
        raise ValueError(f"{key}: {error}") from error
    except ValueError as error:
        raise ValueError(f"{key}.{re.sub(r'(^|(?<=, )|(?<=mean ))source', 'from', str(error))}") from error


def _imported(key: str, name: str, base: type, folder: Path) -> Any:
    """The module may be a file beside the model's, or anything that Python finds."""
    where, _, attribute = name.rpartition(":")
    if where.endswith(".py"):
        folder, where = (folder / where).parent, Path(where).stem
    places = [str(folder.absolute()), str(Path.cwd())]
    sys.path[:0] = places
    try:
        kind = getattr(importlib.import_module(where), attribute)
    except Exception as error:  # the user's code can raise anything
        raise ValueError(f"{key}: cannot import {name}: {type(error).__name__}: {error}") from error
    finally:
        for place in places:
            sys.path.remove(place)
    if not (isinstance(kind, type) and issubclass(kind, base)):
        raise ValueError(f"{key}: {name} is not a subclass of {base.__name__}")
    return kind
