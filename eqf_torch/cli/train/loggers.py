"""A run's loggers, from their config to their end."""

import csv
import io
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict
from pathlib import Path

from lightning.pytorch.loggers import CSVLogger, Logger, TensorBoardLogger, WandbLogger
from omegaconf import OmegaConf

from ...training.results.report import write_text
from .config import Settings, build


def build_loggers(settings: Settings, folder: Path) -> list[Logger]:
    nodes = {"": settings.logger} if "_target_" in (settings.logger or ()) else settings.logger or {}
    return [build(node, "logger", save_dir=str(folder)) for node in nodes.values()]


@contextmanager
def ending(loggers: Sequence[Logger]) -> Iterator[None]:
    """Close the loggers after the run, and tell them whether it failed."""
    try:
        yield
    except BaseException:
        for logger in loggers:
            with suppress(Exception):  # the run's own error is the one to show
                _close(logger, failed=True)
        raise
    for logger in loggers:
        _close(logger, failed=False)


def _close(logger: Logger, failed: bool) -> None:
    logger.finalize("failed" if failed else "success")
    # Lightning leaves a wandb run open, and the next run of a sweep would write into it.
    if isinstance(logger, WandbLogger) and (wandb := sys.modules.get("wandb")):
        wandb.finish(exit_code=int(failed))


def describe(loggers: Sequence[Logger], settings: Settings, scores: dict[str, float] | None = None) -> None:
    """Give the loggers the settings and, at the end, the closing scores."""
    for logger in loggers:
        if isinstance(logger, CSVLogger):
            _describe_in_files(Path(logger.log_dir), settings, scores)
        elif scores is None:
            logger.log_hyperparams(asdict(settings))
        elif isinstance(logger, TensorBoardLogger):  # it shows settings only beside scores
            logger.log_hyperparams(asdict(settings), scores)
        else:
            logger.log_metrics(scores)


def _describe_in_files(folder: Path, settings: Settings, scores: dict[str, float] | None) -> None:
    """Not through the logger: metrics.csv has only a row for each epoch, and opening it erases a finished run's."""
    folder.mkdir(parents=True, exist_ok=True)
    if scores is None:
        write_text(folder / "hparams.yaml", OmegaConf.to_yaml(asdict(settings)))
        return
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([scores, scores.values()])
    write_text(folder / "scores.csv", text.getvalue())
