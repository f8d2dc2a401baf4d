"""From a composed config to objects, with every key and value checked before any work is done."""

import collections.abc
import difflib
import inspect
import pkgutil
import re
import types
import typing
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import MISSING, dataclass, fields
from pathlib import Path
from typing import Any

from hydra.errors import InstantiationException
from hydra.utils import instantiate
from omegaconf import DictConfig, OmegaConf

from ...errors import Argument, Message
from ...storage import RELEASED
from ..parts import trained_config

Node = dict[str, Any]
_PLACES = {"reader": "data.reader", "EqF": "filter"}
_FREE_ON_RESUME = ("resume", "trainer", "logger", "patience", "plots", "standard_errors")


@dataclass(frozen=True)
class Settings:
    """The top level of the config. configs/train.yaml says what each key is for."""

    system: Node
    data: Node
    filter: Node
    loss: Node
    trainer: Node
    logger: Node | None
    optimiser: Node
    metrics: Node
    seed: int
    dtype: str
    init: str | None
    init_rate: float
    resume: bool | str
    freeze: Sequence[str]
    rate_factors: Mapping[str, float]
    final_rate: float
    monitor: str | None
    patience: int | None
    plots: bool
    standard_errors: bool = True
    model: Node | None = None
    fit: bool = False
    train: bool = True
    parts: Node | None = None
    pipeline: Node | None = None
    networks: Node | None = None
    scheduler: Node | None = None
    scheduler_interval: str = "epoch"

    def __post_init__(self) -> None:
        if self.dtype not in ("float32", "float64"):
            raise ValueError(f"dtype is {self.dtype!r}; use float32 or float64")
        if not 0 <= self.seed < 2**32:
            raise ValueError(f"seed is {self.seed}; it must be from 0 to 2³² - 1")
        if not self.init_rate > 0:
            raise ValueError(f"init_rate is {self.init_rate}; it must be positive")


def checked(config: DictConfig, folder: Path, overrides: Sequence[str]) -> Settings:
    """The resolved config of this run, which for a resumed one is the config that it started with."""
    if config.resume and (folder / "config.yaml").is_file():
        config = _resumed(config, folder, overrides)
    elif isinstance(config.resume, str):
        raise FileNotFoundError(
            f"resume is {config.resume}, which is not the folder of a run: no config.yaml"
        )
    if missing := OmegaConf.missing_keys(config):
        raise ValueError(f"{min(missing)} is not set; add {min(missing)}=... to the command")
    values: Any = OmegaConf.to_container(config, resolve=True)
    if absent := {field.name for field in fields(Settings) if field.default is MISSING} - values.keys():
        raise ValueError(f"the config has no {min(absent)}; set it to null in place of deleting it")
    if isinstance(values["logger"], dict):
        values["logger"] = _loggers(values["logger"])
    _check_arguments(Settings, values, "")
    _choose_filter(values, overrides)
    for key in ("system", "filter") if values["init"] else ():
        for override in overrides:
            if override.lstrip("+~").startswith(f"{key}.") and not is_foreign(values[key]):
                raise ValueError(f"{override} would do nothing, since the whole filter comes from init")
    if values["data"].get("root") and "data=csv" in overrides:  # an experiment's own recordings give way
        values["data"].pop("recordings", None)
    if values["init"]:
        _as_trained(values, overrides)
    if (
        0
        < (epochs := values["trainer"].get("max_epochs") or 0)
        < (values.get("networks") or {}).get("pretrain", 0)
    ):
        warnings.warn(f"all {epochs} epochs go to networks.pretrain; raise trainer.max_epochs", stacklevel=1)
    if values["data"].get("root") and values["data"].get("recordings"):
        raise ValueError("data.root is set, but these recordings are simulated; add data=csv to read logs")
    if str(values["trainer"].get("precision")).split("-")[0] == "64":
        values["dtype"] = "float64"
    return Settings(**values)


def _as_trained(values: dict[str, Any], overrides: Sequence[str]) -> None:
    """Give the user's classes the arguments that they had in the run `init`, unless the command sets others."""

    def targets(node: Any) -> list[Any]:
        children = node.values() if isinstance(node, dict) else node if isinstance(node, list) else ()
        own = [node.get("_target_")] if isinstance(node, dict) else []
        return [x for x in (*own, *(x for child in children for x in targets(child))) if x]

    folder = Path(values["init"]).expanduser()
    run = trained_config(folder / "filter.pt" if folder.is_dir() else folder)
    places = [
        (values.get("pipeline") or {}, run.get("pipeline") or {}, f"pipeline.{x}")
        for x in ("before", "after")
    ]
    for ours, theirs, key in places + [(values, run, "system")] * (not values.get("train", True)):
        name, typed = key.rpartition(".")[2], any(x.lstrip("+~").startswith(f"{key}.") for x in overrides)
        if not typed and is_foreign(ours.get(name)) and targets(ours[name]) == targets(theirs.get(name)):
            ours[name] = theirs[name]


def _loggers(node: Node) -> Node:
    """One logger, or several by name. Hydra merges a list of them, and only `each` keeps them apart."""
    each = node.pop("each", None) or {}
    if each and all(one.get("_target_") != node.get("_target_") for one in each.values()):
        each["own"] = node  # the user's, which has no such entry
    return each if len(each) > 1 else node


def _choose_filter(values: Node, overrides: Sequence[str]) -> None:
    """A command that sets or names the parts of a released filter gets that one, and not the model that replaced it."""
    patterns = [*values["freeze"], *values["rate_factors"]]
    networks = "before", "after", *(values.get("parts") or ())
    names_parts = any(
        not x.startswith(("system.motion", "system.sensors", "*", *networks)) and x != "system"
        for x in patterns
    )
    sets_parts = any(re.match(r"[+~]*(system|filter)[.=]", override) for override in overrides)
    if names_parts and values["init"] in RELEASED:
        values["init"] = str(RELEASED[values["init"]])
    if names_parts or sets_parts or values["init"]:
        if typed := next((x for x in overrides if re.match(r"[+~]*model\b", x) and values["model"]), None):
            raise ValueError(
                f"{typed} would do nothing, since the filter comes from init, or system and filter"
            )
        values["model"] = None
    if values["init"] in map(str, RELEASED.values()):
        values["fit"] = False


def in_keys(message: Message) -> str:
    """The message, with the arguments that it names as keys of the config."""

    def spell(argument: Argument) -> str:
        name, value = argument.name, argument.value
        if argument.of == "load":
            group = "pipeline" if name in ("before", "after") else "filter"
            return "--config-dir DIR system=NAME" if name == "system" else f"{group}.{name}"
        if argument.of == "reader" and argument.key:
            key = f"+data.reader.{name}.{argument.key}"
            return f"\"{key}='{value}'\"" if value and " " in value else f"{key}={value or ''}"
        if argument.of not in _PLACES:
            return str(argument)
        return f"{_PLACES[argument.of]}.{name}" + (f"={value}" if value else "")

    text = message.spelled(spell)
    if message.fault == Argument("first_guess", of="System"):
        text += "; add filter=generic, which does not start from a measurement"
    return text


def is_foreign(node: Any) -> bool:
    """Whether a node names a class that is not ours, and so cannot be rebuilt from a saved filter."""
    if not isinstance(node, dict):
        return False
    return not node.get("_target_", "eqf_torch.").startswith("eqf_torch.") or any(
        map(is_foreign, node.values())
    )


def _resumed(config: DictConfig, folder: Path, overrides: Sequence[str]) -> DictConfig:
    saved = OmegaConf.load(folder / "config.yaml")
    assert isinstance(saved, DictConfig)
    saved.resume = True
    if (
        "fit" not in saved and saved.init in RELEASED
    ):  # it was started by a release in which that was the preset
        saved.init = str(RELEASED[saved.init])
    for key in (override.partition("=")[0].lstrip("+~") for override in overrides):
        if key in ("resume", "experiment"):
            continue
        asked = OmegaConf.select(config, key)
        if key.split(".")[0] in _FREE_ON_RESUME:
            OmegaConf.update(saved, key, asked, merge=False)
        elif _plain(asked) != _plain(OmegaConf.select(saved, key)):
            raise ValueError(
                f"{key} differs from that of the run in {folder}; on resuming only "
                f"{', '.join(_FREE_ON_RESUME[1:])} may change, so start a new run with init={folder}"
            )
    return saved


def _plain(value: Any) -> Any:
    return OmegaConf.to_container(value, resolve=True) if OmegaConf.is_config(value) else value


def _check_node(node: Any, place: str) -> None:
    if isinstance(node, list):
        node = dict(enumerate(node))
    if not isinstance(node, dict):
        return
    target: Any = None
    if "_target_" in node:
        try:
            target = pkgutil.resolve_name(node["_target_"])
        except (ImportError, AttributeError, ValueError, TypeError) as error:
            raise ValueError(
                f"{place}_target_ is {node['_target_']}, which cannot be imported: {error}"
            ) from error
    _check_arguments(target, {key: value for key, value in node.items() if str(key)[0] != "_"}, place)


def _check_arguments(target: Callable[..., Any] | None, values: Mapping[str, Any], place: str) -> None:
    """Compare keys with the parameters of `target`, and plain values with their annotations."""
    parameters, hints = _interface(target)
    for key, value in values.items():
        if parameters is not None and key not in parameters:
            close = difflib.get_close_matches(str(key), parameters, n=1)
            advice = f"did you mean {place}{close[0]}?" if close else f"there are {', '.join(parameters)}"
            raise ValueError(f"{place}{key} is not a setting; {advice}")
        if key in hints and not _fits(value, hints[key]):
            wanted = (
                inspect.formatannotation(hints[key]).replace("collections.abc.", "").replace("None", "null")
            )
            raise ValueError(f"{place}{key} is {value!r}; it must be {wanted}")
        _check_node(value, f"{place}{key}.")


def _interface(target: Callable[..., Any] | None) -> tuple[list[str] | None, dict[str, Any]]:
    """The names that `target` takes, or None for any, and their types where they can be found."""
    try:
        parameters = inspect.signature(target).parameters  # type: ignore[arg-type]
    except (TypeError, ValueError):
        return None, {}
    try:
        hints = typing.get_type_hints(target.__init__ if isinstance(target, type) else target)  # type: ignore[misc]
    except (NameError, TypeError):
        hints = {}
    open_ended = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values())
    return None if open_ended else list(parameters), hints


def _fits(value: Any, hint: Any) -> bool:
    """False only where a value is plainly of the wrong type, such as a misspelt `true`."""
    kind, inner = typing.get_origin(hint) or hint, typing.get_args(hint)
    if isinstance(value, dict) and "_target_" in value:
        return True
    if kind in (typing.Union, types.UnionType):
        return any(_fits(value, option) for option in inner)
    if kind in (bool, int, str, type(None)):
        return type(value) is kind
    if kind is float:
        return type(value) in (int, float) and value == value
    if kind in (list, tuple, collections.abc.Sequence):
        return isinstance(value, list) and (len(inner) != 1 or all(_fits(item, inner[0]) for item in value))
    if kind in (dict, collections.abc.Mapping):
        return isinstance(value, dict) and (
            not inner or all(_fits(item, inner[1]) for item in value.values())
        )
    if kind is Path:
        return isinstance(value, str)
    if kind is typing.Literal:
        return value in inner or isinstance(value, int)
    return kind is Any or not isinstance(kind, type) or not (value is None or isinstance(value, str))


def build(node: Mapping[str, Any] | None, place: str, **arguments: Any) -> Any:
    """Make the object that a node describes, with further `arguments`. A failure names the place."""
    try:
        if not arguments:
            return instantiate(node, _convert_="all")
        return instantiate(node, _convert_="all", _partial_=True)(**arguments)
    except (InstantiationException, TypeError, ValueError) as error:
        cause = error.__cause__ or error if isinstance(error, InstantiationException) else error
        if isinstance(cause, OSError):
            raise cause from None
        inner = str(error).partition("\nfull_key: ")[2]
        raise ValueError(Message(f"in {place}{'.' * bool(inner)}{inner}: ", cause)) from error
