"""Keeping the best filter that validation has seen, and stopping when no better one comes."""

import math
from pathlib import Path
from typing import Any

from lightning.pytorch import Callback, LightningModule, Trainer
from torch import Tensor

from ...filter import DivergenceError, save
from ...filter.readable import readable_parameters
from ...pipeline import filter_of
from ..loggers import log_row
from ..module import FilterTraining


class KeepBest(Callback):
    """Records and logs each validation, stops early, and leaves the filter at its best when training ends.

    The start takes part, as epoch 0, so the result is never worse on validation than it. A filter that loses
    fewer sequences is the better one, whatever its score on the rest.

    Args:
        monitor: "loss", or the name of a metric for which less is better. None prefers the later filter, for
            when there are too few validation recordings to choose by.
        patience: stop after this many validations without a better filter; None never does.
        path: where to save each better filter.
    """

    def __init__(
        self, monitor: str | None = "loss", patience: int | None = None, path: str | Path | None = None
    ) -> None:
        if patience is not None and patience < 1:
            raise ValueError(f"patience is {patience}; it must be at least 1, or null")
        self.monitor, self.by_score = monitor or "loss", monitor is not None
        self.patience, self.path = patience, path
        self.history: list[dict[str, float]] = []
        self.best = 0
        self.patient_from = 0
        """Patience starts with the last stage of training, after this epoch."""
        self.tensors: dict[str, Tensor] = {}

    @property
    def exhausted(self) -> bool:
        waited = sum(row["epoch"] > self.patient_from for row in self.history[self.best + 1 :])
        return self.patience is not None and waited >= self.patience

    def on_fit_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        assert isinstance(pl_module, FilterTraining)
        epochs = trainer.max_epochs or 0
        self.patient_from = max(pl_module.networks.stage(epochs - 1, epochs)[1], 0)
        # The sanity check is the validation of the start, which a resumed run has had.
        trainer.num_sanity_val_steps = 0 if self.history else math.inf

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        # After a resume this gives the loggers, which start afresh, the whole run.
        for row in self.history:
            log_row(trainer.loggers, row)

    def on_validation_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        assert isinstance(pl_module, FilterTraining)
        if trainer.state.fn != "fit":
            return
        if self.monitor not in pl_module.validation:
            raise ValueError(f"monitor is {self.monitor!r}; use one of {', '.join(pl_module.validation)}")
        row = {
            "epoch": 0 if trainer.sanity_checking else trainer.current_epoch + 1,
            "training/loss": pl_module.training_loss,
            **{f"validation/{name}": value for name, value in pl_module.validation.items()},
            **{f"skipped/{name}": count for name, count in pl_module.skipped.items()},
            **{
                f"filter/{name}": value
                for name, value in readable_parameters(filter_of(pl_module.eqf)).items()
            },
        }
        if not self.history and not math.isfinite(row[f"validation/{self.monitor}"]):
            if row["validation/diverged"]:
                raise DivergenceError(
                    "before any training the filter diverges on every validation recording; check the units "
                    "of the data, the origin and the first gains"
                )
            raise ValueError(
                f"the validation {self.monitor} is {row[f'validation/{self.monitor}']} before any training; "
                "do the validation recordings have anything to score? For the NLL, the system's error must "
                "also be smooth at zero; loss=state does not need that"
            )
        self.history.append(row)
        if len(self.history) == 1 or self._rank(row) < self._rank(self.history[self.best]):
            self.best = len(self.history) - 1
            self.tensors = {
                name: value.detach().cpu().clone() for name, value in pl_module.eqf.state_dict().items()
            }
            if self.path is not None and trainer.is_global_zero:
                save(pl_module.eqf, self.path)
        if not trainer.sanity_checking:
            log_row(trainer.loggers, row)
        trainer.should_stop = trainer.strategy.reduce_boolean_decision(
            trainer.should_stop or self.exhausted, all=False
        )

    def on_train_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        assert isinstance(pl_module, FilterTraining)
        if self.tensors:
            pl_module.eqf.load_state_dict(self.tensors)

    def _rank(self, row: dict[str, float]) -> tuple[float, float]:
        value = row[f"validation/{self.monitor}"]
        if not math.isfinite(value):
            return math.inf, math.inf
        return row["validation/diverged"], value if self.by_score else -row["epoch"]

    def state_dict(self) -> dict[str, Any]:
        return {
            "history": self.history,
            "best": self.best,
            "tensors": self.tensors,
            "patient_from": self.patient_from,
        }

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.history, self.best, self.tensors = (state_dict[name] for name in ("history", "best", "tensors"))
        self.patient_from = state_dict.get("patient_from", 0)
