"""The traces of one step, each kept for as long as the step computes what it did."""

import dataclasses
import time
from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor, nn

from . import host
from .changes.library import Namespaces, is_ours, modules_behind
from .changes.probe import Probe
from .changes.snapshot import Opaque, Snapshot
from .compiled import compiled
from .errors import NotFusable
from .lock import LOCK, building
from .running.binding import Binding
from .stored import Entry
from .tracing.tracer import trace
from .types import Step, Tensors

_REMEMBERED = 8
"""How many states of the owner keep their traces, and how many traces each signature keeps."""
_PATIENCE = 20
"""A refusal stands for this many times as long as it took to find. The step may have been mended by then."""

Examples = Callable[[], Sequence[Tensors]]


class State:
    """What has been learnt about the step while the owner's plain values, and our own code, were the same."""

    def __init__(self, snapshot: Snapshot) -> None:
        classes = [x for x in snapshot.known if isinstance(x, type) and is_ours(x.__module__)]
        classes = [x for x in classes if not dataclasses.is_dataclass(x)]  # their objects hold their values
        self.classes, self.modules = (
            Namespaces(map(vars, classes)),
            Namespaces(modules_behind(snapshot.known)),
        )
        self.bindings: dict[Any, list[Binding]] = {}
        self.refusals: dict[Any, tuple[str, float]] = {}
        self.graphs: dict[bool, tuple[Probe | None, dict[Any, Any]]] = {}
        self.singles: dict[Any, Binding] = {}

    def is_current(self, whole: bool) -> bool:
        return self.classes.are_current() and (not whole or self.modules.are_current())


class Traces(Opaque):
    def __init__(self, step: Step, owner: nn.Module | None) -> None:
        self.step, self.owner = step, owner
        self._states: dict[Any, State] = {}
        self._current: tuple[Snapshot, State] | None = None

    @property
    def state(self) -> State:
        """The state at the latest `look`."""
        return (self._current or self.look())[1]

    def look(self, whole: bool = True) -> tuple[Snapshot, State]:
        """What the owner holds now. Unless `whole`, the globals of our own modules are taken to be the same."""
        current = self._current
        if current is None or not (current[0].is_current() and current[1].is_current(whole)):
            with LOCK:
                snapshot = Snapshot(self.owner, self.step)
                state = self._states.pop(snapshot.fingerprint, None)
                if state is None or not state.is_current(True):
                    state = State(snapshot)
                self._states[snapshot.fingerprint] = state
                if len(self._states) > _REMEMBERED:
                    del self._states[next(iter(self._states))]
                current = self._current = snapshot, state
        return current

    def fused(
        self, key: Any, examples: Examples, thorough: bool, insist: bool
    ) -> tuple[Binding, list[Tensor]]:
        """The trace for arguments of the kind that `key` names, and the tensors that it captures."""
        snapshot, state = self.look()
        if not insist and key in state.refusals and time.monotonic() < state.refusals[key][1]:
            raise NotFusable(state.refusals[key][0])
        bindings = state.bindings.get(key, [])
        for binding in bindings:
            if (captured := binding.captured(snapshot, thorough)) is not None:
                if binding is not bindings[0]:
                    state.bindings[key] = [binding, *(other for other in bindings if other is not binding)]
                return binding, captured
        with building():
            began = time.monotonic()
            try:
                # Zeros that move would otherwise cost a compilation for each pattern.
                return self._trace(key, examples(), sparse=not any(each.outgrown for each in bindings))
            except NotFusable as error:
                reason, now = f"The step cannot be fused: {error}", time.monotonic()
                self.look()[1].refusals[key] = reason, now + _PATIENCE * (now - began)
                raise NotFusable(reason).with_traceback(error.__traceback__) from None

    def _trace(self, key: Any, examples: Sequence[Tensors], sparse: bool) -> tuple[Binding, list[Tensor]]:
        entry, held = Entry((self.owner, self.step), key, sparse), self.look()[0].tensors
        traced, recorder = entry.read() or entry.write(
            *trace(self.step, examples, torch.is_grad_enabled(), held, sparse)
        )
        snapshot, state = self.look()  # afterwards, since a step may fill caches in its owner
        inputs = {id(host.original(tensor)) for tensor, _ in recorder.captured + recorder.frozen}
        probe = Probe(self.step, examples, snapshot, inputs) if snapshot.foreign else None
        binding = Binding(traced, recorder, snapshot, probe)
        state.bindings[key] = [binding, *state.bindings.get(key, ())][:_REMEMBERED]
        return binding, [tensor for tensor, _ in recorder.captured]

    def compiled(self, examples: Examples, thorough: bool) -> Step:
        """The step for a batch on the first axis, through `torch.compile`."""
        (snapshot, state), recording = self.look(), torch.is_grad_enabled()
        probe, graphs = state.graphs.get(recording, (None, {}))
        probed = None if probe is None else probe.check(snapshot, thorough)
        if probed is None and snapshot.foreign:
            probe, graphs = Probe(self.step, examples(), snapshot, None), {}
            probed = probe.tensors
        state.graphs[recording] = probe, graphs
        places = {id(tensor): place for place, tensor in enumerate(snapshot.tensors)}
        shared = tuple(places.get(id(tensor)) for tensor in probed or ())
        held = [*snapshot.tensors, *(tensor for tensor in probed or () if id(tensor) not in places)]
        return compiled(self.step, held, graphs.setdefault(shared, {}))
