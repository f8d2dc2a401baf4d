"""The table and the plot that end a sweep."""

import csv
import io
import itertools
import json
import math
import sys
import tempfile
from pathlib import Path
from typing import Any

from hydra.experimental.callback import Callback
from omegaconf import DictConfig

from ...files import writing
from ..errors import plain_errors

FAILURE = "error.txt"
"""The file in which a run of a sweep says why it failed."""


class CompareRuns(Callback):
    """Hydra calls this before it writes anything, and once the launcher has finished every run."""

    def on_run_start(self, config: DictConfig, **_: Any) -> None:
        _require_room(Path(config.hydra.run.dir))

    def on_multirun_start(self, config: DictConfig, **_: Any) -> None:
        _require_room(Path(config.hydra.sweep.dir))

    def on_multirun_end(self, config: DictConfig, **_: Any) -> None:
        folder = Path(config.hydra.sweep.dir)
        compare(folder)
        if failures := sorted(folder.rglob(FAILURE)):
            for path in failures:
                print(f"eqf-train: run {path.parent.name} failed, {path.read_text('utf-8')}", file=sys.stderr)
            raise SystemExit(1)


def _require_room(folder: Path) -> None:
    """For Hydra's own files. It would give a traceback, and no name."""
    with plain_errors("eqf-train"), writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder) as file:
            file.write(bytes(8000))


def compare(folder: Path) -> None:
    """Print a table of the runs in `folder`, best on validation first, and write sweep.csv and sweep.png."""
    # Every command makes this callback, so what only a sweep needs is imported late.
    from ...recordings.writer import as_text
    from ...training.results.plots import literal, save_figure, sweep_bars
    from ...training.results.report import table, write_text

    finished = (path for path in sorted(folder.rglob("metrics.json")) if not path.with_name(FAILURE).exists())
    runs = {path.parent: json.loads(path.read_text()) for path in finished}
    if not runs:
        return
    overrides = {run: json.loads((run / "run.json").read_text())["overrides"] for run in runs}
    shared = set.intersection(*map(set, overrides.values()))
    found = dict.fromkeys(name for results in runs.values() for name in results["learned"])
    # Losses of different kinds do not compare, but errors do.
    main = next((name for name in ("rmse", "log_likelihood") if name in found), next(iter(found)))

    def rank(run: Path) -> float:
        validation = runs[run]["validation"]["learned"]
        value = validation.get("rmse", validation["loss"])
        return math.inf if value is None else value

    header = ["run", "overrides", "best epoch", f"baseline {main}", *found]
    rows: list[list[Any]] = [
        [
            str(run.relative_to(folder)),
            " ".join(override for override in overrides[run] if override not in shared),
            runs[run]["best_epoch"],
            runs[run]["baseline"].get(main),
            *(runs[run]["learned"].get(name) for name in found),
        ]
        for run in sorted(runs, key=rank)
    ]
    text = io.StringIO()
    cells = ([as_text(cell) if isinstance(cell, str) else cell for cell in row] for row in (header, *rows))
    csv.writer(text, lineterminator="\n").writerows(cells)
    write_text(folder / "sweep.csv", text.getvalue())
    labels = [literal(f"{row[0]}: {row[1]}") for row in rows]
    before, after = (
        [math.nan if row[k] is None else row[k] for row in rows] for k in (3, header.index(main))
    )
    save_figure(sweep_bars(labels, before, after, main), folder / "sweep.png")
    print(f"\n{table(header, rows)}\n\nBest on validation first. See sweep.csv and sweep.png in {folder}")
    for first, second in itertools.combinations(runs, 2):
        varied = {one.lstrip("+").partition("=")[0] for one in set(overrides[first]) ^ set(overrides[second])}
        if varied == {"seed"} and _same(runs[first], runs[second]):
            print(
                f"eqf-train: warning: runs {first.name} and {second.name} differ only in seed, and gave the same "
                "result. The seed draws a network's first weights, the windows and the order of the batches, so it "
                "does nothing when the data fit in one batch; sweep data.split.seed, or lower data.batch_size",
                file=sys.stderr,
            )
            break


def _same(first: dict[str, Any], second: dict[str, Any]) -> bool:
    """To rounding, which the order within a batch changes."""
    one, other = (run["validation"]["learned"] for run in (first, second))
    return all(math.isclose(one[name] or 0, other[name] or 0, rel_tol=1e-6) for name in one)
