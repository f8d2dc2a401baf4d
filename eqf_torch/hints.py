"""What a step can tell the compiler of the fused path. Run eagerly, they change no result."""

import torch
from torch import Tensor
from torch.overrides import handle_torch_function, has_torch_function


def simplified(tensor: Tensor) -> Tensor:
    """The tensor itself. A fused step may take each entry from any earlier value that is algebraically equal.

    This suits Jacobians from autodiff, where much cancels. It is not the rule for a whole step, because it
    would undo a formula that was arranged to round well.
    """
    if has_torch_function((tensor,)):
        return handle_torch_function(simplified, (tensor,), tensor)
    return tensor


def unit_length(vector: Tensor) -> Tensor:
    """The tensor itself, which has just been normalised along its last axis. `simplified` may rely on that."""
    if has_torch_function((vector,)):
        return handle_torch_function(unit_length, (vector,), vector)
    return vector


def when(condition: Tensor, then: Tensor, otherwise: Tensor | float) -> Tensor:
    """`torch.where`. A fused step skips the work that only `then` needs, forward and backward, when it can.

    It can when the condition, one truth value, is false for all the sequences that share a vector. The result is
    the same either way. Calls with the same condition share one branch, and branches may nest.
    """
    if has_torch_function((condition,)):
        return handle_torch_function(when, (condition,), condition, then, otherwise)
    return torch.where(condition, then, otherwise)


def usually(tensor: Tensor, value: Tensor | float) -> None:
    """Say that at most samples the tensor equals `value`, where that is a constant.

    A single sequence then gets a shorter step for that case. Say it again with another value, and that case
    gets one too. A wrong hint costs only time.
    """
    if has_torch_function((tensor,)):
        handle_torch_function(usually, (tensor,), tensor, value)
