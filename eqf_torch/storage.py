"""`filter.pt`: a filter's settings and tensors, in a file that holds no code.

The layout is documented in docs/architecture.md. A shipped class is stored as its name and its constructor's
arguments, which it must keep as attributes of the same names.
"""

import contextlib
import copy
import inspect
import io
import os
import re
import warnings
import zipfile
from collections.abc import Callable, Collection, Iterator
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

from . import filter, groups, models, systems
from .errors import Argument, Message
from .files import atomic_write
from .filter import EqF, NoiseModel
from .filter.call.settings import MAX_STATE_DIM
from .models.component import Component
from .models.file import SUFFIXES, read_model
from .models.supervision.supervisor import Supervisor
from .pipeline import Pipeline, filter_of
from .pipeline.probes import probe
from .symmetry import Frontend, Sample, Signature, System
from .symmetry.sampling import in_float64

FORMAT = "eqf-torch filter"
VERSION = 1
MAX_BYTES = 2**32
PRESETS = Path(__file__).parent / "presets"
_PROBED = 200
_HANDHELD = "attitude_handheld"
_ADAPTIVE = Path(__file__).parent / "legacy" / "attitude" / "attitude.pt"
RELEASED = {
    name: Path(__file__).parent / "legacy" / "navigation" / f"{name}.pt" for name in ("navigation", "car")
}
"""What these presets were before they were model files. They serve programs with parts or tensors made for them."""

_EXPORTED = (
    vars(package).get(name) for package in (filter, groups, models, systems) for name in package.__all__
)
SHIPPED: dict[str, type] = {
    kind.__name__: kind
    for kind in _EXPORTED
    if isinstance(kind, type)
    and kind not in (filter.Belief, filter.DivergenceError, filter.Estimate, NoiseModel, models.SensorModel)
} | {"Pipeline": Pipeline}


def _describe(value: Any, name: str = "") -> Any:
    kind = type(value)
    if value is None or kind in (bool, int, float, str):
        return value
    if isinstance(value, Tensor):
        return value.detach().cpu().clone()
    if isinstance(value, list | tuple):
        return [_describe(item) for item in value]
    if isinstance(value, dict | nn.ModuleDict):
        return {"items": {key: _describe(item, key) for key, item in value.items()}}
    if isinstance(value, Supervisor):  # its system makes it
        return None
    if isinstance(value, Component):
        settings = {key: _describe(item) for key, item in value.settings.items()}
        shipped = SHIPPED.get(kind.__name__) is kind
        return {"class": kind.__name__, "arguments": settings} | ({} if shipped else {"part": name})
    names = list(inspect.signature(kind).parameters) if SHIPPED.get(kind.__name__) is kind else None
    if names is None or not all(hasattr(value, name) for name in names):
        return {"own": kind.__name__}
    return {"class": kind.__name__, "arguments": {key: _describe(getattr(value, key), key) for key in names}}


class OtherModelWarning(UserWarning):
    """A part that was passed to `load` computes something else than the one that was saved."""


def _has_own(description: Any) -> bool:
    if isinstance(description, dict):
        return "own" in description or _has_own(list(description.values()))
    return isinstance(description, list) and any(map(_has_own, description))


def _ripples(point: int, size: int, phase: float) -> Tensor:
    """Arbitrary numbers that no release of PyTorch draws differently, of a size that grows with `point`."""
    return 0.1 * 3**point * (phase + point + 2.4 * torch.arange(size, dtype=torch.float64)).sin()


def _sample(point: int, sizes: Signature) -> Sample:
    dims = sizes.input_dim, sizes.output_dim, sizes.context_dim
    input, output, context = (_ripples(point, size, phase) for phase, size in enumerate(dims, 2))
    return Sample(input.new_tensor(0.1), input, output, input.new_ones(len(sizes.sensors)).bool(), context)


def _calls(part: Any, system: System, raw: Signature, point: int) -> Iterator[tuple[str, Callable[[], Any]]]:
    state = system.act(system.group.exp(_ripples(point, system.group.dim, 1)), system.origin)
    sample, given = _sample(point, system.signature), _sample(point, raw)
    if isinstance(part, System):
        yield "act", lambda: state
        yield "dynamics", lambda: system.dynamics(state, sample.input)
        if system._discrete:
            yield "transition", lambda: system.transition(state, sample.input)  # type: ignore[operator]
        yield "output", lambda: system.output(state, sample.context)
        if type(part).lift is not System.lift:
            yield "lift", lambda: system.lift(state, sample.input)
    elif isinstance(part, Frontend):
        yield "forward", lambda: part(part(part.initial_memory().double(), given, state)[0], given, state)
    elif isinstance(part, NoiseModel):

        def features() -> Tensor:
            found = part.features(given.input[None], given.output[None], given.context[None])
            return state.new_zeros(0) if found is None else found[0]

        yield "process", lambda: part.process(state, sample, features())
        yield "measurement", lambda: part.measurement(state, sample, sample.output.sin(), features())
    elif isinstance(part, filter.RobustWeight):
        yield "weight", lambda: part(_ripples(point, 3, 1).square())


def _numbers(value: Any) -> list[float]:
    if isinstance(value, Tensor):
        return value.double().flatten().tolist()
    return [x for item in value for x in _numbers(item)] if isinstance(value, tuple) else []


def _probes(model: EqF | Pipeline, roles: Collection[str]) -> dict[str, list[float]]:
    """What the methods of these parts give at a few fixed points. A method that fails at one says nothing there."""
    found: dict[str, list[float]] = {}
    layer = filter_of(model)
    with torch.no_grad(), torch.random.fork_rng(devices=[]), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for role in roles:
            with contextlib.suppress(Exception):  # the caller's code can raise anything
                if isinstance(model, Pipeline) and role in ("before", "after"):
                    found[f"{role}.forward 0"] = _numbers(tuple(probe(model, role).values()))[:_PROBED]
                    continue
                system = in_float64(layer.system).eval()
                part = copy.deepcopy(getattr(layer, role)).to("cpu", torch.float64).eval()
                for point in range(5):
                    for name, call in _calls(part, system, layer.signature, point):
                        with contextlib.suppress(Exception):
                            found[f"{role}.{name} {point}"] = _numbers(call())
    return found


def _difference(layer: EqF | Pipeline, stored: dict[str, list[float]]) -> str | None:
    """The first method that no longer gives what it gave, beyond the rounding of float32."""
    for key, values in _probes(layer, dict.fromkeys(key.partition(".")[0] for key in stored)).items():
        new, old = (torch.tensor(x, dtype=torch.float64) for x in (values, stored.get(key, values)))
        floor = 1e-6 * max(old.nan_to_num(0, 0, 0).abs().tolist(), default=0) + 1e-12
        if new.shape != old.shape or not torch.allclose(new, old, 1e-5, floor, equal_nan=True):
            return key.partition(" ")[0]
    return None


def save(layer: EqF | Pipeline, path: str | os.PathLike[str]) -> None:
    """Write the filter or the pipeline. An earlier file at `path` is replaced only once the new one is whole."""
    if type(layer) not in (EqF, Pipeline) or type(filter_of(layer)) is not EqF:
        raise TypeError(
            f"layer is a {type(layer).__name__}; save takes an EqF or a Pipeline, so store others by state_dict()"
        )
    settings = _describe(layer)
    contents = {
        "format": FORMAT,
        "version": VERSION,
        "dtype": str(filter_of(layer).dtype).removeprefix("torch."),
        "settings": settings,
        "tensors": {name: _describe(value) for name, value in layer.state_dict().items()},
        "frozen": [name for name, parameter in layer.named_parameters() if not parameter.requires_grad],
    }
    parts = dict(settings["arguments"])
    parts |= parts.pop("filter", {}).get("arguments", {})
    if own := [role for role, part in parts.items() if _has_own(part)]:
        contents["probes"] = _probes(layer, own)
    buffer = io.BytesIO()  # writing straight to a full disk, torch.save raises an error that does not say so
    torch.save(contents, buffer)
    with atomic_write(path) as temporary:
        temporary.write_bytes(buffer.getvalue())


def _build(description: Any, name: str, own: dict[str, Any], argument: str) -> Any:
    """`argument` is the argument of `EqF` that this lies within. What `own` holds for a name replaces it."""
    if name in own:
        return own.pop(name)
    if isinstance(description, list):
        return [_build(item, "", own, argument) for item in description]
    if not isinstance(description, dict):
        return description
    if "items" in description:
        return {key: _build(item, "", own, argument) for key, item in description["items"].items()}
    if "own" in description or description.get("part", "") not in ("", *own):
        wanted = description.get("part") or ("network" if name == "network" else argument)
        raise ValueError(
            Message(
                f"it was saved with a {description.get('own') or description['class']}, which is not part of "
                f"eqf-torch; build the same {wanted} and pass it as ",
                Argument(wanted, "...", of="load"),
            )
        )
    if "part" in description:  # only its class is taken, since the file has its settings
        part = own.pop(description["part"])
        kind = part if isinstance(part, type) else type(part)
    elif (kind := SHIPPED.get(description["class"])) is None:  # type: ignore[assignment]
        raise ValueError(f"it names the class {description['class']!r}, which this release does not have")
    inner = {} if issubclass(kind, Component) else own
    within = "" if kind is EqF else argument
    return kind(**{key: _build(x, key, inner, within or key) for key, x in description["arguments"].items()})


def holds_pipeline(source: str | os.PathLike[str]) -> bool:
    path = locate(source)
    settings = None if path.suffix.lower() in SUFFIXES else _read(path).get("settings")
    return isinstance(settings, dict) and settings.get("class") == "Pipeline"


def locate(source: str | os.PathLike[str]) -> Path:
    presets = {preset.stem: preset for preset in PRESETS.iterdir() if preset.suffix in (".pt", ".yaml")}
    presets |= {f"{name}_legacy": path for name, path in RELEASED.items()}
    path = Path(source)
    if isinstance(source, str) and source in presets:
        return presets[source]
    if path.is_dir():
        path = path / "filter.pt"
    if not path.is_file():
        raise FileNotFoundError(f"{path} is neither a file nor a preset ({', '.join(sorted(presets))})")
    return path


def _read(path: Path) -> dict[str, Any]:
    try:
        with zipfile.ZipFile(path) as archive:
            if (size := sum(entry.file_size for entry in archive.infolist())) > MAX_BYTES:
                raise ValueError(f"over {MAX_BYTES >> 30} GiB")
            with path.open("rb") as file:  # before 2.6, torch.load runs code from a file that starts as a tar
                if file.read(4) != b"PK\x03\x04":
                    raise ValueError("not a zip archive from its first byte")
            if archive.testzip() is not None:  # torch.load does not look at the checksums
                raise ValueError("wrong checksum")
        contents = torch.load(path, map_location="cpu", weights_only=True)
    except PermissionError:
        raise
    except Exception as error:  # what a damaged archive raises depends on where the damage is
        raise ValueError(
            f"{path} is not a filter file, or is truncated or damaged ({type(error).__name__})"
        ) from error
    if (
        not isinstance(contents, dict)
        or contents.get("format") != FORMAT
        or type(contents.get("version")) is not int
    ):
        raise ValueError(
            f"{path} is a PyTorch file but not a saved filter; a training run's is named filter.pt"
        )
    if contents["version"] > VERSION:
        raise ValueError(
            f"{path} has format version {contents['version']}, from a newer eqf-torch; this one reads up to "
            f"version {VERSION}, so upgrade it"
        )
    if excess := _excess(contents, size):
        raise ValueError(f"{path} is damaged: {excess} is more than a file of its size can hold")
    return contents


def _excess(contents: Any, room: int) -> str | None:
    """What would take far more memory to build than the `room` bytes that are stored, if anything would."""
    pending, left = [("", contents)], room
    while pending:
        name, value = pending.pop()
        left -= value.numel() if isinstance(value, Tensor) else 1  # a tensor or a list may be mostly repeats
        if left < 0:
            return name or "a list"
        if type(value) is int and value > {
            **dict.fromkeys(("width", "dynamics", "output"), room),
            "iterations": 1000,
            "history": 10**6,
            "size": room,
            "copies": MAX_STATE_DIM,
            "n": MAX_STATE_DIM,
        }.get(name, value):
            return f"{name}={value}"
        if isinstance(value, dict):
            side = len(value["value"]) if isinstance(value.get("value"), list) else value.get("size")
            if value.get("structure") == "full" and type(side) is int and side**2 > room:
                return f"a full gain of size {side}"
            pending += [(str(key), item) for key, item in value.items()]
        elif isinstance(value, list | tuple):
            pending += [(name, item) for item in value]
    return None


def load(
    source: str | os.PathLike[str],
    *,
    system: System | None = None,
    frontend: Frontend | None = None,
    noise: NoiseModel | None = None,
    **parts: nn.Module,
) -> Any:
    """Read a model file, a `filter.pt`, a run's folder, or a preset by name. It gives an `EqF` or a `Pipeline`.

    A file holds no code, so a part of your own is passed in, freshly built, and gets its stored tensors:
    `system`, `frontend`, `noise` (or just its `network`), `origin` or `robust`; a pipeline's `before` or `after`;
    or a sensor model, by its name. One that computes something else than it did when it was saved draws an
    `OtherModelWarning`.
    """
    if source == "attitude":
        source = _attitude_for(system, frontend, noise)
    given = {"system": system, "frontend": frontend, "noise": noise, **parts}
    own = {name: part for name, part in given.items() if part is not None}
    released = RELEASED.get(source) if isinstance(source, str) else None
    path = released if released and own else locate(source)
    if path.suffix.lower() in SUFFIXES:
        if own:
            raise ValueError(f"{path} is a model file, which names all its parts; leave out {', '.join(own)}")
        layer = read_model(path)
        if released:
            layer._register_load_state_dict_pre_hook(_follow_released, True)
        return layer
    contents = _read(path)
    try:
        with torch.random.fork_rng(devices=[]):  # networks draw first weights, which are then replaced
            layer = _build(contents["settings"], "", own, "")
        if own or not isinstance(layer, EqF | Pipeline):
            raise ValueError(f"it has no {' or '.join(own) or 'filter'}")
        filter_of(layer).to({"float32": torch.float32, "float64": torch.float64}[contents["dtype"]])
        for name, values in layer.state_dict(keep_vars=True).items():
            if name.startswith(("before.", "after.")) and torch.is_tensor(
                stored := contents["tensors"].get(name)
            ):
                values.data = values.data.to(stored.dtype)
        # A file need not repeat the first values, which its settings give.
        first = {name: value for name, value in layer.state_dict().items() if name.endswith("_extra_state")}
        layer.load_state_dict(first | contents["tensors"])
        for name, parameter in layer.named_parameters():
            parameter.requires_grad_(name not in contents["frozen"])
        method = _difference(layer, contents.get("probes", {}))
    except (KeyError, TypeError, AttributeError, RuntimeError, ValueError) as error:
        reason = f"its entry {error} is missing or unknown" if isinstance(error, KeyError) else error
        if parts and (mismatch := re.search(r"size mismatch for ([^:]+)", str(error))):
            reason = (
                f"{mismatch[1]} was saved with another size; build each part with the arguments that it was trained "
                "with, which the commands read from the config.yaml of the run's folder"
            )
        raise ValueError(Message(f"cannot load {path}: ", reason)) from error
    if isinstance(layer, Pipeline):
        layer.eval()  # dropout and batch norm would otherwise change the results without a word
    if method:
        message = f"{path} was saved with another model: {method} computes something else now"
        warnings.warn(
            f"{message}; build it with the arguments and the code that it had", OtherModelWarning, 2
        )
    if source in ("attitude", _ADAPTIVE):
        layer._register_load_state_dict_pre_hook(_follow_earlier, True)  # public only from PyTorch 2.5
    return layer


def _attitude_for(system: System | None, frontend: Frontend | None, noise: NoiseModel | None) -> str | Path:
    """The preset `attitude`, or the filter of that name in an earlier release if a caller's parts are made for it."""
    parts, adaptive = (system, frontend), systems.AdaptiveAttitude | systems.AdaptiveImuFrontend
    if all(isinstance(part, systems.CarrierAttitude | systems.CarrierImuFrontend | None) for part in parts):
        return _ADAPTIVE if "doubt" in getattr(noise, "groups", {}).get("velocity", ()) else "attitude"
    return _ADAPTIVE if all(isinstance(part, adaptive | None) for part in parts) else _HANDHELD


def _follow_earlier(layer: EqF, stored: dict[str, Tensor], prefix: str, *_: Any) -> None:
    """Become such a filter if a `state_dict` was taken from it, keeping the parameters that an optimiser may hold."""
    change = stored.get(f"{prefix}noise.change")
    if change is None or change.shape == layer.state_dict().get("noise.change", change).shape:
        return
    for source in (_ADAPTIVE, _HANDHELD):
        earlier = load(source).to(layer.device, layer.dtype)
        if change.shape == earlier.get_parameter("noise.change").shape:
            break
    else:
        return
    for name in ("system", "frontend", "noise", "integrator"):
        part = getattr(earlier, name)
        for key, value in list(part.named_parameters()) if isinstance(part, nn.Module) else ():
            kept = layer.get_parameter(f"{name}.{key}")
            kept.data, kept.grad = value.data, None
            setattr(part, key, kept)
        setattr(layer, name, part)


_follow_handheld = _follow_earlier  # modules that were pickled whole look for their hook by this name


def _follow_released(layer: EqF, stored: dict[str, Tensor], prefix: str, *_: Any) -> None:
    """Become the released `navigation` or `car` if a `state_dict` was taken from it."""
    if f"{prefix}system.lever_arm_change" in stored and isinstance(layer.system, models.Navigator):
        earlier = load(RELEASED["car" if f"{prefix}system.slip_change" in stored else "navigation"])
        earlier.to(layer.device, layer.dtype).train(layer.training).backend = layer.backend
        vars(layer).update({name: value for name, value in vars(earlier).items() if "hooks" not in name})
