"""Gains that stay positive definite whatever an optimiser does."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import torch
from torch import Tensor, nn

from ...errors import Argument, Message
from ...scan import host
from ...symmetry import System
from ...symmetry.first_values import FirstValues
from ...symmetry.names import names_of
from ..checks import check_positive
from ..maths.covariance import as_matrix, cushion, lower_factor

_STRUCTURES = ("scalar", "diagonal", "full")
_LOG_REACH = 15.0
_VALUE = Argument("value", of="Gain")


def bounded(log_scale: Tensor) -> Tensor:
    """The identity near zero, levelling off where exp(2x) is still far from overflow in float32."""
    return _LOG_REACH * torch.tanh(log_scale / _LOG_REACH)


class Scaled(FirstValues):
    """A module with one positive number to learn, which starts at `scale`."""

    first_values = ("scale",)

    def __init__(self, scale: float = 1.0, learn: bool = True) -> None:
        super().__init__()
        if not 0 < scale < math.inf:
            raise ValueError(f"scale is {scale}; it must be positive")
        self.scale, self.learn = float(scale), learn
        self.change = nn.Parameter(torch.zeros(()), requires_grad=learn)

    @property
    def learned_scale(self) -> Tensor:
        return self.scale * bounded(self.change).exp()

    def extra_repr(self) -> str:
        return f"scale={self.learned_scale.item():.3g}, learn={self.learn}"


class Gain(nn.Module):
    """A positive definite scalar, diagonal or matrix. Call it for its value, which is a variance.

    The parameter `change` starts at zero and moves the Cholesky factor relative to its first value, so one
    learning rate suits gains of any size, and weight decay pulls towards the first value. A variance of zero
    stays zero.

    Args:
        value: the first value. A diagonal may be given by the system's names, as `{"x": 0.1, "y": 0.2}`.
        learn: whether an optimiser may change it.
        structure: "scalar", "diagonal" or "full"; by default the form in which `value` is given.
        size: the side of the matrix, when `structure` widens a scalar. `EqF` fills it in.
    """

    first_factor: Tensor
    names: tuple[str, ...] = ()
    """The names by which the diagonal was given, until `EqF` puts it in the system's order."""

    def __init__(
        self,
        value: float | Sequence[float] | Sequence[Sequence[float]] | Mapping[str, float] | Tensor,
        learn: bool = True,
        structure: str | None = None,
        size: int | None = None,
    ) -> None:
        super().__init__()
        if isinstance(value, Mapping):
            self.names, value = tuple(value), list(value.values())
        first = torch.as_tensor(value, dtype=torch.float64).detach().cpu().clone()
        if first.ndim > 2 or not first.numel() or len(set(first.shape)) > 1:
            raise ValueError(
                Message(
                    _VALUE, f" has shape {tuple(first.shape)}; give a scalar, a diagonal or a square matrix"
                )
            )
        check_positive(_VALUE, first, first.ndim)
        structure = structure or _STRUCTURES[first.ndim]
        if structure not in _STRUCTURES[first.ndim :]:
            raise ValueError(
                f"structure is {structure!r}; for this value use one of {_STRUCTURES[first.ndim :]}"
            )
        self.value, self.structure, self.size = first.tolist(), structure, len(first) if first.ndim else size
        rank = _STRUCTURES.index(structure)
        if rank > first.ndim:
            first = as_matrix(first, self.size or 1)
            first = first if rank == 2 else first.diagonal()
        self.register_buffer("first_factor", lower_factor(first) if rank == 2 else first.sqrt())
        self.change = nn.Parameter(torch.zeros(first.shape), requires_grad=learn)

    @property
    def learn(self) -> bool:
        return self.change.requires_grad

    def precise(self) -> Tensor:
        """The value in float64, and so on the CPU if the gain's device has none."""
        change = bounded(self.change.to(self.first_factor.device).double())
        if change.ndim < 2:
            return (self.first_factor * change.exp()).square()
        factor = self.first_factor @ (torch.diag(change.diagonal().exp()) + change.tril(-1))
        return cushion(factor @ factor.mT)

    def forward(self) -> Tensor:
        value = self.precise()
        value = cushion(value, self.change.dtype) if value.ndim == 2 else value.to(self.change.dtype)
        return value.to(self.change.device)

    def deviations(self) -> Tensor:
        """The square roots of the diagonal, in the units of the signal."""
        value = self()
        return (value.diagonal() if value.ndim == 2 else value).sqrt()

    def _apply(self, fn: Callable[[Tensor], Tensor], *args: Any, **kwargs: Any) -> "Gain":
        # The first value keeps float64 through casts, so `EqF(...).double()` has exactly the gains given.
        exact = self.first_factor
        super()._apply(host.narrowing(fn, self.change.dtype), *args, **kwargs)
        if self.first_factor.dtype != exact.dtype:
            device = self.first_factor.device
            self.first_factor = exact.to(device if host.has_float64(device) else "cpu")
        return self

    def extra_repr(self) -> str:
        deviations = ", ".join(f"{x:.3g}" for x in self.deviations().reshape(-1).tolist())
        return f"{self.structure}, deviations=[{deviations}], {'learned' if self.learn else 'frozen'}"


GainLike = Gain | float | Sequence[float] | Sequence[Sequence[float]] | Mapping[str, float] | Tensor


def gain_sizes(system: System, name: str) -> tuple[int, int]:
    """The sizes that a gain may have: for one copy in a joint system, and for the whole."""
    if name == "input_gain":
        return system.signature.input_dim, system.signature.input_dim
    whole = system.signature.output_dim if name.startswith("output") else system.dim
    return whole // system.parts, whole


def sensor_names(system: System) -> list[list[str]]:
    """What each sensor may be called: by its own name or, in a joint system, by that which all the copies share."""
    names = [sensor.name for sensor in system.signature.sensors]
    return [[name] if system.parts == 1 else [name, name.rpartition(" ")[0] or name] for name in names]


def in_order(name: str, entries: Mapping[str, Any], system: System) -> list[Any]:
    """A diagonal from its entries by name. A sensor's name stands for all of its outputs."""
    kind = "input" if name == "input_gain" else "output" if name.startswith("output") else "chart"
    places = [[own.name] for own in names_of(system, kind)]
    if kind == "output":
        each = zip(sensor_names(system), system.signature.sensors, strict=True)
        sensors = [names for names, sensor in each for _ in range(sensor.dim)]
        places = [own + names for own, names in zip(places * system.parts, sensors, strict=False)] or sensors
        if not any(names[0] in entries for names in sensors) and system.parts > 1:  # one gain for all copies
            places = places[: len(places) // system.parts]
    keys = [next((key for key in place if key in entries), None) for place in places]
    if places and set(keys) == set(entries):
        return [entries[key] for key in keys if key is not None]
    problem = f"but {type(system).__name__} sets no {kind}_names"
    if places:
        problem = (
            f"but it needs one number for each of {', '.join(dict.fromkeys(place[0] for place in places))}"
        )
    raise ValueError(Message(Argument(name, of="EqF"), f" names {', '.join(map(str, entries))}, {problem}"))


def _for_readings(gain: Gain, system: System) -> Gain:
    """From a gain with the size of the residuals, where those are shorter. The further entries are never used."""
    sensors, first = system.signature.sensors, torch.tensor(gain.value, dtype=torch.float64)
    used = torch.tensor([x.unit or k < x.dof for x in sensors for k in range(x.dim)])
    used = used if gain.size == used.sum() else used[: len(used) // system.parts]
    if gain.size != used.sum():
        return gain
    whole = torch.eye(len(used), dtype=first.dtype)
    whole[torch.outer(used, used)] = as_matrix(first, int(used.sum())).flatten()
    return Gain(whole if first.ndim == 2 else whole.diagonal(), gain.learn, gain.structure)


def as_gain(name: str, value: GainLike, system: System) -> Gain:
    """An argument of `EqF` as a `Gain`."""
    sizes = gain_sizes(system, name)
    try:
        gain = value if isinstance(value, Gain) else Gain(value)
    except (ValueError, TypeError) as error:
        message, argument = Message(error), Argument(name, of="EqF")
        rest = message.parts[1:] if message.fault == _VALUE else (": ", message)
        raise ValueError(Message(argument, *rest)) from None
    if gain.names:
        diagonal = in_order(name, dict(zip(gain.names, gain.value, strict=True)), system)
        gain = Gain(diagonal, gain.learn, gain.structure)
    if gain.structure == "scalar":
        return gain
    if gain.size is None:
        gain = Gain(gain.value, gain.learn, gain.structure, sizes[0])
    if gain.size not in sizes and name.startswith("output"):
        gain = _for_readings(gain, system)
    if gain.size not in sizes:
        wanted = " or ".join(map(str, sorted(set(sizes))))
        raise ValueError(
            Message(
                Argument(name, of="EqF"),
                f" has size {gain.size}, but this system needs a scalar or size {wanted}",
            )
        )
    return gain
