"""A run that fits in place of training, as `eqf-run --fit` does."""

import copy
from collections.abc import Sequence
from pathlib import Path

from lightning.pytorch.loggers import Logger

from ...filter import EqF
from ...filter.readable import readable_parameters
from ...fitting.fitter import Fitter
from ...training import KeepBest, Metric, RecordingData
from ...training.loggers import log_row
from ...training.metrics import score
from ...training.module import matching
from .closing import report
from .config import Settings


def fit_run(
    settings: Settings,
    folder: Path,
    start: EqF,
    data: RecordingData,
    metrics: dict[str, Metric],
    loggers: Sequence[Logger],
) -> float:
    """The fit judges itself, so it takes the validation recordings too. It gives their drift, for sweepers."""
    trainer, splits, eqf = settings.trainer, data.parts, copy.deepcopy(start)
    batches = trainer.get("limit_train_batches")
    steps = trainer["max_epochs"] * (batches if isinstance(batches, int) else 4)
    rate, progress = settings.optimiser["lr"] * settings.init_rate, trainer.get("enable_progress_bar", True)
    still = [pattern for pattern, factor in settings.rate_factors.items() if not factor]
    for name in matching(eqf, settings.freeze, "freeze") + matching(eqf, still, "rate_factors"):
        eqf.get_parameter(name).requires_grad_(False)
    # A recording that is cut in time comes whole up to the end of its validation.
    in_time = any(stretch.warmup for stretch in splits["validation"])
    recordings = [stretch.recording for stretch in (*splits["train"] * (not in_time), *splits["validation"])]
    print(f"Fitting {type(eqf.system).__name__} in {folder}", flush=True)

    fit, best = Fitter(eqf, steps, rate, progress, settings.seed)(recordings), KeepBest()
    fit.save(folder)
    print(fit)
    eqf, best.best = fit.filter, int(fit.improved)
    for epoch, one in ((0, start), (trainer["max_epochs"], eqf)):
        scores = score(one, splits["validation"], metrics, data.batch_size).overall()
        row = {
            f"validation/{name}": x
            for name, x in {"loss": scores.get("drift", float("nan")), **scores}.items()
        }
        row |= {f"filter/{name}": value for name, value in readable_parameters(one).items()}
        best.history.append(
            row | {"epoch": epoch, "training/loss": float("nan"), "skipped/sequences": 0, "skipped/steps": 0}
        )
        log_row(loggers, best.history[-1])
    report(settings, folder, start, eqf, data, metrics, best, {}, loggers)
    return best.history[best.best]["validation/loss"]
