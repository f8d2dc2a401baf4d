"""The batched step through `torch.compile`, for any device.

Dynamo cannot follow torchdiffeq's checks, so the step is first flattened into a graph of ATen operators.
"""

from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode

from . import internals
from .eager import vectorised
from .errors import NotFusable
from .tracing.operators import BRANCH_ADVICE
from .tracing.tracer import check_derivatives
from .types import Step, Tensors


class _NoEscape(TorchFunctionMode):
    def __torch_function__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        if func in (Tensor.tolist, Tensor.numpy, Tensor.__array__):
            raise NotFusable(f"The step cannot be compiled: {BRANCH_ADVICE}")
        return func(*args, **(kwargs or {}))


def _drop_reads(module: Any) -> None:
    """Remove reads of constants, such as torchdiffeq's of its times, and refuse any other."""
    unknown: set[Any] = set()
    for node in list(module.graph.nodes):
        literal = all(user.target is torch.ops.aten.lift_fresh_copy.default for user in node.users)
        given = node.op == "placeholder" or (node.op == "get_attr" and not literal)
        if given or not unknown.isdisjoint(node.all_input_nodes):
            unknown.add(node)
        if torch.Tag.data_dependent_output in getattr(node.target, "tags", ()):
            if node in unknown:
                raise NotFusable(f"The step cannot be compiled: {BRANCH_ADVICE}")
            module.graph.erase_node(node)
    # In PyTorch 2.4 `eliminate_dead_code` would drop writes in place too.
    for node in reversed(module.graph.nodes):
        if node.op in ("call_function", "get_attr") and not node.users and not internals.writes(node.target):
            module.graph.erase_node(node)
    module.recompile()


def _compile(step: Step, groups: Sequence[Tensors], held: list[Tensor]) -> Callable[..., Any]:
    """A function of the three groups and the held tensors."""

    def flat(carry: Tensors, constants: Tensors, sample: Tensors, stand_ins: list[Tensor]) -> Any:
        replacements = dict(zip(map(id, held), stand_ins, strict=True))

        def handle(operator: Any, args: Any, kwargs: Any) -> Any:
            args, kwargs = internals.map_only(Tensor, lambda x: replacements.get(id(x), x), (args, kwargs))
            result = operator(*args, **kwargs)
            # The graph does not record `no_grad`, but it does record `detach`.
            return result if torch.is_grad_enabled() else internals.map_only(Tensor, Tensor.detach, result)

        with _NoEscape(), internals.Interceptor(handle):
            outputs = vectorised(step)(carry, constants, sample)
        check_derivatives(internals.leaves(outputs))
        return outputs

    def example(tensor: Tensor) -> Tensor:
        return tensor.detach().clone().requires_grad_(tensor.is_floating_point())

    with torch.inference_mode(False), torch.enable_grad():
        module = internals.flatten(flat, *internals.map_only(Tensor, example, (*groups, held)))
    _drop_reads(module)
    return torch.compile(module, dynamic=False)


def compiled(step: Step, held: list[Tensor], graphs: dict[Any, Any]) -> Step:
    """The step for a batch on the first axis. `graphs` keeps what was compiled."""

    def advance(*groups: Tensors) -> Any:
        groups = tuple({name: values.contiguous() for name, values in group.items()} for group in groups)
        tensors = [*(item for group in groups for item in group.items()), *enumerate(held)]
        key = *map(len, groups), *((name, x.shape, x.dtype, x.device) for name, x in tensors)
        if key not in graphs:
            graphs[key] = _compile(step, groups, held)
        carry = dict(groups[0])
        if torch.is_grad_enabled() and any(x.requires_grad for _, x in tensors):
            # Otherwise the first steps, which need fewer gradients, would each be compiled apart.
            fresh = [name for name, x in carry.items() if x.is_floating_point() and not x.requires_grad]
            carry |= {name: carry[name].detach().requires_grad_() for name in fresh}
        return graphs[key](carry, *groups[1:], held)

    return advance
