"""A traced step run as kernels, and joined to autograd."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor

from . import buffers, internals, native
from .lock import LOCK
from .program import Planner, Program
from .trace import Trace

_WORK_PER_THREAD = 200_000
"""Scalar operations, on all lanes at once, below which waking a thread costs more than it saves."""

Numbers = tuple[int, ...]


class Call(NamedTuple):
    batch: Numbers
    steps: int
    timed: Numbers
    """The inputs that have a row for each step."""
    eagerly: Callable[[Sequence[Tensor]], list[Tensor]]
    """The same outputs from the same inputs in plain PyTorch."""


class Fused:
    """The kernels of one trace. Inputs and outputs are lists, in the trace's order."""

    def __init__(self, trace: Trace) -> None:
        self.trace, self.explicit, self.carried = trace, sum(trace.counts), trace.counts[0]
        self._kernels: dict[Any, native.Kernel] = {}
        self._inert: dict[Numbers, list[int]] = {}
        self._digest = functools.cache(trace.digest)
        self._plans: dict[Any, Callable[[], Program]] = {}

    def kernel(self, lanes: int, timed: Numbers, wanted: Numbers = (), given: Numbers = ()) -> native.Kernel:
        """The forward kernel, or the backward one for the `wanted` inputs and the `given` outputs."""
        key = lanes == 1, timed, wanted, given
        if key not in self._kernels:

            def plan() -> Program:
                planner = Planner(self.trace, timed)
                return planner.backward(wanted, given) if wanted else planner.forward()

            with LOCK:
                width = 1 if lanes == 1 else native.host().vector_bytes // self.trace.dtype.itemsize
                self._kernels[key] = native.kernel((self._digest(bool(wanted)), key), width, plan)
                self._plans["backward" if wanted else "forward"] = plan
        return self._kernels[key]

    def operations(self) -> dict[str, dict[str, int]]:
        with LOCK:
            return {name: dict(plan().step.operations()) for name, plan in self._plans.items()}

    def inert(self, wanted: Numbers) -> list[int]:
        """The outputs that do not depend differentiably on the `wanted` inputs."""
        if wanted not in self._inert:
            varied = Planner(self.trace, ()).varied(wanted)
            self._inert[wanted] = [k for k, row in enumerate(self.trace.values) if varied.isdisjoint(row)]
        return self._inert[wanted]

    def __call__(self, call: Call, inputs: list[Tensor]) -> Sequence[Tensor]:
        if torch.is_grad_enabled() and any(tensor.requires_grad for tensor in inputs):
            return _Differentiable.apply(self, call, *inputs)
        return self.forward(call, inputs, keep=False)[0]

    def _launch(
        self, kernel: native.Kernel, call: Call, ports: list[tuple[Tensor, int]], history: Tensor | None
    ) -> None:
        blocks = -(-math.prod(call.batch) // kernel.width)
        work = blocks * call.steps * len(self.trace.nodes)
        threads = min(torch.get_num_threads(), blocks, 1 + work // _WORK_PER_THREAD)
        ports = [(buffers.with_dense_rows(tensor, axes), axes) for tensor, axes in ports]
        address = 0 if history is None else history.data_ptr() + -history.data_ptr() % 256
        kernel(buffers.table(ports, call.batch, call.steps, address), blocks, threads)

    def _ports(self, call: Call, inputs: Sequence[Tensor]) -> list[tuple[Tensor, int]]:
        return [(tensor, len(call.batch) if k < self.explicit else 0) for k, tensor in enumerate(inputs)]

    def forward(self, call: Call, inputs: Sequence[Tensor], keep: bool) -> tuple[list[Tensor], Tensor | None]:
        """The outputs and, if asked to `keep` it, the carry at every step."""
        trace, lanes, history = self.trace, math.prod(call.batch), None
        kernel = self.kernel(lanes, call.timed)
        outputs = [
            buffers.empty(
                (*call.batch, *((call.steps,) if k >= self.carried else ()), *field.shape), field.dtype
            )
            for k, field in enumerate(trace.outputs)
        ]
        if keep:
            size = sum(field.size for field in trace.inputs[: self.carried])
            history = buffers.empty(
                ((lanes + -lanes % kernel.width) * (call.steps + 1) * size + 64,), trace.dtype
            )
        self._launch(
            kernel, call, self._ports(call, inputs) + [(x, len(call.batch)) for x in outputs], history
        )
        return outputs, history

    def backward(
        self,
        call: Call,
        inputs: Sequence[Tensor],
        history: Tensor,
        wanted: Numbers,
        cotangents: dict[int, Tensor],
    ) -> list[Tensor]:
        kernel = self.kernel(math.prod(call.batch), call.timed, wanted, tuple(cotangents))
        gradients = []
        for k in wanted:
            shape = inputs[k].shape[len(call.batch) if k < self.explicit else 0 :]
            gradients.append(buffers.empty((*call.batch, *shape), inputs[k].dtype))
        ports = self._ports(call, inputs)[self.carried :]
        self._launch(
            kernel, call, ports + [(x, len(call.batch)) for x in (*cotangents.values(), *gradients)], history
        )
        return [gradient.sum_to_size(inputs[k].shape) for k, gradient in zip(wanted, gradients, strict=True)]


def _backward_eagerly(
    call: Call, inputs: Sequence[Tensor], explicit: int, wanted: Numbers, cotangents: dict[int, Tensor]
) -> Sequence[Tensor | None]:
    """The backward pass in plain PyTorch, which can itself be differentiated or batched."""
    create_graph = torch.is_grad_enabled()
    with torch.enable_grad():
        inputs = [tensor.view_as(tensor) if k < explicit else tensor for k, tensor in enumerate(inputs)]
        outputs = call.eagerly(inputs)
    given = [k for k in cotangents if outputs[k].requires_grad]
    # One input may come from another, as the first covariance does from a parameter. Autograd adds that path later.
    makers = {inputs[k].grad_fn for k in wanted}
    gates = [
        maker.register_hook(lambda passed, _: (None,) * len(passed)) for maker in makers if maker is not None
    ]
    try:
        return torch.autograd.grad(
            [outputs[k] for k in given],
            [inputs[k] for k in wanted],
            [cotangents[k] for k in given],
            retain_graph=True,
            create_graph=create_graph,
            allow_unused=True,
        )
    finally:
        for gate in gates:
            gate.remove()


class _Differentiable(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, fused: Fused, call: Call, *inputs: Tensor) -> tuple[Tensor, ...]:
        outputs, history = fused.forward(call, inputs, keep=True)
        ctx.fused, ctx.call = fused, call
        ctx.wanted = tuple(k for k, needed in enumerate(ctx.needs_input_grad[2:]) if needed)
        ctx.save_for_backward(history, *inputs)
        ctx.set_materialize_grads(False)
        ctx.mark_non_differentiable(*(outputs[k] for k in fused.inert(ctx.wanted)))
        return tuple(outputs)

    @staticmethod
    def backward(ctx: Any, *received: Tensor | None) -> tuple[Tensor | None, ...]:
        history, *inputs = ctx.saved_tensors
        cotangents = {k: cotangent for k, cotangent in enumerate(received) if cotangent is not None}
        gradients: Sequence[Tensor | None] = ()
        given = list(cotangents.values())
        opaque = (
            internals.transforming() or internals.has_tangent(given) or any(map(internals.is_batched, given))
        )
        if cotangents and (torch.is_grad_enabled() or opaque):
            gradients = _backward_eagerly(ctx.call, inputs, ctx.fused.explicit, ctx.wanted, cotangents)
        elif cotangents:
            gradients = ctx.fused.backward(ctx.call, inputs, history, ctx.wanted, cotangents)
        found = dict(zip(ctx.wanted, gradients, strict=False))
        return None, None, *map(found.get, range(len(inputs)))
