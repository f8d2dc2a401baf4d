"""Every use of PyTorch's private interfaces. If one has gone, `missing` says so and loops run eagerly."""

import contextlib
import ctypes
import functools
import importlib
from collections.abc import Callable, Iterator
from typing import Any

import torch
from torch import Tensor
from torch.autograd import forward_ad

_NEEDED = (
    "torch.utils._python_dispatch:TorchDispatchMode",
    "torch.utils._python_dispatch:_disable_current_modes",
    "torch.utils._pytree:tree_leaves",
    "torch.utils._pytree:tree_map_only",
    "torch._decomp:decomposition_table",
    "torch._ops:OpOverload.decompose",
    "torch:_C._functorch.peek_interpreter_stack",
    "torch:_C._functorch.is_functorch_wrapped_tensor",
    "torch:_C._functorch.is_legacy_batchedtensor",
    "torch:_C._functorch.get_unwrapped",
    "torch:_C._len_torch_dispatch_stack",
    "torch:_C.DisableTorchFunction",
    "torch:_C._DisableFuncTorch",
    "torch:_C._ExcludeDispatchKeyGuard",
    "torch:_C.DispatchKey.ZeroTensor",
    "torch:ops.aten._linalg_check_errors.default",
    "torch:Tensor._is_zerotensor",
    "torch:ops.aten.add.Tensor._schema",
    "torch.autograd.forward_ad:_current_level",
)


def _find(name: str) -> Any:
    module, _, path = name.partition(":")
    try:
        return functools.reduce(getattr, path.split("."), importlib.import_module(module))
    except (ImportError, AttributeError):
        return None


@functools.cache
def missing() -> list[str]:
    return [name for name in _NEEDED if _find(name) is None]


map_only = _find("torch.utils._pytree:tree_map_only")
leaves = _find("torch.utils._pytree:tree_leaves")
_CHECK = _find("torch:ops.aten._linalg_check_errors.default")
_Mode: Any = _find("torch.utils._python_dispatch:TorchDispatchMode") or object


class Interceptor(_Mode):
    """Hands every ATen operator, below autograd and `torch.func`, to `handle(operator, args, kwargs)`."""

    def __init__(self, handle: Callable[..., Any]) -> None:
        super().__init__()
        self.handle = handle

    @classmethod
    def _should_skip_dynamo(cls) -> bool:
        """Otherwise the first operator imports the whole of `torch.compile`, which takes seconds."""
        return False

    def __torch_dispatch__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        with torch._C.DisableTorchFunction():
            return self.handle(func, args, kwargs or {})


@contextlib.contextmanager
def outside_transforms() -> Iterator[None]:
    """Compute something that no tracer sees, and that outlives any `torch.func` transform."""
    with _find("torch.utils._python_dispatch:_disable_current_modes")(), torch._C._DisableFuncTorch():
        yield


def ordinary_zeros() -> Any:
    """Let operators on symbolic zeros reach an `Interceptor`, which must replace those before it runs one.

    PyTorch's own rules for them work out each shape in slow Python, and take a second to import.
    """
    return torch._C._ExcludeDispatchKeyGuard(torch._C.DispatchKeySet(torch._C.DispatchKey.ZeroTensor))


def is_check(operator: Any) -> bool:
    """Whether it only raises for a factorisation that has failed."""
    return operator is _CHECK


def flatten(function: Callable[..., Any], *examples: Any) -> Any:
    """The function as a graph module. Reads of values stay in the graph, for the caller to judge."""
    from torch.fx.experimental.proxy_tensor import make_fx  # slow to import, and seldom needed

    # Without a table of its own, PyTorch 2.14 turns `detach` into a view that passes gradients on.
    return make_fx(function, decomposition_table={}, _error_on_data_dependent_ops=False)(*examples)


@functools.cache
def openmp_parallel() -> Any:
    """The entry point of the OpenMP library that PyTorch is linked to, or None."""
    try:
        return ctypes.CDLL(torch._C.__file__).GOMP_parallel
    except (OSError, AttributeError):
        return None


def schema(operator: Any) -> Any:
    return operator._schema


def writes(function: Any) -> bool:
    """Whether it is an operator that changes an argument."""
    return hasattr(function, "_schema") and function._schema.is_mutable


def decomposition(operator: Any) -> Callable[..., Any]:
    """The operator in terms of others. The function gives NotImplemented when there is no such form."""
    if operator.namespace == "prims":
        return getattr(operator, "impl_aten", operator.decompose)
    return _find("torch._decomp:decomposition_table").get(operator, operator.decompose)


def is_symbolic_zero(tensor: Tensor) -> bool:
    """Forward-mode differentiation makes zeros that have no storage."""
    return tensor._is_zerotensor()


def unwrap(tensor: Tensor) -> Tensor:
    while torch._C._functorch.is_functorch_wrapped_tensor(tensor):
        tensor = torch._C._functorch.get_unwrapped(tensor)
    return tensor


def transforming() -> bool:
    """Whether this thread is inside a `torch.func` transform or a tracer, to which a kernel is opaque."""
    return (
        torch._C._functorch.peek_interpreter_stack() is not None or torch._C._len_torch_dispatch_stack() > 0
    )


def differentiating_forward() -> bool:
    """Whether any thread is."""
    return forward_ad._current_level >= 0


def has_tangent(tensors: list[Tensor]) -> bool:
    return differentiating_forward() and any(forward_ad.unpack_dual(x).tangent is not None for x in tensors)


def is_batched(tensor: Tensor) -> bool:
    """As a cotangent is under `is_grads_batched`."""
    functorch = torch._C._functorch
    return functorch.is_legacy_batchedtensor(tensor) or functorch.is_functorch_wrapped_tensor(tensor)
