"""Networks that learn what a model leaves out."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.functional import normalize

from ...symmetry import Frame, System
from ...symmetry.algebra import jacobian
from .layers import Gated

_SIGNALS = ("state", "input", "context")


class Residual(nn.Module):
    """Adds a network of one layer to the dynamics, the output or both. It starts at zero.

    In the dynamics it gives a vector of the Lie algebra, so the state stays on its manifold: a velocity beside the
    lift, or for a `DiscreteSystem` a move after the transition. The filter linearises the model with it.

    Args:
        dynamics, output: the number of units in each network; 0 leaves it out.
        reads: which of "state", "input" and "context" they see.
        scale: the usual size of those numbers, by which they are divided: one for all, or one for each.
    """

    def __init__(
        self,
        dynamics: int = 0,
        output: int = 0,
        reads: Sequence[str] = ("state", "input"),
        scale: float | Sequence[float] = 1.0,
    ) -> None:
        super().__init__()
        if min(dynamics, output) < 0 or not dynamics + output:
            raise ValueError(
                f"dynamics is {dynamics} and output is {output}; give either some units, such as 32"
            )
        if not reads or not set(reads) <= set(_SIGNALS):
            raise ValueError(f"reads is {reads!r}; list some of {', '.join(_SIGNALS)}")
        if not (torch.tensor(scale) > 0).all():
            raise ValueError(f"scale is {scale}; it must be positive")
        self.dynamics, self.output, self.reads, self.scale = dynamics, output, tuple(reads), scale
        self.networks = nn.ModuleDict()

    def bind(self, system: System) -> None:
        own = system.signature
        sizes = dict(zip(_SIGNALS, (system.origin.numel(), own.input_dim, own.context_dim), strict=True))
        if not (size := sum(sizes[name] for name in self.reads)):
            raise ValueError(f"the residual reads the {self.reads[0]}, which {type(system).__name__} lacks")
        if torch.tensor(self.scale).shape not in ((), (size,)):
            raise ValueError(f"the residual's scale is {self.scale}; give one number, or {size}")
        for name, gives in {"dynamics": system.group.dim, "output": own.output_dim}.items():
            if getattr(self, name) and name not in self.networks:
                self.networks[name] = Gated(size, getattr(self, name), gives)

    def forward(self, name: str, state: Tensor, input: Tensor, context: Tensor) -> Tensor:
        """What the network for the "dynamics" or the "output" adds, for one sample."""
        signals = dict(zip(_SIGNALS, (state.reshape(-1), input, context), strict=True))
        seen = torch.cat([signals[name] for name in self.reads])
        return self.networks[name](seen / seen.new_tensor(self.scale))

    def extra_repr(self) -> str:
        return f"reads={self.reads}, scale={self.scale}"


class WithResidual:
    """A system at one sample, with the networks added to its model and to its matrices."""

    def __init__(self, system: System, residual: Residual, input: Tensor, context: Tensor) -> None:
        self._system, self._residual, self._input, self._context = system, residual, input, context

    def __getattr__(self, name: str) -> Any:
        return getattr(self._system, name)

    def _push(self, state: Tensor, input: Tensor) -> Tensor:
        return self._residual("dynamics", state, input, self._context)

    def _near(self, frame: Frame, observer: Tensor, error: Tensor) -> Tensor:
        return self.act(observer, self.chart.near(self._system, frame, error))

    def _in_chart(self, frame: Frame, observer: Tensor, slope: Tensor) -> Tensor:
        return frame.to_chart @ (self.group.adjoint(observer) @ slope)

    def transition(self, state: Tensor, input: Tensor) -> Tensor:
        system: Any = self._system
        return self.act(self.group.exp(self._push(state, input)), system.transition(state, input))

    def _lifted(self, origin: Tensor, observer: Tensor, input: Tensor) -> Tensor:
        return self._system._lifted(origin, observer, input) + self._push(self.act(observer, origin), input)

    def state_matrix(self, frame: Frame, observer: Tensor, input: Tensor) -> Tensor:
        slope = jacobian(
            lambda e: self._push(self._near(frame, observer, e), input), input.new_zeros(self.dim)
        )
        return self._system.state_matrix(frame, observer, input) + self._in_chart(frame, observer, slope)

    def input_matrix(self, frame: Frame, observer: Tensor, input: Tensor) -> Tensor:
        slope = jacobian(lambda v: self._push(self.act(observer, frame.origin), v), input)
        return self._system.input_matrix(frame, observer, input) + self._in_chart(frame, observer, slope)

    def output(self, state: Tensor, context: Tensor) -> Tensor:
        total = self._system.output(state, context) + self._residual("output", state, self._input, context)
        sensors = self.signature.sensors
        each = zip(sensors, total.split([sensor.dim for sensor in sensors]), strict=True)
        return torch.cat([normalize(y, dim=0) if sensor.unit else y for sensor, y in each])

    def output_matrix(self, frame: Frame, observer: Tensor, context: Tensor) -> Tensor:
        zero = observer.new_zeros(self.dim)
        return jacobian(lambda error: self.output(self._near(frame, observer, error), context), zero)
