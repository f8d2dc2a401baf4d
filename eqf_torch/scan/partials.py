"""Derivatives by tensors of which one may have been computed from another."""

from collections.abc import Sequence

import torch
from torch import Tensor


def partials(
    outputs: Sequence[Tensor],
    inputs: Sequence[Tensor],
    cotangents: Sequence[Tensor],
    create_graph: bool = False,
) -> Sequence[Tensor | None]:
    """`autograd.grad`, but each input only gets what reaches it directly, and not through another.

    A backward pass must return these, since autograd then adds the paths between the inputs itself.
    """
    makers = {tensor.grad_fn for tensor in inputs}
    gates = [
        maker.register_hook(lambda passed, _: (None,) * len(passed)) for maker in makers if maker is not None
    ]
    try:
        return torch.autograd.grad(
            outputs, inputs, cotangents, retain_graph=True, create_graph=create_graph, allow_unused=True
        )
    finally:
        for gate in gates:
            gate.remove()
