"""What a step can see besides its arguments: the tensors and the plain values that its owner holds."""

import dis
import enum
import functools
import operator
import sys
from collections.abc import Iterable
from types import CellType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

_PLAIN = (
    int,
    float,
    complex,
    str,
    bytes,
    type(None),
    np.generic,
    enum.Enum,
    torch.dtype,
    torch.device,
    range,
    slice,
)
_LIBRARIES = sys.stdlib_module_names | {__name__.partition(".")[0]}
_BOOKKEEPING = frozenset(vars(nn.Module())) - {"training"}
_CONTENTS = ("_parameters", "_buffers", "_modules", "_forward_hooks", "_forward_pre_hooks")
_DEEPEST = 24
_contents = operator.attrgetter("cell_contents")


class Opaque:
    """Objects of this type are not looked into."""


def _is_users(thing: Any) -> bool:
    """Whether a class or function is of the kind whose class attributes and globals people change as they work."""
    module = str(getattr(thing, "__module__", "builtins"))
    installed = "-packages" in str(getattr(sys.modules.get(module), "__file__", ""))
    return not installed and module.partition(".")[0] not in _LIBRARIES


@functools.lru_cache(maxsize=4096)
def _globals_read(code: CodeType) -> list[str]:
    names = [each.argval for each in dis.get_instructions(code) if each.opname == "LOAD_GLOBAL"]
    return names + [
        name for inner in code.co_consts if isinstance(inner, CodeType) for name in _globals_read(inner)
    ]


class Snapshot:
    """Two snapshots with equal `fingerprint`s differ only in their `tensors`, which correspond in order.

    Plain values under a name that starts with an underscore are left out.
    """

    def __init__(self, *roots: Any) -> None:
        self.tensors: list[Tensor] = []
        self._facts: list[Any] = []
        self._seen: dict[int, tuple[int, Any]] = {}
        self._private: dict[int, Any] = {}
        self._holders: list[Any] = []
        self._keys: list[Any] = []
        self._sized: list[Any] = []
        self._cells: list[CellType] = []
        self._slots: list[tuple[Any, str, Any]] = []
        self._arrays: list[tuple[Any, bytes]] = []
        for root in roots:
            self._visit(root, True, 0)
        self.fingerprint = tuple(self._facts)
        self._values = list(map(operator.getitem, self._holders, self._keys))
        self._sizes = list(map(len, self._sized))
        self._enclosed = list(map(_contents, self._cells))

    def is_current(self) -> bool:
        """Whether every place still holds the same object. It takes microseconds, unlike a new snapshot."""
        try:
            return (
                list(map(len, self._sized)) == self._sizes
                and all(map(operator.is_, map(operator.getitem, self._holders, self._keys), self._values))
                and all(map(operator.is_, map(_contents, self._cells), self._enclosed))
                and not (self._slots and any(getattr(x, name) is not old for x, name, old in self._slots))
                and not (self._arrays and any(array.tobytes() != old for array, old in self._arrays))
            )
        except (LookupError, AttributeError, ValueError):
            return False

    def _entries(
        self, holder: Any, keys: Iterable[Any], public: bool, depth: int, named: bool = False
    ) -> None:
        for key in keys:
            value, shown = holder[key], public and not (named and key.startswith("_"))
            if shown:
                self._facts.append(key)
            if not isinstance(holder, tuple):
                self._holders.append(holder)
                self._keys.append(key)
            self._visit(value, shown, depth + 1)

    def _visit(self, value: Any, public: bool, depth: int) -> None:
        if isinstance(value, _PLAIN):
            if public:
                self._facts.append((type(value), repr(value)))
        elif id(value) in self._seen:
            if public or isinstance(value, Tensor):
                self._facts.append(self._seen[id(value)][0])
        elif depth < _DEEPEST and not isinstance(value, Opaque | ModuleType):
            if public or isinstance(value, Tensor | nn.Module):
                self._seen[id(value)] = len(self._facts), value
                self._facts.append(type(value))
            elif id(value) in self._private:
                return
            else:  # it may yet be met under a public name
                self._private[id(value)] = value
            self._look_into(value, public or isinstance(value, nn.Module), depth)

    def _look_into(self, value: Any, public: bool, depth: int) -> None:
        if isinstance(value, Tensor):
            self.tensors.append(value)
        elif isinstance(value, dict | list | tuple):
            if not isinstance(value, tuple):
                self._sized.append(value)
            self._entries(value, list(value) if isinstance(value, dict) else range(len(value)), public, depth)
        elif isinstance(value, np.ndarray | set | frozenset):
            if public and isinstance(value, np.ndarray):
                self._arrays.append((value, value.tobytes()))
                self._facts.append((value.shape, value.dtype, value.tobytes()))
            elif public:
                self._sized.append(value)
                self._facts.append(frozenset(value))
        elif isinstance(value, MethodType):
            self._visit((value.__self__, value.__func__), public, depth)
        elif isinstance(value, functools.partial):
            self._visit((value.func, value.args, value.keywords), public, depth)
        elif isinstance(value, FunctionType):
            self._function(value, public, depth)
        elif isinstance(value, type):
            self._facts.append(value)
            for base in filter(_is_users, value.__mro__):
                self._entries(
                    vars(base), [name for name in vars(base) if not name.startswith("__")], True, depth
                )
        elif isinstance(value, property):
            self._visit(value.fget, public, depth)
        else:
            self._object(value, public, depth)

    def _function(self, function: FunctionType, public: bool, depth: int) -> None:
        if public:
            self._facts.append(function.__code__)
        self._visit(function.__defaults__, public, depth + 1)
        for cell in function.__closure__ or ():
            if cell != CellType():  # not empty
                self._cells.append(cell)
                self._visit(cell.cell_contents, public, depth + 1)
        if _is_users(function):
            scope = function.__globals__
            names = [name for name in dict.fromkeys(_globals_read(function.__code__)) if name in scope]
            self._entries(
                scope, [name for name in names if not isinstance(scope[name], ModuleType)], public, depth
            )

    def _object(self, value: Any, public: bool, depth: int) -> None:
        attributes = getattr(value, "__dict__", None)
        if isinstance(attributes, dict):
            self._sized.append(attributes)
            module = isinstance(value, nn.Module)
            names = [name for name in attributes if not (module and name in _BOOKKEEPING)]
            self._entries(attributes, names, public, depth, named=True)
            for holder in (attributes[name] for name in _CONTENTS) if module else ():
                self._sized.append(holder)
                self._entries(holder, list(holder), True, depth)
        elif public and not hasattr(value, "__slots__"):
            self._facts.append(id(value))
        for base in type(value).__mro__:
            for name in vars(base).get("__slots__", ()):
                if not name.startswith("__") and hasattr(value, name):
                    self._slots.append((value, name, getattr(value, name)))
                    self._visit(getattr(value, name), public and not name.startswith("_"), depth + 1)
        if public and _is_users(type(value)):
            self._visit(type(value), True, depth + 1)


def held_tensors(owner: nn.Module | None) -> list[Tensor]:
    """Each tensor in `owner`, once: parameters, buffers and attributes, also inside containers and objects."""
    return Snapshot(owner).tensors
