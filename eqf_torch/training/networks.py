"""How a model's networks are trained beside its gains, and the losses that are a pipeline's own."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor
from torch.func import vmap

from ..filter import EqF, Estimate, GainCorrection, RecurrentNoise, Residual
from ..filter.stages.observe import difference
from ..pipeline import Pipeline
from ..substitutes import Substitutes
from ..symmetry.moment import at
from .batch import Batch, widened
from .losses import Loss
from .metrics import Metric
from .truth import Samples


@dataclass(frozen=True)
class Networks:
    """For a pipeline's networks, and a filter's `Residual`, `RecurrentNoise` and `GainCorrection`.

    Args:
        lr: their learning rate. That of the gains is a relative change, and far too large for weights.
        pretrain: for this many epochs the network before the filter is trained alone. Each thing X that it gives is
            fitted to the recordings' signal "true_X", or for the outputs by default to those of the true state.
        frozen: for this many more the networks stand still, while the gains are learned.
        device: where a pipeline's networks run, if not where the filter does.
    """

    lr: float = 3e-3
    pretrain: int = 0
    frozen: int = 0
    device: str | None = None

    def __post_init__(self) -> None:
        if not self.lr >= 0 or min(self.pretrain, self.frozen) < 0:
            raise ValueError(f"{self}: neither the rate nor a number of epochs can be negative")

    def stage(self, epoch: int, epochs: int) -> tuple[str, int, int]:
        """What learns in an epoch, "networks", "gains" or "all", and the first and the last epoch of that."""
        if epoch < self.pretrain:
            return "networks", 0, min(self.pretrain, epochs) - 1
        if epoch < (joint := self.pretrain + self.frozen):
            return "gains", self.pretrain, min(joint, epochs) - 1
        return "all", joint, epochs - 1


def networks_of(model: EqF | Pipeline) -> dict[str, torch.nn.Module]:
    outer = ("before", "after") if isinstance(model, Pipeline) else ()
    inner = Residual | RecurrentNoise | GainCorrection
    return {name: x for name, x in model.named_modules() if name in outer or isinstance(x, inner)}


def pretraining_loss(model: Pipeline, batch: Batch) -> Tensor:
    """For each recording: the mean square of each error, and the likelihood of the variances given those errors."""
    given, losses = model.prepare(batch.times, batch.inputs, batch.outputs, **batch.options()), []
    for name in sorted(given.keys() & {"inputs", "outputs", "context"}):
        values = given[name].to(batch.outputs)
        if (target := _target(model, batch, name, given)) is None:
            continue
        target = _like(values, target.to(values), f"the {name} that {type(model.before).__name__} gives")
        known = values.isfinite() & target.isfinite() & batch.counted[..., None]
        values, target = (torch.where(known, x, 1) for x in (values, target))
        error = target - values
        if name == "outputs" and model.filter.frontend is None:
            each = vmap(lambda y, own: difference(model.system.signature.sensors, y, own))
            error = each(target.flatten(0, -2), values.flatten(0, -2)).reshape(error.shape)
        losses.append(Samples(error.square(), known).mean())
        if name == "outputs" and "variances" in given:
            variances = torch.where(known, given["variances"].to(values), 1)
            losses.append(Samples(error.detach().square() / variances + variances.log(), known).mean() / 20)
    if not losses:
        raise ValueError(
            f"there is nothing to pre-train {type(model.before).__name__} on; give the recordings the signal "
            f"true_{next(iter(given), 'outputs')}, or, if it gives outputs, the whole state as their truth"
        )
    return torch.stack(losses).sum(0)


def _target(model: Pipeline, batch: Batch, name: str, given: dict[str, Tensor]) -> Tensor | None:
    if (own := (batch.signals or {}).get(f"true_{name}")) is not None:
        return own
    system, truth, leading = model.system, batch.truth, batch.outputs.shape[:-1]
    whole = truth is not None and truth.shape[len(leading) :] == system.origin.shape
    if name != "outputs" or not whole or model.filter.frontend is not None:
        return None
    assert truth is not None and batch.scored is not None
    context = given.get("context", batch.inputs[..., :0] if batch.context is None else batch.context)
    rows = [batch.times[..., None], given.get("inputs", batch.inputs), context]
    rows = [x.detach().to(truth).expand(*leading, -1).flatten(0, -2) for x in rows]

    def output(state: Tensor, time: Tensor, input: Tensor, context: Tensor) -> Tensor:
        return at(system, time=time[0], input=input).output(state, context)

    with Substitutes():
        outputs = vmap(output)(truth.flatten(0, len(leading) - 1), *rows).reshape(*leading, -1).detach()
    return torch.where(batch.scored.reshape(*leading, -1).all(-1, True), outputs, torch.nan)


def _like(values: Tensor, target: Tensor, what: str) -> Tensor:
    """The target in the shape of the values. Broadcasting the numbers of one sample would compare the wrong ones."""
    target = widened(target, values)
    if target.shape[-1] != values.shape[-1] or any(
        a not in (1, b) for a, b in zip(target.shape, values.shape, strict=True)
    ):
        raise ValueError(f"{what} has shape {tuple(values.shape)}, but its target has {tuple(target.shape)}")
    return target.expand_as(values)


def _after(estimate: Estimate, batch: Batch, name: str) -> tuple[Tensor, Tensor, Tensor]:
    """The result of the network after the filter, its target, and the samples that have one."""
    result, target = getattr(estimate, "after", None), (batch.signals or {}).get(name)
    if result is None or target is None:
        lacking = (
            "the model has no network after its filter" if result is None else f"{batch.names[0]} has none"
        )
        raise ValueError(f"the signal {name!r} is to be compared with a pipeline's result, but {lacking}")
    axes = batch.counted.ndim
    target = target.to(result.device).expand(*result.shape[:axes], *target.shape[axes:])
    known = target.isfinite().reshape(*result.shape[:axes], -1).all(-1) & batch.counted.to(result.device)
    return result, target.to(result.dtype) if target.is_floating_point() else target, known


def _squares(result: Tensor, target: Tensor) -> Tensor:
    result = result.reshape(len(result), -1)
    return (result - _like(result, target.reshape(len(result), -1), "the pipeline's result")).square().sum(-1)


class TargetLoss(Loss):
    """Compares the result of a pipeline's network `after` with a signal of the recordings, where that is not NaN.

    Args:
        target: the name of the signal.
        criterion: from results and targets, each `(samples, ...)`, to their mean loss, such as
            `nn.CrossEntropyLoss()`; by default the mean squared length of their difference.
    """

    needs_truth = False

    def __init__(
        self, target: str = "target", criterion: Callable[[Tensor, Tensor], Any] | None = None
    ) -> None:
        self.target, self.criterion = target, criterion

    def __call__(self, estimate: Estimate, batch: Batch) -> Tensor:
        criterion = self.criterion or (lambda result, target: _squares(result, target).mean())
        each = zip(*_after(estimate, batch, self.target), strict=True)
        losses = [criterion(x[known], y[known]) if known.any() else x[known].sum() for x, y, known in each]
        return torch.stack(losses).to(batch.outputs)


class TargetMetric(Metric):
    """The distance of the result of a pipeline's network `after` from the signal `target`."""

    needs_truth = False

    def __init__(self, target: str = "target", statistic: str = "rms", per_recording: bool = False) -> None:
        super().__init__(statistic, per_recording)
        self.target = target

    def samples(self, estimate: Estimate, batch: Batch) -> Samples:
        result, target, known = _after(estimate, batch, self.target)
        squares = _squares(result.flatten(0, known.ndim - 1), target.flatten(0, known.ndim - 1))
        return Samples(squares.sqrt().reshape(known.shape), known)
