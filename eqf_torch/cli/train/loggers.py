"""A run's loggers, from their config to their end."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path

from lightning.pytorch.loggers import CSVLogger, Logger, TensorBoardLogger

from .config import Settings, build


def build_loggers(settings: Settings, folder: Path) -> list[Logger]:
    nodes = {"": settings.logger} if "_target_" in (settings.logger or ()) else settings.logger or {}
    return [build(node, "logger", save_dir=str(folder)) for node in nodes.values()]


@contextmanager
def ending(loggers: Sequence[Logger]) -> Iterator[None]:
    """Close the loggers after the run."""
    yield
    for logger in loggers:
        logger.finalize("success")


def describe(loggers: Sequence[Logger], settings: Settings, scores: dict[str, float] | None = None) -> None:
    """Give the loggers the settings and, at the end, the closing scores. metrics.csv has only a row for each epoch."""
    for logger in loggers:
        if isinstance(logger, CSVLogger):
            continue
        if scores is None:
            logger.log_hyperparams(asdict(settings))
            continue
        if isinstance(logger, TensorBoardLogger):  # it shows settings only beside scores
            logger.log_hyperparams(asdict(settings), scores)
        else:
            logger.log_metrics(scores)
