"""The end of a training run: its scores, its table and its plots."""

import sys
import warnings
from collections.abc import Sequence
from itertools import islice
from pathlib import Path

import torch
from lightning.pytorch.loggers import Logger

from ...filter import EqF
from ...filter.readable import parameter_labels, readable_parameters
from ...pipeline import Pipeline, filter_of
from ...reports import reporter_of
from ...training import FilterTraining, InnovationNLL, KeepBest, Metric, RecordingData
from ...training.metrics import score
from ...training.results.curvature import standard_errors
from ...training.results.report import before_and_after, write_json
from ...training.results.whiteness import correlated
from .config import Settings
from .loggers import describe


def determined(
    settings: Settings, module: FilterTraining, data: RecordingData
) -> dict[str, dict[str, float]]:
    """Only after likelihood training is the result at the peak whose curvature gives standard errors."""
    if not (
        settings.standard_errors and isinstance(module.loss, InnovationNLL) and isinstance(module.eqf, EqF)
    ):
        return {}
    print("Finding standard errors; standard_errors=false leaves them out", file=sys.stderr, flush=True)
    recordings = [stretch.recording for stretch in data.parts["train"]]
    try:
        found = standard_errors(module.eqf, recordings, tails=module.loss.tails, batch_size=data.batch_size)
    except (ValueError, RuntimeError) as error:  # the run's other results are still worth having
        warnings.warn(f"there are no standard errors: {error}", stacklevel=1)
        return {}
    return {name: {"error": one.error, "peak": one.peak} for name, one in found.items()}


def doubt_noise(module: FilterTraining, data: RecordingData) -> None:
    """A composed system has a block for a sensor's slow error, so the advice would not suit it."""
    eqf = module.eqf
    if isinstance(module.loss, InnovationNLL) and isinstance(eqf, EqF) and not eqf._model().holds_inputs:
        for name, found in islice(correlated(eqf, data.parts["train"][0].recording), 1):
            warnings.warn(
                f"the innovations of {name} are correlated ({found:.2f} from one to the next), so its learned noise "
                "and the filter's deviations are too small; give the system a state for the slow part of that error",
                stacklevel=1,
            )


def units(metrics: dict[str, Metric], model: EqF | Pipeline) -> dict[str, str]:
    return {name: unit for name, metric in metrics.items() if (unit := metric.unit_for(model.system))}


def report(
    settings: Settings,
    folder: Path,
    start: EqF | Pipeline,
    learned: EqF | Pipeline,
    data: RecordingData,
    metrics: dict[str, Metric],
    best: KeepBest,
    errors: dict[str, dict[str, float]],
    loggers: Sequence[Logger],
) -> None:
    split, filters = "test" if data.parts["test"] else "validation", {"baseline": start, "learned": learned}
    scores = {name: score(eqf, data.parts[split], metrics, data.batch_size) for name, eqf in filters.items()}
    last = best.history[-1]
    unseen = [(stretch.recording, stretch.warmup) for stretch in data.parts[split]]
    with torch.no_grad():
        own = {
            name: reporter_of(eqf.system)(eqf).assess(unseen) if isinstance(eqf, EqF) else {}
            for name, eqf in filters.items()
        }
    results = {name: scores[name].overall() | own[name] for name in filters} | {
        "scored_on": split,
        "epochs": last["epoch"],
        "best_epoch": best.history[best.best]["epoch"],
        "validation": {
            name: {
                key.partition("/")[2]: value for key, value in row.items() if key.startswith("validation/")
            }
            for name, row in {"baseline": best.history[0], "learned": best.history[best.best]}.items()
        },
        "units": units(metrics, learned),
        "skipped": {kind: last[f"skipped/{kind}"] for kind in ("sequences", "steps")},
        "parameters": {name: readable_parameters(filter_of(eqf)) for name, eqf in filters.items()},
        **({"standard_errors": errors} if errors else {}),
        "split": {name: [stretch.recording.name for stretch in one] for name, one in data.parts.items()},
        "recordings": {name: scores[name].by_recording() for name in filters},
    }
    write_json(folder / "metrics.json", results)
    group = "test" if split == "test" else "best"  # "validation" is taken by the curves
    closing = scores["learned"].overall() | own["learned"]
    describe(loggers, settings, {f"{group}/{name}": x for name, x in closing.items() if x is not None})
    print(f"\n{before_and_after(results, parameter_labels(filter_of(learned)))}\n", flush=True)
    if not best.best:
        warnings.warn("no epoch did better on validation than the start, so that is the result", stacklevel=1)
    if last["skipped/sequences"] or last["skipped/steps"]:
        print(
            f"Skipped as bad: {last['skipped/sequences']} sequences, {last['skipped/steps']} steps",
            file=sys.stderr,
        )
    if settings.plots:
        from ...training.results.plots import plot_run

        plot_run(folder, best, filters, data.parts[split][0])
    print(f"The filter of epoch {results['best_epoch']} of {results['epochs']} is in {folder / 'filter.pt'}")
