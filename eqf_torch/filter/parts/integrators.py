"""The two ways to take the filter from one sample to the next."""

import math
from dataclasses import dataclass, field
from typing import Any

_FIXED_STEP = ("euler", "midpoint", "heun2", "heun3", "rk4")
_MULTISTEP = ("explicit_adams", "implicit_adams", "fixed_adams")
_ADAPTIVE = ("adaptive_heun", "fehlberg2", "bosh3", "dopri5", "dopri8")


def _check(method: str, methods: tuple[str, ...], **positive: float | None) -> None:
    if method not in methods:
        raise ValueError(f"method is {method!r}; use one of {', '.join(methods)}")
    for name, value in positive.items():
        if value is not None and not value > 0:
            raise ValueError(f"{name} is {value}; it must be positive")


@dataclass(frozen=True)
class Sampled:
    """Integrate between samples, and correct exactly at them. Stable at any gains.

    Args:
        method: a torchdiffeq method. The fixed-step ones, "euler" to "rk4", can be fused.
        max_step: longer intervals are split into equal pieces of at most this many seconds.
        wide: keep Σ in float64 in a float32 module. Without it the fused path has twice the SIMD lanes, and
            Σ cannot resolve variances that differ by more than about 1e5.
        covariance_step: Σ is propagated only at a measurement, or when so many seconds have gathered, under the mean
            input of that time. The estimate still moves at every row, and on the rows between Σ is that of the last.
    """

    method: str = "rk4"
    max_step: float = 0.1
    wide: bool = True
    covariance_step: float = 0.0

    def __post_init__(self) -> None:
        if not 0 <= self.covariance_step < math.inf:
            raise ValueError(f"covariance_step is {self.covariance_step}; give seconds, or 0 for every row")
        _check(self.method, _FIXED_STEP + _ADAPTIVE, max_step=self.max_step)


@dataclass(frozen=True)
class Continuous:
    """The paper to the letter: the coupled group and Riccati ODEs, with signals interpolated between samples.

    Args:
        method: any torchdiffeq method. The start is stiff, so a fixed-step one needs a small `max_step`.
        rtol, atol: an adaptive method's tolerances, on the worst entry of the batch. Σ is scaled by its own
            diagonal first, so they do not depend on its units.
        adjoint: differentiate by the adjoint ODE, restarted at each sample, in place of backpropagation.
        max_step: a fixed-step method's longest step in seconds; by default one step for each interval.
        options: further options for torchdiffeq's solver, whose time runs from 0 to 1 over each interval.
    """

    method: str = "dopri5"
    rtol: float = 1e-7
    atol: float = 1e-9
    adjoint: bool = False
    max_step: float = math.inf
    options: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        methods = (*_FIXED_STEP, *_MULTISTEP, *_ADAPTIVE, "scipy_solver")
        _check(self.method, methods, rtol=self.rtol, atol=self.atol, max_step=self.max_step)

    @property
    def fixed_step(self) -> bool:
        return self.method in _FIXED_STEP + _MULTISTEP
