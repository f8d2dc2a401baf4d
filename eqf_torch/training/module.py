"""The Lightning module."""

import math
from collections import deque
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import partial
from typing import Any

import torch
from lightning.pytorch import LightningModule
from torch import Tensor
from torch.optim import Optimizer

from ..filter import Belief, DivergenceError, EqF
from ..pipeline import Pipeline
from .batch import Batch, Stretch, in_float64, widened
from .losses import Loss
from .metrics import Metric, Scores, with_standard
from .networks import Networks, networks_of, pretraining_loss
from .schedule import cosine, scheduled

_FEWEST_JUDGED, _MOST_JUDGED = 8, 32
"""How many of the latest steps it takes to call a run mostly bad."""


@dataclass
class _Step:
    sequences: int
    lost: int
    taken: bool


class FilterTraining(LightningModule):
    """Trains an `EqF` or a `Pipeline` on the batches of a `RecordingData`.

    A sequence that diverges is left out of its step, and a step whose gradient is not finite is not taken.
    Both are counted in `skipped`, and if most of the latest are bad it raises a `DivergenceError`.

    Args:
        eqf: the filter, which is changed in place.
        loss: what to minimise.
        optimiser: makes the optimiser from groups of parameters; by default Adam at a rate of 0.1.
        metrics: computed on the validation recordings after each epoch; by default rmse and median.
        freeze: parameters that stay as they are, by the start of their names, such as "origin".
        rate_factors: multiply the learning rate of parameters, named likewise.
        final_rate: the share of the learning rate that is left at the last epoch, along a cosine.
        networks: the rate of the networks, and the epochs in which they are trained alone or stand still.
        scheduler: makes any scheduler from the optimiser, in place of that cosine.
        scheduler_interval: it is stepped after each "epoch" or each "step".
    """

    def __init__(
        self,
        eqf: EqF | Pipeline,
        loss: Loss,
        optimiser: Callable[[Any], Optimizer] | None = None,
        metrics: Mapping[str, Metric] | None = None,
        freeze: Sequence[str] = (),
        rate_factors: Mapping[str, float] | None = None,
        final_rate: float = 0.05,
        networks: Networks | None = None,
        scheduler: Callable[..., Any] | None = None,
        scheduler_interval: str = "epoch",
    ) -> None:
        super().__init__()
        if not 0 <= final_rate <= 1:
            raise ValueError(f"final_rate is {final_rate}; it is a share of the learning rate, from 0 to 1")
        if scheduler_interval not in ("epoch", "step"):
            raise ValueError(f"scheduler_interval is {scheduler_interval!r}; use epoch or step")
        self.eqf, self.loss, self.final_rate = eqf, loss, final_rate
        self.networks, self.scheduler, self.scheduler_interval = (
            networks or Networks(),
            scheduler,
            scheduler_interval,
        )
        if self.networks.pretrain and getattr(eqf, "before", None) is None:
            raise ValueError("pretrain is for a network before the filter, and there is none")
        self._weights = {
            f"{path}.{name}"
            for path, network in networks_of(eqf).items()
            for name, _ in network.named_parameters()
        }
        self.optimiser = optimiser or partial(torch.optim.Adam, lr=0.1)
        self.metrics = {k: with_standard()[k] for k in ("rmse", "median")} if metrics is None else metrics
        for name in matching(eqf, freeze, "freeze"):
            eqf.get_parameter(name).requires_grad_(False)
        self.rate_factors = {name: 1.0 for name, value in eqf.named_parameters() if value.requires_grad}
        for pattern, factor in (rate_factors or {}).items():
            if not factor >= 0:
                raise ValueError(f"rate_factors gives {pattern} the factor {factor}; it must not be negative")
            for name in self.rate_factors.keys() & matching(eqf, [pattern], "rate_factors"):
                self.rate_factors[name] = factor
        if not self.rate_factors:
            raise ValueError("every parameter of the filter is frozen, so there is nothing to learn")
        self.skipped = {"sequences": 0, "steps": 0}
        self.validation: dict[str, float] = {}
        self._belief: Belief | None = None
        self._lost: Tensor | None = None
        self._recent: deque[_Step] = deque(maxlen=_MOST_JUDGED)
        self._total_loss = self._rows = 0.0

    def configure_optimizers(self) -> Any:
        names = self.rate_factors
        optimiser = self.optimiser([{"params": [self.eqf.get_parameter(name)]} for name in names])
        for group, (name, factor) in zip(optimiser.param_groups, names.items(), strict=True):
            group["lr"] = factor * (self.networks.lr if name in self._weights else group["lr"])
        epochs = self.trainer.max_epochs or 0
        if self.scheduler is None:
            return [optimiser], [cosine(optimiser, self.final_rate, epochs, self.networks)]
        steps, each_step = int(self.trainer.estimated_stepping_batches), self.scheduler_interval == "step"
        return [optimiser], [scheduled(self.scheduler, optimiser, each_step, epochs, steps)]

    def on_fit_start(self) -> None:
        if isinstance(self.eqf, Pipeline):
            self.eqf.train()  # `load` gives it ready to run
            for network in self.eqf.networks().values() if self.networks.device else ():
                network.to(self.networks.device)

    def on_train_start(self) -> None:
        for optimiser in self.trainer.optimizers if self.networks.device else ():
            optimiser.load_state_dict(
                optimiser.state_dict()
            )  # this puts a resumed state beside its parameters

    def transfer_batch_to_device(self, batch: Sequence[Stretch], device: Any, dataloader_idx: int) -> Batch:
        return Batch.of(list(batch), self.eqf)

    def on_train_epoch_start(self) -> None:
        self._total_loss = self._rows = 0.0
        if self.networks.frozen:  # batch norm would go on learning
            for network in networks_of(self.eqf).values():
                network.train(self._stage != "gains")

    @property
    def _stage(self) -> str:
        return self.networks.stage(self.current_epoch, self.trainer.max_epochs or 0)[0]

    def training_step(self, batch: Batch, batch_idx: int) -> Tensor:
        if self._stage == "networks" and isinstance(self.eqf, Pipeline):
            losses, rest = pretraining_loss(self.eqf, batch), batch
        else:
            batch = batch.hiding(self.loss.outages, self.eqf, at_random=True)
            losses, rest = self._losses(batch)
        rows = rest.live.reshape(len(losses), -1).any(1)
        own = in_float64(
            torch.stack([batch.live.sum(), rest.live.sum(), rows.sum(), losses.detach()[rows].sum()])
        )
        given, left, count, total = self.trainer.strategy.reduce(own, reduce_op="sum").tolist()
        self.skipped["sequences"] += int(given - left)
        self._total_loss, self._rows = self._total_loss + total, self._rows + count
        self._recent.append(_Step(int(given), int(given - left), taken=count > 0))
        # DDP averages over processes, and insists that every parameter is used, even an absent sensor's gain.
        unused = sum(self.eqf.get_parameter(name).sum().to(losses) for name in self.rate_factors) * 0
        return losses[rows].sum() * self.trainer.world_size / max(count, 1) + unused

    def _losses(self, batch: Batch) -> tuple[Tensor, Batch]:
        """The loss of each recording, and the batch without the sequences that went wrong."""
        belief, rest = None, batch
        if batch.continues and self._lost is not None:
            belief, rest = self._belief, batch.without(self._lost, self.eqf)
        estimate, rest = rest.run(self.eqf, self.loss.keep, belief)
        losses = self.loss(estimate, rest)
        if not losses.isfinite().all():
            rest = rest.without(widened(~losses.isfinite(), rest.live).expand_as(rest.live), self.eqf)
            estimate, rest = rest.run(self.eqf, self.loss.keep, belief)
            losses = self.loss(estimate, rest)
        lost = batch.live & ~rest.live
        self._belief = estimate.belief.detach()
        self._lost = lost if belief is None or self._lost is None else lost | self._lost
        return losses, rest

    def on_before_optimizer_step(self, optimizer: Optimizer) -> None:
        # The gradients are already shared, so every process decides alike.
        for name in self.rate_factors if self._stage != "all" else ():
            if (name in self._weights) == (self._stage == "gains"):
                self.eqf.get_parameter(name).grad = None
        square = sum(p.grad.square().sum().cpu() for p in self.parameters() if p.grad is not None)
        step, trainer = self._recent[-1], self.trainer
        step.taken = step.taken and math.isfinite(square)
        if not step.taken:
            optimizer.zero_grad(set_to_none=True)  # optimisers pass over a parameter with no gradient
            self.skipped["steps"] += 1
        last = trainer.is_last_batch and trainer.current_epoch + 1 == trainer.max_epochs
        if last or len(self._recent) >= _FEWEST_JUDGED:
            self._stop_if_mostly_bad()

    def _stop_if_mostly_bad(self) -> None:
        steps = self._recent
        counts = {
            "sequences diverged": (sum(step.lost for step in steps), sum(step.sequences for step in steps)),
            "steps had no finite gradient": (sum(not step.taken for step in steps), len(steps)),
        }
        for fault, (bad, total) in counts.items():
            if bad > total / 2:
                raise DivergenceError(
                    f"training stopped in epoch {self.current_epoch + 1}: {bad} of the last {total} {fault}. "
                    "Check the units of the data, the origin and the first gains, or lower the learning rate"
                )

    @property
    def training_loss(self) -> float:
        """The mean over this epoch so far."""
        return self._total_loss / self._rows if self._rows else math.nan

    def on_validation_epoch_start(self) -> None:
        self._scores = Scores(self.metrics)
        self._validation_losses: list[Tensor] = []

    def validation_step(self, batch: Batch, batch_idx: int) -> None:
        # Every process validates on everything, so that all of them stop at the same epoch.
        if (losses := self._scores.add(self.eqf, batch, self.loss)) is not None:
            self._validation_losses.append(losses[losses != 0])

    def on_validation_epoch_end(self) -> None:
        loss = float(torch.cat(self._validation_losses).mean()) if self._validation_losses else math.nan
        self.validation = {"loss": loss} | self._scores.overall()
        self.log_dict({f"validation/{k}": float(v) for k, v in self.validation.items()}, logger=False)

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint["skipped"] = dict(self.skipped)

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        self.skipped = dict(checkpoint["skipped"])


def matching(eqf: EqF | Pipeline, patterns: Iterable[str], argument: str) -> list[str]:
    names, found = [name for name, _ in eqf.named_parameters()], []
    for pattern in patterns:
        forms = [start + pattern + end for start in ("", "filter.") for end in ("", ".*")]
        matches = [name for name in names if any(fnmatchcase(name, form) for form in forms)]
        if not matches:
            known = ", ".join(name.removesuffix(".change") for name in names)
            raise ValueError(f"{argument} names {pattern!r}, but the filter's parameters are {known}")
        found += matches
    return found
