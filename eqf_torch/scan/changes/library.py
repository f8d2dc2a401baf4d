"""Which code is known to read only what it is given, and whether that code has been edited."""

import sys
from collections.abc import Iterable, Mapping
from types import FunctionType, ModuleType
from typing import Any

_OURS, _SCAN = __name__.partition(".")[0], __name__.rpartition(".changes")[0]
_PURE = "abc builtins collections contextlib dataclasses enum functools itertools math numbers operator types typing"
_KNOWN = frozenset({_OURS, "torch", "torchdiffeq", "numpy", "_operator", "_functools", *_PURE.split()})
_ABSENT = object()


def home(thing: Any) -> str:
    """The name of the module that defines a function or a class, or a module's own."""
    if isinstance(thing, FunctionType):  # a decorator may have copied another function's `__module__`
        return str(thing.__globals__.get("__name__"))
    return thing.__name__ if isinstance(thing, ModuleType) else str(getattr(thing, "__module__", None))


def is_known(module: str) -> bool:
    return module.partition(".")[0] in _KNOWN or module.startswith("namedtuple_")


def is_standard(module: str) -> bool:
    return module.partition(".")[0] in sys.stdlib_module_names


def is_ours(module: str) -> bool:
    return module.startswith(f"{_OURS}.") and not module.startswith(_SCAN)


def modules_behind(things: Iterable[Any]) -> list[dict[str, Any]]:
    """The globals of those of our modules that define these classes and functions, and of those that they use."""
    spaces: dict[str, dict[str, Any]] = {}
    pending = list(things)
    while pending:
        name = home(pending.pop())
        if name not in spaces and is_ours(name) and not hasattr(sys.modules.get(name, sys), "__path__"):
            space = spaces[name] = vars(sys.modules[name]) if name in sys.modules else {}
            pending += [x for x in space.values() if isinstance(x, type | FunctionType | ModuleType)]
    return list(spaces.values())


class Namespaces:
    """The attributes of some classes or modules, as they are now."""

    def __init__(self, spaces: Iterable[Mapping[str, Any]]) -> None:
        self._spaces = list(spaces)
        self._copies = list(map(dict, self._spaces))

    def are_current(self) -> bool:
        try:
            if self._spaces == self._copies:
                return True
        except (RuntimeError, ValueError):  # an array has taken another's place
            return False
        # Python keeps notes of its own there, such as of the warnings that a module gave.
        for space, copy in zip(self._spaces, self._copies, strict=True):
            for name in space.keys() | copy.keys():
                new = space.get(name, _ABSENT)
                if new is not copy.get(name, _ABSENT) and (callable(new) or not name.startswith("__")):
                    return False
        self._copies = list(map(dict, self._spaces))
        return True
