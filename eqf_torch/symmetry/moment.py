"""Giving a model's methods the further arguments that they ask for by name.

`dynamics(state, input, time)` and `output(state, context, input)` are examples. Everything that is derived from a
system calls the short forms, on a view of it in which those arguments are filled in.
"""

import functools
import inspect
from collections.abc import Callable, Iterator
from typing import Any

import torch
from torch import Tensor, nn

from .system import System

_MOTION, _OUTPUT = ("time", "context"), ("time", "input")
_METHODS = {
    "dynamics": (2, _MOTION),
    "transition": (2, _MOTION),
    "lift": (2, _MOTION),
    "state_matrix": (3, _MOTION),
    "input_matrix": (3, _MOTION),
    "output": (2, _OUTPUT),
    "output_matrix": (3, _OUTPUT),
}
"""How many arguments each method always has, and which it may add."""


@functools.lru_cache(maxsize=1024)
def _parameters(function: Callable[..., Any], code: Any, defaults: int) -> tuple[inspect.Parameter, ...]:
    """`code` and the number of `defaults` are part of the key, since a notebook's reloading replaces them in place."""
    return tuple(inspect.signature(function).parameters.values())


def _arguments(system: System, name: str) -> tuple[inspect.Parameter, ...]:
    if name == "transition" and not getattr(system, "_discrete", False):  # the name is then the user's own
        return ()
    method = getattr(system, name, None)
    if not (inspect.ismethod(method) or inspect.isfunction(method)):
        return ()
    function = getattr(method, "__func__", method)
    key = getattr(function, "__code__", None), len(getattr(function, "__defaults__", None) or ())
    return _parameters(function, *key)[function is not method :]


def _asked(system: System, name: str) -> dict[str, int]:
    """The further arguments of a method, with their positions. One that has a default keeps it."""
    always, allowed = _METHODS[name]
    further = enumerate(_arguments(system, name)[always:], always)
    return {
        each.name: place for place, each in further if each.name in allowed and each.default is each.empty
    }


def starts_afresh(system: System) -> bool:
    """Whether it overrides `fresh_start(state, sample)`. A system may use that name for something of its own."""
    if getattr(system.fresh_start, "__func__", None) is System.fresh_start:
        return False
    return [each.name for each in _arguments(system, "fresh_start")[1:2]] == ["sample"]


def misnamed(system: System) -> Iterator[str]:
    """What to say of each argument whose name will not get it what it seems to ask for."""
    if (own := [each.name for each in _arguments(system, "fresh_start")]) and own[1:2] != ["sample"]:
        method = f"{type(system).__name__}.fresh_start"
        yield f"the filter does not call {method}; if it should, give it the arguments (state, sample)"
    for name, (always, allowed) in _METHODS.items():
        fixed = "context" if allowed is _OUTPUT else "input"
        for place, each in enumerate(_arguments(system, name)):
            start = f"{type(system).__name__}.{name} has the argument {each.name}"
            if each.name in allowed and place == always - 1:
                yield f"{start} where the {fixed} is given; keep {fixed} there, and add {each.name} after it"
            elif each.name in allowed and each.default is not each.empty:
                yield f"{start} with a default, so it is not given the {each.name}; remove the default to get it"
    for inner in _inner(system).values():
        yield from misnamed(inner)


def _inner(module: nn.Module) -> dict[str, Any]:
    """The systems that a module wraps, and the lists and dictionaries of modules that hold any."""
    found = {
        name: x
        for name, x in module._modules.items()
        if isinstance(x, System | nn.ModuleList | nn.ModuleDict)
    }
    return {name: x for name, x in found.items() if isinstance(x, System) or _inner(x)}


def reads(system: System) -> set[str]:
    """Which of "time", "context" (in the dynamics) and "input" (in the output) the system asks for."""
    own = {key for name in _METHODS for key in _asked(system, name)}
    return own.union(*map(reads, _inner(system).values()))


def at(system: System, **known: Tensor | None) -> System:
    """The system with `time`, `context` and `input` filled in wherever it, or one that it wraps, asks for them."""
    system = underlying(system)
    if not reads(system):
        return system
    view = object.__new__(type(system))
    inner = {name: at(module, **known) for name, module in _inner(system).items()}
    vars(view).update(vars(system), _underlying=system, _modules={**system._modules, **inner})
    for name in _METHODS:
        if asked := _asked(view, name):
            vars(view)[name] = _filled(getattr(view, name), asked, known)
    return view


def underlying(system: System) -> System:
    return vars(system).get("_underlying", system)


def _filled(method: Callable[..., Tensor], asked: dict[str, int], known: dict[str, Tensor | None]) -> Any:
    def filled(*arguments: Any, **given: Any) -> Tensor:
        missing = [
            key for key, place in asked.items() if place >= len(arguments) and known.get(key) is not None
        ]
        return method(*arguments, **{key: known[key] for key in missing} | given)

    return filled


def at_some_moment(system: System, dtype: torch.dtype | None = None) -> System:
    """The system at arbitrary values of what it asks for, to study its shapes and laws."""
    origin, signature = system.origin.to(dtype), system.signature
    sizes = {"context": signature.context_dim, "input": signature.input_dim}
    known = {name: 0.3 + origin.new_ones(size).cumsum(0) / 7 for name, size in sizes.items()}
    return at(system, time=origin.new_tensor(0.7), **known)
