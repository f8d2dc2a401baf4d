"""One progress bar for a whole run."""

import math
import sys
from typing import Any

from lightning.pytorch import LightningModule, Trainer
from lightning.pytorch.callbacks import ProgressBar
from tqdm import tqdm

from ..module import FilterTraining


class RunProgress(ProgressBar):
    """Counts the steps of all epochs, which last about a second each. In a file it writes a line an epoch."""

    def __init__(self) -> None:
        super().__init__()
        self.enabled = True
        self.bar: tqdm | None = None

    def enable(self) -> None:
        self.enabled = True

    def disable(self) -> None:
        self.enabled = False

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if self.enabled and sys.stderr.isatty():
            total = trainer.estimated_stepping_batches
            self.bar = tqdm(total=total, initial=trainer.global_step, unit="step", dynamic_ncols=True)

    def on_train_batch_end(self, trainer: Trainer, *_: Any, **__: Any) -> None:
        if self.bar is not None:
            self.bar.update(trainer.global_step - self.bar.n)

    def on_validation_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        assert isinstance(pl_module, FilterTraining)
        epoch = f"epoch {0 if trainer.sanity_checking else trainer.current_epoch + 1}/{trainer.max_epochs}"
        shown = pl_module.validation | {f"skipped {name}": count for name, count in pl_module.skipped.items()}
        # A metric with nothing to count, such as the heading without a magnetometer, is NaN.
        shown = {name: value for name, value in shown.items() if name == "loss" or not math.isnan(value)}
        figures = ", ".join(f"{name} {value:.4g}" for name, value in shown.items() if value)
        if self.bar is not None:
            self.bar.set_description(epoch, refresh=False)
            self.bar.set_postfix_str(f"validation {figures}")
        elif self.enabled and not sys.stderr.isatty():
            print(f"{epoch}: validation {figures}", file=sys.stderr, flush=True)

    def teardown(self, trainer: Trainer, *_: Any, **__: Any) -> None:
        if self.bar is not None:
            self.bar.close()
            self.bar = None

    on_exception = teardown
