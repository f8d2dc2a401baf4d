"""The calls that a step makes from our code into anyone else's, with arguments to make them again."""

import contextlib
import dis
import functools
import inspect
import sys
from collections.abc import Callable, Iterator, Sequence
from types import CodeType, FrameType, FunctionType
from typing import Any, NamedTuple

import torch
from torch import Tensor

from .. import internals
from .library import home, is_known, is_standard
from .snapshot import Snapshot

_REACH_ANYWHERE = frozenset({"open", "input", "eval", "exec", "globals", "__import__"})
_REACH_ANY_NAME = frozenset({"getattr", "hasattr", "vars", "__dict__", "attrgetter"})


class Call(NamedTuple):
    function: Callable[..., Any]
    args: Sequence[Any]
    kwargs: dict[str, Any]


class _Argument:
    """A tensor that was passed, perhaps under `vmap`. Its numbers only have to be of the right kind."""

    def __init__(self, tensor: Tensor) -> None:
        self.shape, self.values = tensor.shape, internals.unwrap(tensor)

    def tensor(self) -> Tensor:
        values = self.values.detach()
        if internals.is_symbolic_zero(values):
            return torch.zeros(self.shape, dtype=values.dtype, device=values.device)
        return values.reshape(-1)[: self.shape.numel()].reshape(self.shape).clone()


@contextlib.contextmanager
def _profiled(watch: Callable[[FrameType, str, Any], None]) -> Iterator[None]:
    before: Any = sys.getprofile()
    sys.setprofile(watch)
    try:
        yield
    finally:
        if before is None or callable(before):
            sys.setprofile(before)
        else:  # cProfile's, up to Python 3.11
            before.enable()


def _call_of(frame: FrameType, functions: list[FunctionType]) -> Call:
    """The call that has just made this frame, of one of the functions that share its code."""
    code, (_, rest, named, values) = frame.f_code, inspect.getargvalues(frame)

    def encloses(function: FunctionType) -> bool:
        cells = zip(code.co_freevars, function.__closure__ or (), strict=True)
        return all(name not in values or cell.cell_contents is values[name] for name, cell in cells)

    names = code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
    args = [*(values[name] for name in names[: code.co_argcount]), *(values[rest] if rest else ())]
    kwargs = {name: values[name] for name in names[code.co_argcount :]} | (values[named] if named else {})
    return Call(next(filter(encloses, functions), functions[0]), args, kwargs)


def _sort_of(value: Any, snapshot: Snapshot) -> Any:
    """Equal for arguments with which a function does the same."""
    if isinstance(value, _Argument):
        return value.shape, value.values.dtype
    if snapshot.place(value) is None and hasattr(value, "__dict__") and not inspect.isroutine(value):
        # Made within the step, as a view of a system is.
        return type(value), *(id(x) for x in vars(value).values() if snapshot.place(x) is not None)
    return value if isinstance(value, int | float | str) else id(value)


def foreign_calls(run: Callable[[], Any], snapshot: Snapshot) -> list[Call]:
    """One of each sort of outermost call that `run` makes to the snapshot's foreign functions."""
    functions: dict[int, list[FunctionType]] = {}
    for function in snapshot.foreign:
        if not inspect.isgeneratorfunction(function):
            functions.setdefault(id(function.__code__), []).append(function)
    calls: dict[Any, Call] = {}
    inside = None

    def watch(frame: FrameType, event: str, _: Any) -> None:
        nonlocal inside
        if inside is None and event == "call" and id(frame.f_code) in functions:
            inside = frame
            call = internals.map_only(Tensor, _Argument, _call_of(frame, functions[id(frame.f_code)]))
            sorts = [_sort_of(x, snapshot) for x in internals.leaves([call.args, call.kwargs])]
            calls.setdefault((call.function, *call.kwargs, *sorts), call)
        elif frame is inside and event == "return":
            inside = None

    with _profiled(watch):
        run()
    return internals.map_only(_Argument, _Argument.tensor, list(calls.values()))


@functools.lru_cache(maxsize=4096)
def _names(code: CodeType, operation: str) -> list[str]:
    return [each.argval for each in dis.get_instructions(code) if each.opname == operation]


def within_reach(run: Callable[[], Any], calls: list[Call], owned: Snapshot) -> Snapshot:
    """All that these calls can read besides what is `owned`: through their arguments, or named by their code."""
    scopes: dict[int, tuple[CodeType, dict[str, Any]]] = {}

    def watch(frame: FrameType, event: str, _: Any) -> None:
        module = str(frame.f_globals.get("__name__"))
        if event == "call" and not (is_known(module) or is_standard(module)):
            scopes[id(frame.f_code)] = frame.f_code, frame.f_globals

    with _profiled(watch):
        run()
    snapshot = Snapshot([(call.function, *_objects(call)) for call in calls])
    for code, scope in scopes.values():
        snapshot.include(scope, names := _names(code, "LOAD_GLOBAL"))
        imports = _names(code, "IMPORT_NAME")
        snapshot.complete &= _REACH_ANYWHERE.isdisjoint(names) and all(map(is_known, imports))
    named = {name for code, _ in scopes.values() for name in code.co_names}
    for module in snapshot.modules:  # which grows on the way
        snapshot.complete &= not is_standard(home(module)) and _REACH_ANY_NAME.isdisjoint(named)
        snapshot.include(vars(module), named if snapshot.complete else ())
    snapshot.leave_to(owned)
    snapshot.accept()
    return snapshot


def _objects(call: Call) -> list[Any]:
    return [x for x in internals.leaves([call.args, call.kwargs]) if not isinstance(x, Tensor)]


def places(calls: list[Call], snapshot: Snapshot) -> list[int | None]:
    """Where the snapshot holds the functions and the objects that the calls are made with."""
    things = [x for call in calls for x in (call.function, *_objects(call))]
    return [snapshot.place(x) for x in things if not isinstance(x, int | float | str | None)]
