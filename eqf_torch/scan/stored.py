"""Traces on disk, for equal models in this process and in later ones.

Only our own code is trusted to read nothing but what it holds and what its modules hold. A trace is taken from the
cache if all of that, and the code itself as it is in memory, is the same.
"""

import functools
import hashlib
import marshal
import pickle
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from types import BuiltinFunctionType, CodeType, ModuleType
from typing import Any

import torch
from torch import Tensor, nn

from .changes.library import home, is_ours, is_standard, modules_behind
from .changes.snapshot import BOOKKEEPING, CONTENTS, Snapshot
from .expressions.graph import Graph
from .expressions.trace import Trace
from .native import cache
from .running.fused import summarised
from .tracing.recorder import Recorder

FEWEST_NODES = 1000
"""A smaller trace is made about as soon as our code is compared."""
_LIBRARIES = ("torch", "torchdiffeq", "numpy", "pymap3d", "typing_extensions")
_NOTES = ("__", "_abc_impl")


class _Everything(Snapshot):
    """With what is private too, and in terms that another process would use."""

    def _entries(
        self, holder: Any, keys: Iterable[Any], public: bool, depth: int, named: bool = False
    ) -> None:
        super()._entries(holder, keys, True, depth)

    def _visit(self, value: Any, public: bool, depth: int) -> None:
        super()._visit(value.__name__ if isinstance(value, ModuleType) else value, True, depth)
        self.complete &= not isinstance(value, ModuleType)

    def _object(self, value: Any, public: bool, depth: int) -> None:
        if isinstance(value, nn.Module):  # as it is pickled, so without the loops that it has built
            state = value.__getstate__()
            self._entries(state, sorted(state.keys() - BOOKKEEPING.difference(CONTENTS)), True, depth)
            self._visit(type(value), True, depth + 1)
        elif hasattr(value, "__dict__") or isinstance(value, dict | list | tuple):
            super()._object(value, True, depth)
        else:
            self.complete = False
            self._facts.append(repr(value))

    def digest(self, *more: Any) -> str:
        facts = [*map(_portable, self.fingerprint), *map(_portable, self.tensors), *more]
        return hashlib.sha256(repr(facts).encode()).hexdigest()


@functools.lru_cache(maxsize=8192)
def _digest_of(code: CodeType) -> str:
    """Later versions of marshal depend on reference counts, and before Python 3.11 it does not sort a set."""
    own, constants = marshal.dumps(code.replace(co_consts=()), 2), list(map(_portable, code.co_consts))
    return hashlib.sha256(own + repr(constants).encode()).hexdigest()


def _portable(fact: Any) -> Any:
    if isinstance(fact, Tensor):  # with what the recorder may take for constant
        fixed = fact if not fact.is_floating_point() else fact == 0 if fact.ndim == 2 else None
        values = None if fixed is None or fact.requires_grad else fixed.numpy().tobytes()
        return fact.shape, fact.dtype, fact.requires_grad, fact.is_inference(), values
    if isinstance(fact, CodeType):
        return _digest_of(fact)
    if isinstance(fact, BuiltinFunctionType):
        return fact.__module__, fact.__qualname__
    return sorted(map(repr, fact)) if isinstance(fact, frozenset) else fact


class Entry:
    """The place of one trace. `roots` are all that the step is given, and `arguments` describe the rest."""

    def __init__(self, roots: Sequence[Any], arguments: Any, sparse: bool) -> None:
        self._sparse, self._key = sparse, ""
        try:
            self._held = held = _Everything(*roots)
            if held.complete and not held.foreign and all(tensor.is_cpu for tensor in held.tensors):
                self._key = held.digest(arguments, sparse, torch.get_default_dtype(), __file__)
        except Exception:  # as from a module that cannot be pickled, or a sparse tensor
            pass

    def _code(self) -> str | None:
        """The digest of our modules and their classes, unless someone else's function has been put there."""
        spaces: list[Any] = modules_behind(self._held.known)
        values = [*self._held.known, *(x for space in spaces for x in space.values())]
        spaces += map(vars, dict.fromkeys(x for x in values if isinstance(x, type) and is_ours(home(x))))
        code = _Everything(
            [{k: x for k, x in space.items() if callable(x) or not k.startswith(_NOTES)} for space in spaces]
        )
        if not all(
            is_standard(name) or name.partition(".")[0] in _LIBRARIES for name in map(home, code.foreign)
        ):
            return None
        versions = [getattr(sys.modules.get(name), "__version__", "") for name in _LIBRARIES]
        return code.digest(cache.sources(Path(__file__).parents[1]), sys.version, versions)

    def read(self) -> tuple[Trace, Recorder] | None:
        data = cache.read(self._key) if self._key else None
        return self._restore(data) if data and data[:64].decode() == self._code() else None

    def write(self, trace: Trace, recorder: Recorder) -> tuple[Trace, Recorder]:
        """The trace as it will be read, so that no result depends on whether it was."""
        numbers = {id(tensor): place for place, tensor in enumerate(self._held.tensors)} if self._key else {}
        places = [numbers.get(id(tensor)) for tensor, _ in recorder.captured + recorder.frozen]
        if (
            not self._key
            or len(trace.graph.nodes) < FEWEST_NODES
            or None in places
            or not (code := self._code())
        ):
            return trace, recorder
        cache.write(self._key, data := code.encode() + pickle.dumps((summarised(trace), places)))
        return self._restore(data)

    def _restore(self, data: bytes) -> tuple[Trace, Recorder]:
        (trace, places), recorder = pickle.loads(data[64:]), Recorder(Graph(), 0, self._sparse)
        with torch.inference_mode(False):
            for place in places:
                recorder.admit(self._held.tensors[place])
        return trace, recorder
