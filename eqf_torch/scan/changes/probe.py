"""Whether other people's code still does what it did when the step was traced.

Its calls are made again, and every operator that they run is compared, with its constants and its operands. So
the answer does not depend on the point at which they are made: a threshold that this point is far from, or a
change in a last digit, is a different constant all the same.
"""

import functools
from collections.abc import Callable, Collection, Sequence
from typing import Any

import torch
from torch import Tensor

from ...substitutes import Substitutes
from .. import host, internals
from ..eager import plain_modes
from ..errors import NotFusable
from ..lock import LOCK
from ..types import Step, Tensors
from .calls import Call, foreign_calls, places, within_reach
from .snapshot import Snapshot

_CONSTANT = torch.ops.aten.lift_fresh.default


def _unchecked(operator: Any, args: Any, kwargs: Any) -> Any:
    """As in a kernel, a factorisation that fails does not raise."""
    return None if internals.is_check(operator) else operator(*args, **kwargs)


def _contents(tensor: Tensor) -> Any:
    blank = tensor.is_meta or internals.is_symbolic_zero(tensor)
    return tensor.dtype, tensor.shape, None if blank else repr(tensor.tolist())


class _Log:
    """The operators of one run. A tensor is the number of the result that it is, or of the outside tensor."""

    def __init__(self, expected: list[Any] | None) -> None:
        self.entries: list[Any] = [torch.get_default_dtype()]
        self.outside: list[Tensor] = []
        self._expected = expected
        self._numbers: dict[int, int] = {}
        self._alive: list[Tensor] = []

    def _name(self, value: Any) -> Any:
        if isinstance(value, Tensor):
            if id(value) not in self._numbers:
                self._numbers[id(value)] = ~len(self.outside)
                self.outside.append(value)
            return self._numbers[id(value)]
        return list(map(self._name, value)) if isinstance(value, list | tuple) else repr(value)

    def _add(self, *entry: Any) -> None:
        expected, count = self._expected, len(self.entries)
        self.entries.append(entry)
        if expected is not None and (count >= len(expected) or entry != expected[count]):
            raise LookupError  # before the new operator can draw a random number or change a buffer

    def _made(self, values: Any) -> None:
        if isinstance(values, Tensor):
            self._numbers[id(values)] = len(self._alive)
            self._alive.append(values)
        elif isinstance(values, list | tuple):
            for value in values:
                self._made(value)

    def __call__(self, operator: Any, args: Any, kwargs: Any) -> Any:
        operands = _contents(args[0]) if operator is _CONSTANT else list(map(self._name, args))
        options = kwargs and self._name(list(kwargs.items()))
        self._add(operator, operands, options, torch.is_grad_enabled())
        self._made(result := _unchecked(operator, args, kwargs))
        return result

    def run(self, calls: list[Call], given: list[Tensor]) -> None:
        self._made(given)
        with internals.Interceptor(self):
            for function, args, kwargs in calls:
                if isinstance(result := function(*args, **kwargs), Tensor):
                    self._add(self._name(result))
                elif result is None:
                    self._add()
                else:
                    returned = Snapshot(result)
                    self._add(returned.fingerprint, self._name(returned.tensors))


def outside_tensors(function: Callable[[], Any]) -> list[Tensor]:
    """Run the function, and list the tensors that it uses and did not make."""
    log = _Log(None)
    log.run([Call(function, (), {})], [])
    return log.outside


class Probe:
    """The foreign calls of a step, and what they did.

    `inputs` are the ids of the outside tensors that the compiled step reads at each call, or None for all.
    The values of any others were compiled in.
    """

    def __init__(
        self, step: Step, examples: Sequence[Tensors], snapshot: Snapshot, inputs: Collection[int] | None
    ) -> None:
        self._log: list[Any] | None = None
        self._reach: tuple[Snapshot, list[Tensor]] | None = None
        self._watchable = True
        with LOCK, plain_modes("cpu"):
            groups = [{name: x.clone() for name, x in group.items()} for group in examples]
            self._whole = Call(functools.partial(_on_copies, step), groups, {})
            self._find_calls(snapshot)
            try:
                log = self._run()
            except Exception:  # the calls cannot be made apart from the step
                self._use([self._whole], snapshot)
                log = self._run()
            self._log, self.tensors = log.entries, list(map(host.original, log.outside))
            """The outside tensors that the calls use, when they were first made."""
            self._fixed = {
                place: _contents(x)
                for place, x in enumerate(self.tensors)
                if inputs is not None and id(x) not in inputs and not x.requires_grad
            }
        if self.check(snapshot, thorough=True) is None:
            raise NotFusable(
                "it computes something else each time that it runs, as it does if it reads a clock or a counter, "
                "or draws from NumPy's or Python's random numbers"
            )

    def _find_calls(self, snapshot: Snapshot) -> None:
        run = functools.partial(self._whole.function, *self._whole.args)
        with Substitutes():
            try:
                calls = foreign_calls(run, snapshot)
            except torch.linalg.LinAlgError:  # it takes twice as long to pass over those
                with internals.Interceptor(_unchecked):
                    calls = foreign_calls(run, snapshot)
        self._use(calls, snapshot)

    def _use(self, calls: list[Call], snapshot: Snapshot) -> None:
        self._calls, self._snapshot, self._places = calls, snapshot, places(calls, snapshot)
        self._given = [x for x in internals.leaves(calls) if isinstance(x, Tensor)]

    def _run(self) -> _Log:
        log = _Log(self._log)
        log.run(self._calls, self._given)
        return log

    def _replay(self, snapshot: Snapshot) -> list[Tensor] | None:
        try:
            if snapshot is not self._snapshot and self._calls[0] is not self._whole:
                if None in self._places or places(self._calls, snapshot) != self._places:
                    self._find_calls(snapshot)  # they were made on objects that the owner may have let go
                self._snapshot = snapshot
            log = self._run()
        except Exception:  # a fault in the new code is raised when it is traced
            return None
        finally:
            snapshot.accept()
        tensors = list(map(host.original, log.outside))
        same = log.entries == self._log and all(
            _contents(tensors[k]) == old for k, old in self._fixed.items()
        )
        return tensors if same else None

    def check(self, snapshot: Snapshot, thorough: bool) -> list[Tensor] | None:
        """The outside tensors as they are now, or None if the calls do something else.

        Unless `thorough`, they are not made while all that they can reach is plain, and is as it was.
        """
        if not self._calls:
            return self.tensors
        reach = None if thorough or self._fixed or snapshot is not self._snapshot else self._reach
        if reach is not None and reach[0].is_current():
            return reach[1]
        with LOCK, plain_modes("cpu"):
            if snapshot is not self._snapshot:
                self._reach, self._watchable = None, True
            tensors = self._replay(snapshot)
            if tensors is None:
                self._reach = None
            elif not (thorough or self._fixed) and self._watchable:
                found = within_reach(functools.partial(self._replay, snapshot), self._calls, snapshot)
                self._reach, self._watchable = (found, tensors) if found.complete else None, found.complete
            return tensors


def _on_copies(step: Step, *groups: Tensors) -> Any:
    def copy(tensor: Tensor) -> Tensor:
        return tensor.detach().requires_grad_(torch.is_grad_enabled() and tensor.is_floating_point())

    return step(*({name: copy(x) for name, x in group.items()} for group in groups))
