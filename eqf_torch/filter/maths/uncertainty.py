"""What Σ says about one estimate. Each function takes one sample's tensors, and `Estimate` maps it over all."""

from collections.abc import Callable
from functools import partial

from torch import Tensor

from ...scan import Tensors
from ...symmetry import System
from ...symmetry.algebra import cholesky, diagonal_blocks, jacobian, whiten
from ...symmetry.charts import Search
from .covariance import transform


def chart_error(system: System, sample: Tensors) -> Tensor:
    """ε(φ(X̂⁻¹, ξ))."""
    error = system.act(system.group.inverse(sample["observer"]), sample["truth"])
    return system.chart.coordinates(system, sample["origin"], error)


def _search(system: System, sample: Tensors) -> Search:
    error = system.act(system.group.inverse(sample["observer"]), sample["truth"])
    return Search(partial(system.chart.point, system, sample["origin"]), error)


def search_step(system: System, carried: Tensors, sample: Tensors, _: Tensors) -> tuple[Tensors, Tensors]:
    """For a chart with no closed form, a step towards ε. As a loop, it is compiled once and not for each step."""
    return {"guess": _search(system, sample).closer(carried["guess"])}, {}


def search_end(system: System, sample: Tensors) -> Tensor:
    return _search(system, sample).end(sample["guess"])


def drawn(system: System, sample: Tensors) -> Tensor:
    """The state whose error is L times the standard normal `draw`, with L Lᵀ = Σ."""
    return system.displaced(
        sample["origin"], sample["observer"], cholesky(sample["covariance"]) @ sample["draw"]
    )


def nees(system: System, sample: Tensors) -> Tensor:
    """εᵀ Σ⁻¹ ε for each row of the error, which splits it into copies."""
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
