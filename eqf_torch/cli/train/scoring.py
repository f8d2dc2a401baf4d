"""A run that only scores its filter, on all the recordings."""

from collections.abc import Sequence
from pathlib import Path

import torch
from lightning.pytorch.loggers import Logger

from ...filter import EqF
from ...pipeline import Pipeline
from ...reports import reporter_of
from ...training import Metric, RecordingData
from ...training.metrics import score
from ...training.results.report import table, write_json
from .closing import units
from .config import Settings
from .loggers import describe


def score_run(
    settings: Settings,
    folder: Path,
    model: EqF | Pipeline,
    data: RecordingData,
    metrics: dict[str, Metric],
    loggers: Sequence[Logger],
) -> float:
    """It gives the metric `monitor`, or else the first one, for sweepers."""
    stretches = data.parts["test"]
    scores = score(model, stretches, metrics, data.batch_size)
    overall, each = scores.overall(), scores.by_recording()
    if isinstance(model, EqF):
        with torch.no_grad():
            overall |= reporter_of(model.system)(model).assess([(one.recording, 0) for one in stretches])
    both = {"baseline": overall, "learned": overall, "recordings": {"baseline": each, "learned": each}}
    about = {"scored_on": "all", "epochs": 0, "best_epoch": 0, "validation": {"baseline": {}, "learned": {}}}
    write_json(
        folder / "metrics.json",
        both | about | {"split": {"test": list(each)}, "units": units(metrics, model)},
    )
    describe(loggers, settings, {f"test/{name}": x for name, x in overall.items() if x is not None})
    rows = [[name, *(own.get(key) for key in overall)] for name, own in (*each.items(), ("all", overall))]
    print(f"\n{table(['recording', *overall], rows)}\n\nThe scores are in {folder / 'metrics.json'}")
    return overall.get(settings.monitor or "", next(iter(overall.values())))
