"""What a run gives its loggers: its settings, a row for each epoch, and its closing scores."""

import math
from collections.abc import Iterable
from pathlib import Path

from lightning.pytorch.loggers import CSVLogger, Logger

from ..files import writing


def log_row(loggers: Iterable[Logger], row: dict[str, float]) -> None:
    for logger in loggers:
        with writing(Path(logger.log_dir or "", "metrics.csv" if isinstance(logger, CSVLogger) else "")):
            logger.log_metrics({k: v for k, v in row.items() if not math.isnan(v)}, step=int(row["epoch"]))
            logger.save()
