"""Model files: a motion model and its sensors in YAML."""

import importlib
import re
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..filter import EqF
from .component import Component, unknown_key
from .composed import compose
from .motions import MOTIONS
from .motions.base import MotionModel
from .sensor import SensorModel
from .sensors import SENSORS

SUFFIXES = (".yaml", ".yml")
_LARGEST = 100_000  # bytes
_KEYS = ("motion", "sensors", "frames", "datum")


def read_model(path: Path) -> EqF:
    """A mistake gives a `ValueError` that names the file and the key."""
    try:
        model = _parsed(path)
        if unknown := [str(key) for key in model if key not in _KEYS]:
            raise unknown_key(unknown[0], _KEYS, "a key of a model file")
        if not isinstance(sensors := model.get("sensors"), Mapping) or not sensors:
            raise ValueError("sensors must give each a name and a line, as in gnss: {type: gnss, from: /fix}")
        motion = _part("motion", model.get("motion"), MOTIONS, MotionModel, path.parent)
        parts = {
            name: _part(f"sensors.{name}", x, SENSORS, SensorModel, path.parent)
            for name, x in sensors.items()
        }
        return compose(motion, parts, frames=model.get("frames"), datum=model.get("datum"))
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from error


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


def _part(key: str, settings: Any, kinds: Mapping[str, type[Component]], base: type, folder: Path) -> Any:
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
