"""What Σ says about one estimate. Each function takes one sample's tensors, and `Estimate` maps it over all."""

from collections.abc import Callable

from torch import Tensor

from ...scan import Tensors
from ...symmetry import System
from ...symmetry.algebra import cholesky, diagonal_blocks, jacobian, whiten
from .covariance import transform


def chart_error(system: System, sample: Tensors) -> Tensor:
    """ε(φ(X̂⁻¹, ξ))."""
    error = system.act(system.group.inverse(sample["observer"]), sample["truth"])
    return system.chart.coordinates(system, sample["origin"], error)


def nees(system: System, sample: Tensors) -> Tensor:
    """εᵀ Σ⁻¹ ε for each row of the error, which splits it into parts."""
    blocks = diagonal_blocks(sample["covariance"], len(sample["error"]))
    return whiten(cholesky(blocks), sample["error"]).square().sum(-1)


def pushed_covariance(system: System, sample: Tensors, function: Callable[[Tensor], Tensor]) -> Tensor:
    """Σ carried to first order onto a function of the state."""

    def value(error: Tensor) -> Tensor:
        return function(system.displaced(sample["origin"], sample["observer"], error))

    zero = sample["observer"].new_zeros(system.dim)
    return transform(jacobian(value, zero).reshape(*value(zero).shape, -1), sample["covariance"])


def error_covariance(system: System, sample: Tensors) -> Tensor:
    estimate = system.act(sample["observer"], sample["origin"])
    return pushed_covariance(system, sample, lambda state: system.error(state, estimate))
