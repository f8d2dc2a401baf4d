"""Running code on the CPU whose tensors are on another device."""

import contextlib
import threading
from collections.abc import Callable, Iterator
from typing import Any

import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode

from . import internals
from .types import Tensors

_CPU = torch.device("cpu")
_thread = threading.local()


def has_float64(device: torch.device) -> bool:
    """Apple's MPS has none."""
    try:
        torch.empty(0, dtype=torch.float64, device=device)
    except (TypeError, RuntimeError):
        return False
    return True


def narrowing(convert: Callable[[Tensor], Tensor], dtype: torch.dtype) -> Callable[[Tensor], Tensor]:
    """What `Module.to` does to each tensor, for a module of this dtype that also holds some in float64.

    On their way to a device that has no float64, those are cast to the module's dtype.
    """

    def narrowed(tensor: Tensor) -> Tensor:
        if tensor.dtype == torch.float64 and not has_float64(
            convert(tensor.new_empty(0, dtype=dtype)).device
        ):
            tensor = tensor.to(dtype)
        return convert(tensor)

    return narrowed


def serves(device: torch.device, backend: str) -> bool:
    """Whether this backend takes the work of a model on this device to the CPU."""
    return (
        device.type not in ("cpu", "meta")
        and backend in ("auto", "fused")
        and not (internals.missing() or internals.transforming())
    )


class Host(TorchFunctionMode):
    """Within `running`, a copy on the CPU stands for each tensor on another device, wherever that is held.

    A tensor is copied once, when it is first used, and its gradient goes back to it.
    """

    def __init__(self, device: torch.device) -> None:
        super().__init__()
        self.device = device
        self._copies: dict[int, Tensor] = {}
        self._originals: dict[int, Tensor] = {}

    def copy(self, tensor: Tensor) -> Tensor:
        if id(tensor) not in self._copies:
            with _using(None):
                if tensor.device.type in ("cpu", "meta"):
                    return tensor
                with internals.outside_transforms(), torch.inference_mode(False), torch.enable_grad():
                    copy = self._copies[id(tensor)] = tensor.to(_CPU)
            self._originals[id(copy)] = tensor
        return self._copies[id(tensor)]

    def _moved(self, value: Any) -> Any:
        if isinstance(value, Tensor):
            return self.copy(value)
        if isinstance(value, torch.device) and value.type != "meta":
            return _CPU
        return type(value)(map(self._moved, value)) if type(value) in (list, tuple) else value

    def __torch_function__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        if current() is not self:
            return func(*args, **(kwargs or {}))
        if func is Tensor.cuda:
            return self.copy(args[0])
        if func is Tensor.to:
            args = [torch.device(x) if isinstance(x, str) else x for x in args]
        kwargs = {
            name: self._moved(torch.device(x) if name == "device" and isinstance(x, str | int) else x)
            for name, x in (kwargs or {}).items()
        }
        return func(*map(self._moved, args), **kwargs)

    @contextlib.contextmanager
    def running(self) -> Iterator[None]:
        default = contextlib.nullcontext() if torch.get_default_device() == _CPU else _CPU
        with default, contextlib.nullcontext() if current() is self else self, _using(self):
            yield

    def take(self, tensors: Tensors) -> dict[str, Tensor]:
        return {name: self.copy(tensor) for name, tensor in tensors.items()}

    def give(self, tensors: Tensors) -> dict[str, Tensor]:
        return {name: self.back(tensor) for name, tensor in tensors.items()}

    def back(self, tensor: Tensor) -> Tensor:
        """The tensor on the device, unless that cannot hold its type."""
        stays = tensor.dtype == torch.float64 and not has_float64(self.device)
        return tensor if stays else tensor.to(self.device)


@contextlib.contextmanager
def _using(host: Host | None) -> Iterator[None]:
    before, _thread.host = current(), host
    try:
        yield
    finally:
        _thread.host = before


def current() -> Host | None:
    return getattr(_thread, "host", None)


def original(tensor: Tensor) -> Tensor:
    """The tensor that this one stands for, or itself."""
    host = current()
    return tensor if host is None else host._originals.get(id(tensor), tensor)


def copies(tensors: list[Tensor]) -> list[Tensor]:
    """The tensors that stand for these, for what a mode does not reach, such as an `autograd.Function`."""
    host = current()
    return tensors if host is None else list(map(host.copy, tensors))


def write_back() -> None:
    """Give the originals what was written to their copies, as batch normalisation writes its statistics."""
    if (host := current()) is None:
        return
    with _using(None), torch.no_grad():
        for copy in host._copies.values():
            tensor = host._originals[id(copy)]
            if not (copy.requires_grad or torch.allclose(tensor.to(_CPU), copy, 0, 0, equal_nan=True)):
                tensor.copy_(copy)


def resumed(function: Callable[..., Any]) -> Callable[..., Any]:
    """The function with the copies that are in use now, for a backward pass to call later."""
    host = current()
    return function if host is None else host.running()(function)


def on_device(function: Callable[..., Tensor | None], *tensors: Tensor) -> Tensor | None:
    """Call a function where its own tensors are, as suits a large network."""
    host = current()
    if host is None:
        return function(*tensors)
    with _using(None):
        result = function(*(tensor.to(host.device) for tensor in tensors))
    return None if result is None else host.copy(result)
