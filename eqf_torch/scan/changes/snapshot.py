"""The tensors and the plain values that some objects hold."""

import collections
import enum
import functools
import operator
from collections.abc import Iterable, Iterator
from types import BuiltinFunctionType, CellType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from .library import home, is_known, is_ours, is_standard

_PLAIN = (
    *(int, float, complex, str, bytes, type(None), type(...), range, slice, enum.Enum),
    *(np.generic, np.dtype, np.ufunc, torch.dtype, torch.device),
    type(collections.namedtuple("Pair", "first").first),  # type: ignore[attr-defined]
)
_CONTAINERS = (dict, list, tuple)
_TRANSPARENT = (object.__new__, SimpleNamespace.__new__)
BOOKKEEPING = frozenset(vars(nn.Module())) - {"training"}
CONTENTS = ("_parameters", "_buffers", "_modules", "_forward_hooks", "_forward_pre_hooks")
_IDLE = ("_abc_impl", "__repr__")
_DEEPEST = 24


def _is_table(value: Any) -> bool:
    if type(value) not in _CONTAINERS or not value:
        return False
    cells = [*value, *value.values()] if type(value) is dict else value
    return all(x is None or type(x) in (int, float, str) or _is_table(x) for x in cells)


def _copied(table: Any) -> Any:
    if type(table) is dict:
        return {key: _copied(value) for key, value in table.items()}
    return type(table)(map(_copied, table)) if type(table) in _CONTAINERS else table


class Opaque:
    """Objects of this type are not looked into."""


class Snapshot:
    """Two snapshots with equal `fingerprint`s differ, for our own code, only in their `tensors`, which correspond.

    What is private is watched, but is no part of the fingerprint: a value under a name that starts with an
    underscore, and whatever only another's function encloses. No attempt is made to see into every kind of
    object. One that is not understood makes the snapshot not `complete`.
    """

    def __init__(self, *roots: Any) -> None:
        self.tensors: list[Tensor] = []
        self.foreign: list[FunctionType] = []
        """The functions and methods that are not known code."""
        self.known: list[Any] = []
        """The functions and classes that are."""
        self.modules: list[ModuleType] = []
        """The foreign Python modules that were met. They are not looked into."""
        self.complete = True
        self._facts: list[Any] = []
        self._seen: dict[int, tuple[int, Any]] = {}
        self._private: dict[int, Any] = {}
        self._holders: list[Any] = []
        self._keys: list[Any] = []
        self._objects: list[Any] = []
        self._names: list[str] = []
        self._sized: list[Any] = []
        self._arrays: list[Any] = []
        self._tables: list[Any] = []
        """Numbers and names that our objects hold, and the fields of frozen ones. Equality is enough, and quicker."""
        for root in roots:
            self._visit(root, True, 0)
        self.fingerprint = tuple(self._facts)
        self.accept()

    def accept(self) -> None:
        """Take the places as they are now for unchanged. A step that counts its calls is still the same step."""
        try:
            self._values = list(map(operator.getitem, self._holders, self._keys))
            self._attributes = list(map(getattr, self._objects, self._names))
        except (LookupError, AttributeError, ValueError):
            return
        self._rows = list(map(_copied, self._tables))
        self._sizes, self._bytes = list(map(len, self._sized)), [array.tobytes() for array in self._arrays]

    def is_current(self) -> bool:
        """Whether every place still holds the same object. It takes microseconds, unlike a new snapshot."""
        try:
            return (
                list(map(len, self._sized)) == self._sizes
                and all(map(operator.is_, map(operator.getitem, self._holders, self._keys), self._values))
                and all(map(operator.is_, map(getattr, self._objects, self._names), self._attributes))
                and self._tables == self._rows
                and not (self._arrays and [array.tobytes() for array in self._arrays] != self._bytes)
            )
        except (LookupError, AttributeError, ValueError, RuntimeError):
            return False

    def include(self, scope: dict[str, Any], names: Iterable[str]) -> None:
        """Watch these entries of a module too, and the absence of any that it lacks, from the next `accept`."""
        self._sized.append(scope)
        self._entries(scope, [name for name in names if name in scope], False, 0)

    def leave_to(self, other: "Snapshot") -> None:
        """Stop watching the entries that another snapshot watches, from the next `accept`."""
        theirs, sized = (
            set(zip(map(id, other._holders), other._keys, strict=True)),
            set(map(id, other._sized)),
        )
        own = [
            (x, key) for x, key in zip(self._holders, self._keys, strict=True) if (id(x), key) not in theirs
        ]
        self._holders, self._keys = [x for x, _ in own], [key for _, key in own]
        self._sized = [x for x in self._sized if id(x) not in sized]

    def place(self, value: Any) -> int | None:
        """Where in the fingerprint this very object is; -1 if it is private, and None if it is not held."""
        return (
            self._seen[id(value)][0]
            if id(value) in self._seen
            else -1
            if id(value) in self._private
            else None
        )

    def _entries(
        self, holder: Any, keys: Iterable[Any], public: bool, depth: int, named: bool = False
    ) -> None:
        watched = not isinstance(holder, tuple) and not any(holder is table for table in self._tables)
        for key in keys:
            value, shown = holder[key], public and not (named and key.startswith("_"))
            if shown:
                self._facts.append(key)
            if watched:
                self._holders.append(holder)
                self._keys.append(key)
            self._visit(value, shown, depth + 1)

    def _attribute(self, value: Any, name: str, public: bool, depth: int) -> None:
        self._objects.append(value)
        self._names.append(name)
        self._visit(getattr(value, name), public, depth + 1)

    def _visit(self, value: Any, public: bool, depth: int) -> None:
        if isinstance(value, _PLAIN):
            if public:
                self._facts.append((type(value), repr(value)))
        elif id(value) in self._seen:
            if public or isinstance(value, Tensor):
                self._facts.append(self._seen[id(value)][0])
        elif depth >= _DEEPEST:
            self.complete = False
        elif isinstance(value, ModuleType):
            self.modules += [value] * (not is_known(home(value)) and value not in self.modules)
        elif not isinstance(value, Opaque):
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
        elif isinstance(value, np.ndarray) and not value.dtype.hasobject:
            self._arrays.append(value)
            self._facts += [(value.shape, value.dtype, value.tobytes())] * public
        elif isinstance(value, set | frozenset):
            self.complete &= isinstance(value, frozenset) and all(isinstance(x, _PLAIN) for x in value)
            self._facts += [frozenset(value)] * public
        elif isinstance(value, MethodType):
            self._visit((value.__self__, value.__func__), public, depth)
        elif isinstance(value, functools.partial):
            self._visit((value.func, value.args, value.keywords), public, depth)
        elif isinstance(value, property | staticmethod | classmethod):
            self._visit(value.fget if isinstance(value, property) else value.__func__, public, depth)
        elif isinstance(value, BuiltinFunctionType):
            self._facts += [value] * public
            self.complete &= not isinstance(value.__self__, ModuleType) or is_known(home(value.__self__))
            self._visit(value.__self__, False, depth)
        elif isinstance(value, FunctionType):
            self._function(value, public, depth)
        elif isinstance(value, type):
            self._class(value, public, depth)
        else:
            self._object(value, public, depth)

    def _function(self, function: FunctionType, public: bool, depth: int) -> None:
        known = is_known(home(function))
        (self.known if known else self.foreign).append(function)
        self._facts += [function.__code__] * public
        if not known:
            self.complete &= not is_standard(home(function))
            self._objects.append(function)  # a notebook's reloading replaces its code in place
            self._names.append("__code__")
            self._entries(vars(function), list(vars(function)), False, depth)
        for name in ("__defaults__", "__kwdefaults__"):
            if getattr(function, name):
                self._attribute(function, name, public, depth)
        for cell in function.__closure__ or ():
            if cell != CellType():  # not empty
                self._attribute(cell, "cell_contents", public and known, depth)

    def _class(self, kind: type, public: bool, depth: int) -> None:
        self._facts += [kind] * public
        for base in kind.__bases__:
            self._visit(base, public, depth)
        space = vars(kind)
        if is_known(home(kind)):
            self.known.append(kind)
            names = [n for n, x in space.items() if type(x) is FunctionType and not is_known(home(x))]
        else:
            self._sized.append(space)
            names = [n for n, x in space.items() if n[:2] != "__" or type(x) is FunctionType]
        self._entries(space, [name for name in names if name not in _IDLE], public, depth)

    def _object(self, value: Any, public: bool, depth: int) -> None:
        kind, attributes = type(value), getattr(value, "__dict__", None)
        if kind in _CONTAINERS and any(value is table for table in self._tables):
            self._facts += [repr(value)] * public
            return
        if isinstance(value, _CONTAINERS):
            self._sized += [value] * (not isinstance(value, tuple))
            self._entries(value, list(value) if isinstance(value, dict) else range(len(value)), public, depth)
            if kind in _CONTAINERS:
                return
        elif attributes is None or kind.__new__ not in _TRANSPARENT:
            self.complete = False
            self._facts += [id(value)] * (public and attributes is None and not isinstance(value, Iterator))
        if isinstance(attributes, dict):
            frozen = getattr(getattr(kind, "__dataclass_params__", None), "frozen", False)
            (self._tables if frozen and is_ours(home(kind)) else self._sized).append(attributes)
            module = isinstance(value, nn.Module)
            names = [name for name in attributes if not (module and name in BOOKKEEPING)]
            if is_ours(home(kind)):
                self._tables += [attributes[name] for name in names if _is_table(attributes[name])]
            self._entries(attributes, names, public, depth, named=True)
            for holder in (attributes[name] for name in CONTENTS) if module else ():
                self._sized.append(holder)
                self._entries(holder, [key for key, _ in holder.items()], True, depth)
        if not is_known(home(kind)):  # a notebook's reloading may give it a new class
            self._objects.append(value)
            self._names.append("__class__")
        self._visit(kind, public, depth + 1)


def held_tensors(owner: nn.Module | None) -> list[Tensor]:
    """Each tensor in `owner`, once: parameters, buffers and attributes, also inside containers and objects."""
    return Snapshot(owner).tensors
