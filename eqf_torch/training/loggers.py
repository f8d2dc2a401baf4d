"""A row for each epoch to every logger, and the loggers that stay on this machine unless told otherwise."""

import logging
import math
import os
import re
from argparse import Namespace
from collections.abc import Iterable, Mapping
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from lightning.pytorch.loggers import CSVLogger, Logger, MLFlowLogger, WandbLogger

from ..files import writing

# Each run's own store is new, so this would come every time.
logging.getLogger(MLFlowLogger.__module__).addFilter(lambda record: "Creating it" not in record.getMessage())


def log_row(loggers: Iterable[Logger], row: dict[str, float]) -> None:
    for logger in loggers:
        with writing(Path(logger.log_dir or "", "metrics.csv" if isinstance(logger, CSVLogger) else "")):
            logger.log_metrics({k: v for k, v in row.items() if not math.isnan(v)}, step=int(row["epoch"]))
            logger.save()


class LocalMLflow(MLFlowLogger):
    """Lightning's logger without telemetry. With no `tracking_uri` it writes to `save_dir`/mlruns."""

    def __init__(self, save_dir: str | Path, tracking_uri: str | None = None, **options: Any) -> None:
        _require("mlflow")
        os.environ.setdefault("MLFLOW_DISABLE_TELEMETRY", "true")
        # MLflow prefers SQLite, but takes seconds to make each database, and mlflow-skinny alone cannot.
        os.environ.setdefault("MLFLOW_ALLOW_FILE_STORE", "true")
        folder = Path(save_dir).resolve()
        options["run_name"] = options.get("run_name") or _run_name(folder)
        super().__init__(tracking_uri=tracking_uri or (folder / "mlruns").as_uri(), **options)

    def log_hyperparams(self, params: dict[str, Any] | Namespace) -> None:
        super().log_hyperparams(_with_plain_keys(vars(params) if isinstance(params, Namespace) else params))

    def log_metrics(self, metrics: Mapping[str, float], step: int | None = None) -> None:
        super().log_metrics(_with_plain_keys(metrics), step)


class LocalWandb(WandbLogger):
    """Lightning's logger without telemetry. While `offline` it writes only to `save_dir`/wandb."""

    def __init__(self, save_dir: str | Path, offline: bool = True, **options: Any) -> None:
        _require("wandb")
        os.environ.setdefault("WANDB_ERROR_REPORTING", "false")
        folder = Path(save_dir).resolve()
        # A run that is to stay off the network does not survey its host and that host's devices either.
        survey = dict.fromkeys(("x_disable_meta", "x_disable_stats", "x_disable_machine_info"), offline)
        options["settings"] = {"console": "off", "quiet": True, **survey, **options.get("settings", {})}
        defaults: dict[str, Any] = {"name": _run_name(folder)} | ({"resume": None} if offline else {})
        super().__init__(save_dir=folder, offline=offline, **defaults | options)


def _require(package: str) -> None:
    if find_spec(package) is None:
        raise ValueError(f"{package} is not installed; install eqf-torch with its {package} extra")


def _run_name(folder: Path) -> str:
    """DAY/TIME, or TIME/NUMBER in a sweep."""
    return f"{folder.parent.name}/{folder.name}"


def _with_plain_keys(value: Any) -> Any:
    """MLflow takes a name as a path, and refuses most punctuation: `origin[1,2]` becomes `origin_1_2`."""
    if not isinstance(value, Mapping):
        return [_with_plain_keys(item) for item in value] if isinstance(value, list) else value

    def plain(key: object) -> str:
        pieces = str(key).replace("]", "").split("/")
        return "/".join(re.sub(r"[^A-Za-z0-9_. -]|^\.*$", "_", piece) for piece in pieces)

    return {plain(key): _with_plain_keys(item) for key, item in value.items()}
