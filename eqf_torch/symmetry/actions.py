"""Actions that follow from the action on states."""

from collections.abc import Callable
from functools import partial, wraps
from typing import TypeVar

from torch import Tensor
from torch.func import jvp

from ..groups.tensors import forward_mode
from .system import System

Field = Callable[[Tensor], Tensor]
_System = TypeVar("_System", bound=System)


def act_on_field(system: System, element: Tensor, field: Field) -> Field:
    """The induced right action on vector fields: d⋆φ(X, f) = dφ_X f ∘ φ_X⁻¹."""

    def moved(state: Tensor) -> Tensor:
        before = system.act(system.group.inverse(element), state)
        with forward_mode():
            return jvp(partial(system.act, element), (before,), (field(before),))[1]

    return moved


def left_action(
    method: Callable[[_System, Tensor, Tensor], Tensor],
) -> Callable[[_System, Tensor, Tensor], Tensor]:
    """Decorate an `act`, `act_on_input` or `act_on_output` that is written as a left action, X·ξ.

    It becomes the right action φ(X, ξ) = X⁻¹·ξ. A `lift` written for the left action changes sign.
    """

    @wraps(method)
    def right_action(self: _System, element: Tensor, value: Tensor) -> Tensor:
        return method(self, self.group.inverse(element), value)

    return right_action
