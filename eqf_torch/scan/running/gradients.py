"""Joins the kernels to autograd."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from .. import internals
from ..partials import partials
from . import segments
from .fused import Call, Fused, Numbers


def run(fused: Fused, call: Call, inputs: list[Tensor]) -> Sequence[Tensor]:
    """The outputs, with a gradient if any input needs one."""
    if torch.is_grad_enabled() and any(tensor.requires_grad for tensor in inputs):
        return _Differentiable.apply(fused, call, *inputs)
    return fused.forward(call, inputs, keep=False)[0]


def _backward_eagerly(
    call: Call, inputs: Sequence[Tensor], explicit: int, wanted: Numbers, cotangents: dict[int, Tensor]
) -> Sequence[Tensor | None]:
    """The backward pass in plain PyTorch, which can itself be differentiated or batched."""
    create_graph = torch.is_grad_enabled()
    with torch.enable_grad():
        inputs = [tensor.view_as(tensor) if k < explicit else tensor for k, tensor in enumerate(inputs)]
        outputs = call.eagerly(inputs)
    given = [k for k in cotangents if outputs[k].requires_grad]
    # One input may come from another, as the first covariance does from a parameter.
    return partials(
        [outputs[k] for k in given], [inputs[k] for k in wanted], [cotangents[k] for k in given], create_graph
    )


class _Differentiable(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, fused: Fused, call: Call, *inputs: Tensor) -> tuple[Tensor, ...]:
        ctx.fused, ctx.call, ctx.count = fused, call, len(inputs)
        ctx.wanted = tuple(k for k, needed in enumerate(ctx.needs_input_grad[2:]) if needed)
        outputs, kept = segments.forward(fused, call, inputs)
        ctx.save_for_backward(*inputs, *kept)
        ctx.set_materialize_grads(False)
        ctx.mark_non_differentiable(*(outputs[k] for k in fused.inert(ctx.wanted)))
        return tuple(outputs)

    @staticmethod
    def backward(ctx: Any, *received: Tensor | None) -> tuple[Tensor | None, ...]:
        saved = ctx.saved_tensors
        inputs, kept = saved[: ctx.count], saved[ctx.count :]
        cotangents = {k: cotangent for k, cotangent in enumerate(received) if cotangent is not None}
        gradients: Sequence[Tensor | None] = ()
        given = list(cotangents.values())
        opaque = (
            internals.transforming() or internals.has_tangent(given) or any(map(internals.is_batched, given))
        )
        if cotangents and (torch.is_grad_enabled() or opaque):
            gradients = _backward_eagerly(ctx.call, inputs, ctx.fused.explicit, ctx.wanted, cotangents)
        elif cotangents:
            gradients = segments.backward(ctx.fused, ctx.call, inputs, kept, ctx.wanted, cotangents)
        found = dict(zip(ctx.wanted, gradients, strict=False))
        return None, None, *map(found.get, range(len(inputs)))
