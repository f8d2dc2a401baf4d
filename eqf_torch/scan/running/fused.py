"""A traced step run as kernels."""

import logging
import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor

from ..expressions.program import Planner, Program, operations
from ..expressions.trace import Trace
from ..lock import building
from ..native import kernel as native
from ..native.threads import available
from . import buffers

_WORK_PER_THREAD = 200_000
"""Scalar operations, on all lanes at once, below which waking a thread costs more than it saves."""
_ALIGNMENT = 64
_WIDE, _MOSTLY = 32 * 32, 32
"""Matrices this large outgrow the cache if each entry is a vector. That decides when they hold this much more work
than the scalars do."""
_SECONDS_PER_NODE, _PATIENCE = 8e-5, 3.0
_LOG = logging.getLogger("eqf_torch")

Numbers = tuple[int, ...]


class Call(NamedTuple):
    batch: Numbers
    steps: int
    timed: Numbers
    """The inputs that have a row for each step."""
    eagerly: Callable[[Sequence[Tensor]], list[Tensor]]
    """The same outputs from the same inputs in plain PyTorch."""


def summarised(trace: Trace) -> Trace:
    """With its digest, its operations, and whether those are mostly in large matrices."""
    if trace.summary is None:
        work = sum(operations(trace.nodes).values())
        largest = max((node.size for node in trace.nodes if node.op in ("product", "sparse")), default=0)
        trace.summary = trace.digest(False), work, largest >= _WIDE and work > _MOSTLY * len(trace.nodes)
    return trace


class Fused:
    """The kernels of one trace. Inputs and outputs are lists, in the trace's order."""

    def __init__(self, trace: Trace) -> None:
        self.trace, self.explicit, self.carried = trace, sum(trace.counts), trace.counts[0]
        self._kernels: dict[Any, native.Kernel] = {}
        self._inert: dict[Numbers, list[int]] = {}
        self._digest, self._work, self._mostly_matrices = summarised(trace).summary
        self._carry_bytes = sum(field.size for field in trace.inputs[: self.carried]) * trace.dtype.itemsize
        self._plans: dict[Any, Callable[[], Program]] = {}

    def _width(self, lanes: int) -> int:
        """How many sequences share a vector. Where matrices are large, each sequence fills the vectors itself."""
        if lanes == 1 or self._mostly_matrices:
            return 1
        return native.host().vector_bytes // self.trace.dtype.itemsize

    def kernel(self, lanes: int, timed: Numbers, wanted: Numbers = (), given: Numbers = ()) -> native.Kernel:
        """The forward kernel, or the backward one for the `wanted` inputs and the `given` outputs."""
        key = self._width(lanes), timed, wanted, given
        if key not in self._kernels:

            def plan() -> Program:
                planner = Planner(self.trace, timed)
                return planner.backward(wanted, given) if wanted else planner.forward()

            def announced() -> Program:
                seconds = _SECONDS_PER_NODE * len(self.trace.nodes) * (3 if wanted else 1)
                if seconds > _PATIENCE:
                    message = "Compiling the step's %s, which takes about %.0f s. It is cached for next time."
                    _LOG.warning(message, "gradient" if wanted else "forward pass", seconds)
                return plan()

            with building():
                identity = self.trace.digest(True) if wanted else self._digest, key
                self._kernels[key] = native.kernel(identity, self._width(lanes), announced)
                self._plans["backward" if wanted else "forward"] = plan
        return self._kernels[key]

    def operations(self) -> dict[str, dict[str, int]]:
        with building():
            return {name: dict(plan().step.operations()) for name, plan in self._plans.items()}

    def inert(self, wanted: Numbers) -> list[int]:
        """The outputs that do not depend differentiably on the `wanted` inputs."""
        if wanted not in self._inert:
            varied = Planner(self.trace, ()).varied(wanted)
            self._inert[wanted] = [k for k, row in enumerate(self.trace.values) if varied.isdisjoint(row)]
        return self._inert[wanted]

    def _launch(
        self, kernel: native.Kernel, call: Call, ports: list[Tensor], first: int, history: Tensor | None
    ) -> None:
        """The ports begin with input number `first`."""
        blocks = -(-math.prod(call.batch) // kernel.width)
        threads = min(available(), blocks, 1 + blocks * call.steps * self._work // _WORK_PER_THREAD)
        shared = range(self.explicit - first, len(self.trace.inputs) - first)
        if any(map(Tensor.is_neg, ports)) or not all(map(Tensor.is_contiguous, ports)):
            ports = [
                buffers.with_dense_rows(x, len(call.batch) * (k not in shared)) for k, x in enumerate(ports)
            ]
        address = 0 if history is None else history.data_ptr() + -history.data_ptr() % _ALIGNMENT
        kernel(buffers.table(ports, shared, call.batch, call.steps, address), blocks, threads)

    def history_bytes(self, call: Call) -> int:
        """What it takes to keep the carry of every step."""
        lanes = math.prod(call.batch)
        return (lanes + -lanes % self._width(lanes)) * (call.steps + 1) * self._carry_bytes

    def allocate(self, call: Call, numbers: Iterable[int]) -> list[Tensor]:
        """Room for these outputs."""
        fields = [(self.trace.outputs[k], (call.steps,) if k >= self.carried else ()) for k in numbers]
        return [buffers.empty((*call.batch, *time, *field.shape), field.dtype) for field, time in fields]

    def forward(
        self, call: Call, inputs: Sequence[Tensor], keep: bool, results: Sequence[Tensor] = ()
    ) -> tuple[list[Tensor], Tensor | None]:
        """The outputs and, if asked to `keep` it, the carry at every step. `results` are filled if given."""
        outputs = [*self.allocate(call, range(len(self.trace.outputs) - len(results))), *results]
        history = buffers.empty((self.history_bytes(call) + _ALIGNMENT,), torch.uint8) if keep else None
        self._launch(self.kernel(math.prod(call.batch), call.timed), call, [*inputs, *outputs], 0, history)
        return outputs, history

    def backward(
        self,
        call: Call,
        inputs: Sequence[Tensor],
        history: Tensor | None,
        wanted: Numbers,
        cotangents: dict[int, Tensor],
    ) -> list[Tensor]:
        kernel = self.kernel(math.prod(call.batch), call.timed, wanted, tuple(cotangents))
        alone, gradients = math.prod(call.batch) == 1, []
        for k in wanted:
            shape: Sequence[int] = inputs[k].shape
            shape = shape if alone else (*call.batch, *shape[len(call.batch) * (k < self.explicit) :])
            gradients.append(buffers.empty(shape, inputs[k].dtype))
        ports = [
            *inputs[self.carried :],
            *(x.contiguous() if alone else x for x in cotangents.values()),
            *gradients,
        ]
        self._launch(kernel, call, ports, self.carried, history)
        return (
            gradients
            if alone
            else [x.sum_to_size(inputs[k].shape) for k, x in zip(wanted, gradients, strict=True)]
        )
