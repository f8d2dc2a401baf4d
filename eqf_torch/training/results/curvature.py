"""What the data determined: standard errors from the curvature of the log-likelihood at its peak."""

import copy
import math
import warnings
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import torch
from numpy import ndarray
from torch import Tensor

from ...filter import DivergenceError, EqF
from ...filter.readable import readable_values
from ...recordings import Recording
from ..batch import Batch, Stretch
from ..data import grouped
from ..losses import InnovationNLL

_STEP = 1e-5
_FLAT = 1e-4
"""A curvature below this, where each parameter's own is 1, is within ten times the error of the differences."""
_CLIMB = {"gtol": 1e-3, "maxiter": 25}  # the slope is for each standard error


class StandardError(NamedTuple):
    """What the data say of one learned number."""

    value: float
    """The number that the filter holds."""
    error: float
    """Its standard error; infinite if the data do not pin it down."""
    peak: float
    """Where the likelihood is greatest. If that is several errors from `value`, training stopped short."""

    @property
    def determined(self) -> bool:
        return math.isfinite(self.error)


def standard_errors(
    eqf: EqF,
    data: Sequence[Recording] | Callable[[EqF], Tensor],
    *,
    tails: float | None = None,
    batch_size: int = 16,
) -> dict[str, StandardError]:
    """The standard error of each learned number, by its name in `metrics.json`. The filter is left as it is.

    A gain has two entries, such as "state_gain.sd" and "state_gain.variance". Frozen parameters and the weights
    of networks count as known. The cost is about 2n + 10 gradients, for n parameters.

    Args:
        eqf: a filter that was trained on the likelihood of `data`.
        data: the recordings, or a function that takes a filter and gives the log-likelihood of the data.
        tails: as in `InnovationNLL`, for recordings.
        batch_size: the recordings that are filtered at once.
    """
    model = eqf if eqf.dtype == torch.float64 else copy.deepcopy(eqf).cpu().double()
    terms = [data] if callable(data) else _batches(model, data, InnovationNLL(tails), batch_size)
    modes = {module: module.training for module in model.modules()}
    with torch.enable_grad():
        surface = _Surface(model.eval(), terms)
        start = surface.place()
        try:
            return _errors(surface, start) if len(start) else {}
        finally:
            surface.move(start)
            for module, training in modes.items():
                module.training = training


def _batches(
    eqf: EqF, recordings: Sequence[Recording], loss: InnovationNLL, size: int
) -> list[Callable[[EqF], Tensor]]:
    if not recordings:
        raise ValueError("data is empty; give the recordings that the filter was trained on")

    def term(group: Sequence[Recording]) -> Callable[[EqF], Tensor]:
        batch = Batch.of([Stretch(recording) for recording in group], eqf)
        return lambda eqf: -loss.totals(*batch.run(eqf, loss.keep))[0]

    return [term(group) for group in grouped(recordings, size)]


class _Surface:
    """The negative log-likelihood, over the parameters that the readable numbers depend on."""

    def __init__(self, eqf: EqF, terms: Sequence[Callable[[EqF], Tensor]]) -> None:
        self.eqf, self.terms = eqf, terms
        values = [value for value in readable_values(eqf).values() if value.requires_grad]
        free = [parameter for parameter in eqf.parameters() if parameter.requires_grad]
        slopes = torch.autograd.grad(torch.stack(values).sum(), free, allow_unused=True) if values else ()
        self.parameters = [
            parameter for parameter, slope in zip(free, slopes, strict=False) if slope is not None
        ]

    def place(self) -> ndarray:
        return _joined(self.parameters)

    @torch.no_grad()
    def move(self, place: ndarray) -> None:
        for parameter in self.parameters:
            own, place = place[: parameter.numel()], place[parameter.numel() :]
            parameter.copy_(torch.tensor(own).view_as(parameter))

    def slope(self, value: Tensor) -> ndarray:
        if not value.requires_grad:
            return np.zeros_like(self.place())
        return _joined(torch.autograd.grad(value, self.parameters, retain_graph=True, materialize_grads=True))

    def readable(self, place: ndarray) -> dict[str, Tensor]:
        self.move(place)
        return readable_values(self.eqf)

    def __call__(self, place: ndarray) -> tuple[float, ndarray]:
        """The height and the slope. Where the filter fails, the height is infinite."""
        self.move(place)
        height, slope = 0.0, np.zeros_like(place)
        try:
            for term in self.terms:
                value = -term(self.eqf).sum()
                height, slope = height + value.item(), slope + self.slope(value)
        except DivergenceError:
            height = math.inf
        return (height, slope) if np.isfinite(height + slope).all() else (math.inf, np.zeros_like(place))

    def curvature(self, place: ndarray) -> ndarray:
        """By differences of gradients, which are fused, where second derivatives would run eagerly."""
        height, slope = self(place)
        if not math.isfinite(height) or not slope.any():
            raise ValueError(
                "the log-likelihood is not finite, or does not depend on the filter that it is given"
            )
        rows = []
        for k, axis in enumerate(np.eye(len(place))):
            # A shorter step is for a parameter in small units, or for a jump where a sample crosses a gate.
            for step in _STEP * max(abs(place[k]), 1) * (-0.1) ** np.arange(12):
                near, its_slope = self(place + step * axis)
                bend, rise = step * (its_slope[k] - slope[k]), step * (its_slope[k] + slope[k]) / 2
                if abs(bend) < 1e-2 and abs(near - height - rise) < 1e-3:
                    break
            rows.append((its_slope - slope) / step)
        return (np.array(rows) + np.array(rows).T) / 2


def _joined(tensors: Sequence[Tensor]) -> ndarray:
    return np.array([x for tensor in tensors for x in tensor.flatten().tolist()])


def _axes(curvature: ndarray) -> tuple[ndarray, ndarray]:
    """Independent steps of one standard error, as columns, and which of them the likelihood does not bound."""
    own = np.sqrt(abs(curvature.diagonal()))
    own = np.where(own > 0, own, 1)
    bends, directions = np.linalg.eigh(curvature / own / own[:, None])
    return directions / own[:, None] / np.sqrt(np.maximum(abs(bends), _FLAT)), bends < _FLAT


def _peak(surface: _Surface, start: ndarray) -> ndarray:
    """Off the peak, a curved ridge of equally good values would seem to have a curvature along it."""
    from scipy.optimize import minimize  # slow to import

    axes, _ = _axes(surface.curvature(start))

    def descent(steps: ndarray) -> tuple[float, ndarray]:
        height, slope = surface(start + axes @ steps)
        return height, slope @ axes

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of the filters that the search tries and leaves
        return start + axes @ minimize(descent, 0 * start, jac=True, method="BFGS", options=_CLIMB).x


def _errors(surface: _Surface, start: ndarray) -> dict[str, StandardError]:
    peak = _peak(surface, start)
    axes, loose = _axes(surface.curvature(peak))
    if np.linalg.norm(surface(peak)[1] @ axes[:, ~loose]) > 2:
        warnings.warn("the likelihood's peak was not found, so the standard errors are rough", stacklevel=3)
    values = {name: value.item() for name, value in surface.readable(start).items()}
    at_peak = {
        name: (value.item(), surface.slope(value) @ axes) for name, value in surface.readable(peak).items()
    }
    found = {}
    for name, (best, moves) in at_peak.items():
        error = float(np.linalg.norm(moves))
        if not error and not surface.readable(peak)[name].requires_grad:
            continue
        if not error or np.linalg.norm(moves[loose]) > error / 3:
            error = math.inf
        else:
            # A scale that is known to no better than a factor of e, as one that tends to zero, has no error bar.
            up, down = (
                abs(surface.readable(peak + side * axes @ moves / error)[name].item() - best)
                for side in (1, -1)
            )
            error = error if up < math.e * down and down < math.e * up else math.inf
        found[name] = StandardError(values[name], error, best)
        if "sd" in name.split(".")[-2:]:
            variance = StandardError(values[name] ** 2, 2 * best * error, best**2)
            found[".variance".join(name.rsplit(".sd", 1))] = variance
    return found
