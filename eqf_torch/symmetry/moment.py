"""Giving a model's methods the further arguments that they ask for by name.

`dynamics(state, input, time)` and `output(state, context, input)` are examples. Everything that is derived from a
system calls the short forms, on a view of it in which those arguments are filled in.
"""

import functools
import inspect
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from .system import System

_MOTION, _OUTPUT = ("time", "context"), ("time", "input")
_METHODS = {
    "dynamics": (2, _MOTION),
    "lift": (2, _MOTION),
    "state_matrix": (3, _MOTION),
    "input_matrix": (3, _MOTION),
    "output": (2, _OUTPUT),
    "output_matrix": (3, _OUTPUT),
}
"""How many arguments each method always has, and which it may add."""


@functools.lru_cache(maxsize=1024)
def _parameters(function: Callable[..., Any], code: Any) -> tuple[str, ...]:
    """`code` is part of the key, since a notebook's reloading replaces it in place."""
    return tuple(inspect.signature(function).parameters)


def _asked(system: System, name: str) -> dict[str, int]:
    """The further arguments of a method, with their positions."""
    method, (always, allowed) = getattr(system, name), _METHODS[name]
    if not (inspect.ismethod(method) or inspect.isfunction(method)):
        return {}
    function = getattr(method, "__func__", method)
    names = _parameters(function, getattr(function, "__code__", None))[function is not method :]
    return {key: place for place, key in enumerate(names) if place >= always and key in allowed}


def _inner(system: System) -> dict[str, System]:
    return {name: module for name, module in system._modules.items() if isinstance(module, System)}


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
