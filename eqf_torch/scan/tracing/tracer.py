"""From a step function to the expressions of its results."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor
from torch.autograd.function import BackwardCFunction

from ...hints import simplified, unit_length, usually, when
from ...substitutes import Substitutes
from .. import internals
from ..errors import NotFusable
from ..expressions.arrays import as_nodes
from ..expressions.graph import Graph
from ..expressions.trace import Field, Trace
from ..types import Step, Tensors
from .operators import BRANCH_ADVICE
from .recorder import FLOATS, Recorder

# These reach a tensor's numbers without passing through an operator.
_READS = {
    getattr(Tensor, name)
    for name in "tolist numpy item __array__ __dlpack__ __float__ __int__ __index__ __bool__".split()  # noqa: SIM905
}
_CONSTRUCTORS = {torch.tensor, torch.as_tensor, torch.asarray, Tensor.new_tensor, Tensor.new}


class _Watch(Substitutes):
    """Refuses to let a value that depends on the inputs escape into Python, where it would be frozen."""

    def __init__(self, recorder: Recorder) -> None:
        super().__init__()
        self.recorder = recorder

    def __torch_function__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        if func is simplified:
            copy = args[0].clone()
            self.recorder.simplify(internals.unwrap(copy))
            return copy
        if func is unit_length and internals.unwrap(args[0]) is args[0]:
            self.recorder.on_sphere(args[0])
        if func is when:
            guard = args[0].clone()
            self.recorder.guard(internals.unwrap(guard))
            return torch.where(guard, *args[1:])
        if func is usually:
            pairs = torch.stack(
                torch.broadcast_tensors(args[0], torch.as_tensor(args[1], dtype=torch.float64)), -1
            )
            self.recorder.expect(internals.unwrap(pairs))
            return None
        escaping: Sequence[Any] = ()
        if func in _READS:
            escaping = args[:1]
        elif func in _CONSTRUCTORS:
            escaping = internals.leaves(
                [x for x in (*args, *(kwargs or {}).values()) if isinstance(x, list | tuple)]
            )
        for value in escaping:
            # Passing it through an operator shows it to the recorder.
            if isinstance(value, Tensor) and not self.recorder.known(internals.unwrap(value.detach())):
                advice = "it builds a tensor from a list of tensors; use torch.stack"
                self.recorder.refuse(BRANCH_ADVICE if func in _READS else advice)
        return super().__torch_function__(func, types, args, kwargs)


def check_derivatives(outputs: list[Tensor]) -> None:
    pending: list[Any] = [tensor.grad_fn for tensor in outputs]
    seen = set()
    while pending:
        function = pending.pop()
        if isinstance(function, BackwardCFunction):
            raise NotFusable(f"it has a custom autograd function ({type(function).__name__})")
        if function is not None and function not in seen:
            seen.add(function)
            pending.extend(parent for parent, _ in function.next_functions)


def _check_carry(before: Tensors, after: Tensors) -> None:
    shapes = [{name: tuple(values.shape) for name, values in carry.items()} for carry in (before, after)]
    if shapes[0] != shapes[1]:
        raise NotFusable(f"it takes a carry of shapes {shapes[0]} but returns {shapes[1]}")


def trace(
    step: Step,
    examples: Sequence[Tensors],
    differentiable: bool,
    held: Sequence[Tensor],
    sparse: bool,
    large: int | None = None,
) -> tuple[Trace, Recorder]:
    """Run the step once, on one unbatched example of its carry, constants and sample. `large` is `Graph`'s."""
    # Autograd refuses to record tensors that were made in inference mode, as a module's are if it is built there.
    recording = differentiable or not any(tensor.is_inference() for tensor in held)
    graph, counts = Graph(large), tuple(map(len, examples))
    recorder = Recorder(graph, sum(counts), sparse)
    with torch.inference_mode(False), torch.set_grad_enabled(recording), torch.autocast("cpu", enabled=False):
        groups = [
            {name: x.detach().clone(memory_format=torch.contiguous_format) for name, x in group.items()}
            for group in examples
        ]
        named = [item for group in groups for item in group.items()]
        for number, (name, tensor) in enumerate(named):
            if tensor.dtype not in (*FLOATS, torch.bool):
                raise NotFusable(f"{name} is {tensor.dtype}; kernels take float32, float64 and bool")
            recorder.declare(tensor.requires_grad_(differentiable and tensor.dtype in FLOATS), number)
        with _Watch(recorder), internals.Interceptor(recorder), internals.ordinary_zeros():
            carry, results = step(*map(dict, groups))
        if recorder.refusal:
            raise NotFusable(recorder.refusal)
        _check_carry(groups[0], carry)
        returned = [*((name, carry[name]) for name in groups[0]), *results.items()]
        values = [as_nodes(graph, recorder.read(recorder.admit(tensor))) for _, tensor in returned]
    if differentiable:
        check_derivatives([tensor for _, tensor in returned])

    dtypes = {tensor.dtype for _, tensor in named if tensor.dtype in FLOATS}
    dtype = torch.float32 if dtypes == {torch.float32} else torch.float64
    named += [("", tensor) for tensor, _ in recorder.captured]
    inputs, outputs = ([Field(n, tuple(x.shape), x.dtype) for n, x in side] for side in (named, returned))
    result = Trace(graph, inputs, counts, outputs, values, dtype, recorder.usual)
    for field in outputs:
        if field.dtype not in (*FLOATS, torch.bool, torch.int32, torch.int64):
            raise NotFusable(f"it returns {field.name} as {field.dtype}")
    for node in result.nodes:
        if node.op == "unknown":
            raise NotFusable(f"it differentiates {node.args[0].value} within the step")
    return result, recorder
