"""The time loop, and its choice between the fused and the eager path."""

import math
import warnings
from array import array
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import torch
from torch import Tensor, nn

from . import eager, host, internals
from .changes.snapshot import Opaque
from .errors import NotFusable
from .native import threads
from .running import gradients
from .running.binding import Binding, describe
from .running.fused import Call
from .running.packed import Packed
from .traces import Traces
from .types import Step, Tensors

BACKENDS = ("auto", "eager", "fused", "compiled")
_ORDINARY = frozenset({Tensor, nn.Parameter})

Groups = Sequence[Tensors]


class Loop(Opaque):
    """Runs `step(carry, constants, sample) -> (carry, results)`, written for one sample, over a batch and time.

    Every tensor has `len(batch)` leading axes, each of the batch's size or 1. Sequences then have a time axis,
    of the common length or 1. Tensors that the step takes from `owner`, or from anywhere else, are looked up at
    each call, and get gradients. If it has come to compute something else, it is traced again.
    """

    def __init__(self, step: Step, owner: nn.Module | None = None, backend: str = "auto") -> None:
        if backend not in BACKENDS:
            raise ValueError(f"backend is {backend!r}; choose one of {', '.join(BACKENDS)}")
        self.step, self.owner, self.backend = step, owner, backend
        self._traces = Traces(step, owner)
        self._latest: Binding | None = None
        self._warned: set[str] = set()

    def __reduce__(self) -> Any:
        return Loop, (self.step, self.owner, self.backend)

    def __call__(
        self, carry: Tensors, constants: Tensors, sequences: Tensors, batch: tuple[int, ...]
    ) -> tuple[Tensors, Tensors]:
        """The final carry, `(*batch, ...)`, and the results, `(*batch, T, ...)`."""
        threads.mind_fork()
        batch, groups = tuple(batch), (dict(carry), dict(constants), dict(sequences))
        steps = _check_shapes(groups, batch)
        tensors = [tensor for group in groups for tensor in group.values()]
        if self.backend == "compiled":
            advance = self._traces.compiled(partial(_examples, groups, len(batch)), steps > 1)
            return eager.run(self.step, *groups, batch, advance)
        away = next((x.device for x in tensors if not x.is_cpu), None)
        if away is not None and host.serves(away, self.backend):
            with (copies := host.Host(away)).running():
                carry, results = self(
                    copies.take(carry), copies.take(constants), copies.take(sequences), batch
                )
            return copies.give(carry), copies.give(results)
        if self.backend == "eager" or (self.backend == "auto" and away is not None):
            return eager.run(self.step, *groups, batch)
        try:
            binding, captured = self._bind(groups, batch, tensors, thorough=steps > 1)
        except Exception as error:
            if self.backend == "fused":
                raise
            refusal = error if isinstance(error, NotFusable) else _refusal(f"tracing it raised {error!r}")
            reason = "" if isinstance(error, _Transformed) else str(refusal)
        else:
            return self._run(binding, groups, batch, steps, host.copies(tensors + captured))
        done = eager.run(self.step, *groups, batch)  # first: a fault of the step is not to be called slow
        host.write_back()
        if reason and reason not in self._warned:
            self._warned.add(reason)
            advice = "It runs eagerly, which is much slower; backend='eager' silences this."
            warnings.warn(f"{reason}. {advice}", RuntimeWarning, stacklevel=2)
        return done

    def once(
        self, carry: Tensors, constants: Tensors, sample: Mapping[str, Tensor | float], batch: tuple[int, ...]
    ) -> tuple[Tensors, Tensors]:
        """One step, with no time axis. A Python float in the sample counts as float64."""
        if (
            not batch
            and self.backend in ("auto", "fused")
            and (done := self._single(carry, constants, sample))
        ):
            return done
        given = [x for group in (carry, constants, sample) for x in group.values() if isinstance(x, Tensor)]
        rows = _as_tensors(sample, len(batch), given[0].device if given else None)
        carry, results = self(
            carry, constants, {name: x.unsqueeze(len(batch)) for name, x in rows.items()}, batch
        )
        return carry, {name: values.squeeze(len(batch)) for name, values in results.items()}

    def operations(self) -> dict[str, dict[str, int]]:
        """Scalar operations in one step of the latest "forward" and "backward" kernels, by kind."""
        return {} if self._latest is None else self._latest.fused.operations()

    def _bind(
        self, groups: Groups, batch: tuple[int, ...], tensors: list[Tensor], thorough: bool
    ) -> tuple[Binding, list[Tensor]]:
        """The trace for these arguments, and the tensors that it captures."""
        if internals.missing():
            raise _refusal(f"PyTorch {torch.__version__} lacks {', '.join(internals.missing())}")
        if (
            internals.transforming()
            or torch.jit.is_tracing()
            or not _ORDINARY.issuperset(map(type, host.copies(tensors)))
        ):
            raise _Transformed("The time loop cannot be fused under a torch.func transform or a tracer")
        if not all(tensor.is_cpu for tensor in tensors):
            raise _refusal("its arguments are not all on the CPU")
        axes = len(batch)
        if internals.differentiating_forward() and internals.has_tangent(
            tensors + self._traces.look()[0].tensors
        ):
            raise _Transformed("The time loop cannot be fused under forward-mode differentiation")
        fields = [
            [(n, x.shape[axes + (k == 2) :], x.dtype) for n, x in group.items()]
            for k, group in enumerate(groups)
        ]
        key = torch.is_grad_enabled(), *map(tuple, fields)
        examples = partial(_examples, groups, axes)
        binding, captured = self._traces.fused(key, examples, thorough, insist=self.backend == "fused")
        if internals.has_tangent(captured):
            raise _Transformed("The time loop cannot be fused under forward-mode differentiation")
        self._latest = binding
        return binding, captured

    def _run(
        self, binding: Binding, groups: Groups, batch: tuple[int, ...], steps: int, inputs: list[Tensor]
    ) -> tuple[Tensors, Tensors]:
        fused, names, before = binding.fused, [list(group) for group in groups], self._traces.state
        sampled = range(fused.explicit - len(groups[2]), fused.explicit)
        timed = tuple(k for k in sampled if inputs[k].shape[len(batch)] == steps)
        captured = list(map(id, inputs[fused.explicit :]))

        @host.resumed
        def eagerly(tensors: Sequence[Tensor]) -> list[Tensor]:
            snapshot, state = self._traces.look()
            now = binding.captured(snapshot, thorough=True) if state is before else None
            if now is None or list(map(id, host.copies(now))) != captured:
                raise RuntimeError(
                    "The module changed after the forward pass; use backend='eager' with create_graph"
                )
            remaining = iter(tensors)
            carry, constants, sequences = ({name: next(remaining) for name in group} for group in names)
            carry, results = eager.run(self.step, carry, constants, sequences, batch)
            return [*(carry[name] for name in names[0]), *results.values()]

        outputs = gradients.run(fused, Call(batch, steps, timed, eagerly), inputs)
        named = [(field.name, tensor) for field, tensor in zip(fused.trace.outputs, outputs, strict=True)]
        return dict(named[: fused.carried]), dict(named[fused.carried :])

    def _single(
        self, carry: Tensors, constants: Tensors, sample: Mapping[str, Any]
    ) -> tuple[Packed, Packed] | None:
        """One step of one sequence without gradients, in as little Python as possible. None for anything else."""
        if internals.missing() or internals.transforming() or internals.differentiating_forward():
            return None
        recording, numbers = torch.is_grad_enabled(), []
        key: list[Any] = [recording]
        addresses: list[int] = []
        for group in (carry, constants, sample):
            if type(group) is Packed:
                base = group.buffer.buffer_info()[0]
                addresses += [base + offset for offset in group.layout.offsets]
                key.append(group.layout.signature)
                continue
            key.append(tuple(group))
            for value in group.values():
                if type(value) is float:
                    numbers.append(array("d", (value,)))
                    addresses.append(numbers[-1].buffer_info()[0])
                    key.append(None)
                elif (
                    type(value) in _ORDINARY
                    and value.is_contiguous()
                    and not (recording and value.requires_grad)
                ):
                    addresses.append(value.data_ptr())
                    key.append(describe(value))
                else:
                    return None
        snapshot, state = self._traces.look(whole=False)
        binding = state.singles.get(signature := tuple(key))
        if binding is None or (captured := binding.captured(snapshot, False)) is None:
            rows = {name: values[None] for name, values in _as_tensors(sample, 0, "cpu").items()}
            groups = dict(carry), dict(constants), rows
            try:
                binding, captured = self._bind(
                    groups, (), [x for group in groups for x in group.values()], False
                )
            except Exception:
                return None  # the general path reports it
            self._traces.state.singles[signature] = binding
        if recording and binding.trainable:
            return None
        return binding.single(addresses, captured)


class _Transformed(NotFusable):
    """The caller, not the step, rules out fusing, so there is nothing to warn of."""


def _refusal(reason: str) -> NotFusable:
    return NotFusable(f"The step cannot be fused: {reason}")


def _as_tensors(sample: Mapping[str, Tensor | float], axes: int, device: Any) -> dict[str, Tensor]:
    return {
        name: value
        if isinstance(value, Tensor)
        else torch.full((1,) * axes, value, dtype=torch.float64, device=device)
        for name, value in sample.items()
    }


def _examples(groups: Groups, axes: int) -> list[Tensors]:
    return [_first(group, axes + (k == 2)) for k, group in enumerate(groups)]


def _first(group: Tensors, axes: int) -> Tensors:
    """The first sample of the first sequence."""
    return {
        n: x.detach()[(0,) * axes] if math.prod(x.shape[:axes]) else x.new_zeros(x.shape[axes:])
        for n, x in group.items()
    }


def _check_shapes(groups: Groups, batch: tuple[int, ...]) -> int:
    """The number of steps. A kernel would read past the end of a tensor that does not fit."""
    steps = eager.steps_of(groups[2], batch)
    if not steps:
        raise ValueError("the sequences have no samples; a loop needs at least one")
    for group, leading in zip(groups, (batch, batch, (*batch, steps)), strict=True):
        for name, values in group.items():
            shape = values.shape[: len(leading)]
            if shape != leading and (
                len(shape) < len(leading)
                or any(size not in (1, full) for size, full in zip(shape, leading, strict=True))
            ):
                raise ValueError(
                    f"{name} has shape {tuple(values.shape)}; it must start with {leading}, or with ones"
                )
    return steps
