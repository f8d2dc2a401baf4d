"""torchdiffeq's adjoint method, for a rate that takes tensors from anywhere."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from ...scan import host
from ...scan.partials import partials

Rate = Callable[[Tensor, Tensor], Tensor]


def solve_with_adjoint(
    rate: Rate, start: Tensor, span: Tensor, held: list[Tensor], **settings: Any
) -> Tensor:
    """`odeint_adjoint`. `held` are the tensors that `rate` uses and that want a gradient.

    Listed as they are, `raw` and `k = raw.exp()` would both be credited with what passes through `k`. So the solver
    is given aliases, of which none comes from another.
    """
    from torchdiffeq import odeint_adjoint

    aliases = [tensor.view_as(tensor) for tensor in held]

    @host.resumed
    def by_aliases(time: Tensor, state: Tensor) -> Tensor:
        if not torch.is_grad_enabled():
            return rate(time, state)
        own = state.detach().requires_grad_()
        return _Rerouted.apply([rate(time.detach(), own), own, *held], state, *aliases)

    return odeint_adjoint(by_aliases, start, span, adjoint_params=aliases, **settings)


class _Rerouted(torch.autograd.Function):
    """`found[0]`, whose partial derivatives by the rest of `found` go to the other arguments."""

    @staticmethod
    def forward(ctx: Any, found: list[Tensor], *_: Tensor) -> Tensor:
        ctx.found = found
        return found[0].detach()

    @staticmethod
    def backward(ctx: Any, cotangent: Tensor) -> tuple[Tensor | None, ...]:
        output, *inputs = ctx.found
        _check_listed(output, inputs)
        return None, *partials([output], inputs, [cotangent])


def _check_listed(output: Tensor, inputs: list[Tensor]) -> None:
    seen: set[Any] = {None, *(tensor.grad_fn for tensor in inputs)}
    pending: list[Any] = [output.grad_fn]
    while pending:
        if (node := pending.pop()) not in seen:
            seen.add(node)
            pending += [parent for parent, _ in node.next_functions]
            if hasattr(node, "variable") and not any(node.variable is tensor for tensor in inputs):
                raise RuntimeError(
                    f"the system uses a tensor of shape {tuple(node.variable.shape)} at only some samples, so "
                    "the adjoint has no gradient for it; make it an attribute of the system, or use adjoint=False"
                )
