"""Loading a filter for a command, with the parts that are the user's own."""

import importlib
import sys
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from types import ModuleType
from typing import Any

import yaml
from torch import nn

from ..filter import EqF
from ..pipeline import Pipeline
from ..storage import PRESETS, RELEASED, SHIPPED, OtherModelWarning, load, locate

_LAYERS = {name: x for name, x in vars(nn).items() if isinstance(x, type) and issubclass(x, nn.Module)}


def presets_help() -> str:
    """The section of `--help` that names the presets."""
    names = sorted(path.stem for path in PRESETS.iterdir() if path.suffix in (".pt", ".yaml"))
    frozen = sorted(f"{name}_legacy" for name in RELEASED)
    return f"presets:\n  {', '.join(names)}\n  frozen, from an earlier release: {', '.join(frozen)}"


def load_filter(source: str, own: Mapping[str, str]) -> tuple[EqF | Pipeline, list[Path]]:
    """The filter in float64, and the files that it came from. Only modules that the caller names are imported."""
    files = [locate(source)]
    parts: dict[str, Any] = {}
    config = trained_config(files[0]) if own else {}
    for role, name in own.items():
        parts[role], file = _build(name, next(_nodes(config, role), {}))
        files += file
    with warnings.catch_warnings():
        warnings.simplefilter("error", OtherModelWarning)
        try:
            return load(source, **parts).double(), files
        except OtherModelWarning as other:
            advice = "" if config else "give the run's folder, or "
            raise ValueError(f"{other}: {advice}name a function that does") from None


def trained_config(stored: Path) -> dict[str, Any]:
    """What a training run built this file's filter from, if it lies in the run's folder."""
    if stored.name != "filter.pt":
        return {}
    path = stored.with_name("config.yaml")
    try:
        config = yaml.safe_load(path.read_text(encoding="utf-8")) if path.is_file() else {}
        return {key: config[key] for key in ("system", "filter", "pipeline", "parts") if key in config}
    except (yaml.YAMLError, TypeError, UnicodeError) as error:
        raise ValueError(f"{path} is not a run's config, or is damaged ({type(error).__name__})") from error


def _nodes(config: Any, role: str) -> Iterator[dict[str, Any]]:
    for key, node in config.items() if isinstance(config, dict) else ():
        if isinstance(node, dict):
            yield from [node] if key == role else _nodes(node, role)


def _made(node: Any, module: ModuleType, target: Any = None) -> Any:
    """As Hydra would make it, but only from `target`, our classes, `torch.nn` and what the named module defines."""
    if not isinstance(node, dict):
        return [_made(item, module) for item in node] if isinstance(node, list) else node
    arguments = {key: _made(value, module) for key, value in node.items() if not str(key).startswith("_")}
    if target is None and "_target_" in node:
        package, _, name = str(node["_target_"]).rpartition(".")
        own = {k: x for k, x in vars(module).items() if getattr(x, "__module__", None) == module.__name__}
        known = {"eqf_torch": SHIPPED, "torch": _LAYERS}.get(package.partition(".")[0], own)
        if (target := known.get(name)) is None:
            raise TypeError(f"the run built it with {node['_target_']}, which is not in {module.__name__}")
    return arguments if target is None else target(*_made(node.get("_args_", []), module), **arguments)


def _build(name: str, trained: dict[str, Any]) -> tuple[nn.Module, list[Path]]:
    """The part, with the arguments of the run's node `trained` if that names the same class or function."""
    where, _, attribute = name.rpartition(":")
    if not where or not attribute:
        raise ValueError(f"{name!r} does not name a part; write MODULE:NAME, such as my_model:Pendulum")
    folder, module_name = (Path(where).parent, Path(where).stem) if where.endswith(".py") else (Path(), where)
    sys.path.insert(0, str(folder.absolute()))
    try:
        module = importlib.import_module(module_name)
        part = getattr(module, attribute)
        if not isinstance(part, nn.Module):
            same = str(trained.get("_target_")).rpartition(".")[2] == attribute
            part = _made(trained if same else {}, module, part)
    except Exception as error:  # the user's code can raise anything
        advice = "; name a function without arguments that builds it" if isinstance(error, TypeError) else ""
        raise ValueError(f"cannot build {name}: {type(error).__name__}: {error}{advice}") from error
    finally:
        sys.path.remove(str(folder.absolute()))
    if not isinstance(part, nn.Module):
        raise ValueError(
            f"{name} gave a {type(part).__name__}; it must give a system or another torch module"
        )
    return part, [Path(module.__file__)] if module.__file__ else []
