"""The tables and the plot that end a sweep."""

import csv
import io
import itertools
import json
import math
import re
import statistics
import sys
import tempfile
import traceback
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.utils import JobReturn, JobStatus
from hydra.experimental.callback import Callback
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from ...files import writing
from ..errors import plain_errors

FAILURE = "error.txt"
"""The file in which a run of a sweep says why it failed."""
_REPEAT = re.compile(r"\+*(seed|data\.split\.fold|data\.([^=]+\.)?seed)=")
"""An override that repeats an experiment, where the others make a different one."""
_HYDRAS_RECORD = ".hydra/overrides.yaml"


class CompareRuns(Callback):
    """Hydra calls this before it writes anything, after each run, and once the launcher has finished them all."""

    def on_run_start(self, config: DictConfig, **_: Any) -> None:
        _require_room(Path(config.hydra.run.dir))

    def on_multirun_start(self, config: DictConfig, **_: Any) -> None:
        _require_room(Path(config.hydra.sweep.dir))

    def on_job_end(self, config: DictConfig, job_return: JobReturn, **_: Any) -> None:
        """Give a run with no score the worst one. An exception ends any sweep, and NaN ends one by Optuna."""
        if config.hydra.mode != RunMode.MULTIRUN:
            return
        try:
            score = job_return.return_value
        except Exception as error:
            traceback.print_exception(error)
            message = f"{' '.join(job_return.overrides or ())}: {type(error).__name__}: {error}"
            Path(config.hydra.runtime.output_dir, FAILURE).write_text(message, encoding="utf-8")
            score = None
        if score is None or math.isnan(score):
            job_return.status, job_return.return_value = JobStatus.COMPLETED, math.inf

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


@dataclass(frozen=True)
class _Run:
    name: str
    overrides: Sequence[str]
    results: dict[str, Any]
    """Its metrics.json; empty if it failed or did not finish."""

    def scores(self, kind: str) -> dict[str, float | None]:
        """Of the `baseline` or the `learned` filter in the closing table, or of the latter on `validation`."""
        found = self.results.get(kind, {})
        return found.get("learned", {}) if kind == "validation" else found


@dataclass(frozen=True)
class _Group:
    """The runs of one experiment, which differ only in seeds and folds."""

    label: str
    runs: Sequence[_Run]
    scored: Sequence[_Run]

    def values(self, kind: str, name: str) -> list[float]:
        """None at all if a scored run lacks this one, so that every mean is over the same runs."""
        values = [x for run in self.scored if (x := run.scores(kind).get(name)) is not None]
        return values if len(values) == len(self.scored) else []

    def spread(self, kind: str, name: str) -> tuple[float | None, float | None]:
        """The mean and the sample standard deviation."""
        values = self.values(kind, name)
        return (
            statistics.fmean(values) if values else None,
            statistics.stdev(values) if len(values) > 1 else None,
        )

    @property
    def count(self) -> str:
        return str(len(self.runs)) if self.scored == self.runs else f"{len(self.scored)} of {len(self.runs)}"

    @property
    def scored_on(self) -> str:
        return " and ".join(sorted({run.results["scored_on"] for run in self.scored}))


def compare(folder: Path) -> None:
    """Print the runs in `folder` and their groups, and write sweep.csv, sweep_groups.csv and sweep.png."""
    runs = _read_runs(folder)
    finished = [run for run in runs if run.results]
    if not finished:
        return
    # Losses of different kinds do not compare, but errors do.
    main = _first_scored(finished, "learned", ["rmse", "log_likelihood", *_names(finished, "learned")])
    ranked_by = _first_scored(finished, "validation", ["rmse", "loss"])
    groups = _groups(runs, main)
    groups.sort(key=lambda group: (not group.scored, _rank(group.spread("validation", ranked_by)[0])))
    by_rank = sorted(finished, key=lambda run: _rank(run.scores("validation").get(ranked_by)))

    print(f"\n{_run_table(folder / 'sweep.csv', by_rank, main, ranked_by)}")
    _write_groups(folder / "sweep_groups.csv", groups, finished, main)
    print(f"\n{_group_table(groups, main, ranked_by)}")
    units = {run.results.get("units", {}).get(main, "") for run in finished}
    _plot(folder / "sweep.png", groups, main, " or ".join(sorted(units)) if all(units) else "")
    print(
        "\nMean ± standard deviation over seeds and folds, best on validation first. "
        f"See sweep.csv, sweep_groups.csv and sweep.png in {folder}"
    )
    _warn_of_idle_seeds(finished)


def _read_runs(folder: Path) -> list[_Run]:
    """Every run, with those that failed, were stopped or never started."""
    places = {path.parent for name in ("run.json", FAILURE) for path in folder.rglob(name)}
    places |= {path.parent.parent for path in folder.rglob(_HYDRAS_RECORD)}
    runs = []
    for place in sorted(places):
        done = (place / "metrics.json").is_file() and not (place / FAILURE).exists()
        results = json.loads((place / "metrics.json").read_text("utf-8")) if done else {}
        runs.append(_Run(str(place.relative_to(folder)), _overrides(place, done), results))
    planned, started = _planned(folder), [set(run.overrides) for run in runs]
    if len(planned) > len(runs):
        runs += [_Run("", overrides, {}) for overrides in planned if set(overrides) not in started]
    return runs


def _overrides(place: Path, done: bool) -> list[str]:
    # A run that fails early writes no run.json, so one that is there may be of an earlier sweep.
    if not done and (place / _HYDRAS_RECORD).is_file():
        return _yaml(place / _HYDRAS_RECORD)
    if not done and (place / FAILURE).is_file():
        return (place / FAILURE).read_text("utf-8").partition(": ")[0].split()
    return json.loads((place / "run.json").read_text("utf-8"))["overrides"]


def _planned(folder: Path) -> list[tuple[str, ...]]:
    """The overrides of each run of a grid. Other sweepers choose as they go."""
    hydra = _yaml(folder / "multirun.yaml")["hydra"] if (folder / "multirun.yaml").is_file() else None
    if hydra is None or not hydra["sweeper"]["_target_"].endswith(".BasicSweeper"):
        return []
    typed = [f"{key}={value}" for key, value in (hydra["sweeper"].get("params") or {}).items()]
    typed += hydra["overrides"]["task"]
    if any("glob(" in text for text in typed):  # only Hydra knows what it matched
        return []
    axes = {
        one.get_key_element(): list(one.sweep_string_iterator())
        if one.is_sweep_override()
        else [one.get_value_element_as_str()]
        for one in OverridesParser.create().parse_overrides(typed)
    }
    return list(itertools.product(*([f"{key}={x}" for x in values] for key, values in axes.items())))


def _yaml(path: Path) -> Any:
    return OmegaConf.to_container(OmegaConf.load(path))


def _names(runs: Iterable[_Run], kind: str) -> list[str]:
    return list(dict.fromkeys(name for run in runs for name in run.scores(kind)))


def _first_scored(runs: Sequence[_Run], kind: str, names: Sequence[str]) -> str:
    scored = (name for name in names if any(run.scores(kind).get(name) is not None for run in runs))
    return next(scored, names[0])


def _rank(value: float | None) -> float:
    return math.inf if value is None else value


def _shared(runs: Iterable[_Run]) -> set[str]:
    return set.intersection(*(set(run.overrides) for run in runs))


def _groups(runs: Sequence[_Run], main: str) -> list[_Group]:
    shared = _shared(runs)
    members: dict[str, list[_Run]] = {}
    for run in runs:
        own = (one for one in run.overrides if one not in shared and not _REPEAT.match(one))
        members.setdefault(" ".join(own), []).append(run)
    return [
        _Group(label, some, [run for run in some if run.scores("learned").get(main) is not None])
        for label, some in members.items()
    ]


# Every command makes the callback, so what only a sweep needs is imported late.
def _write_csv(path: Path, rows: Iterable[Sequence[Any]]) -> None:
    from ...recordings.writer import as_text
    from ...training.results.report import write_text

    text = io.StringIO()
    cells = ([as_text(cell) if isinstance(cell, str) else cell for cell in row] for row in rows)
    csv.writer(text, lineterminator="\n").writerows(cells)
    write_text(path, text.getvalue())


def _run_table(path: Path, runs: Sequence[_Run], main: str, ranked_by: str) -> str:
    """Write a row for each run, and give them as text."""
    from ...training.results.report import table

    shared, names = _shared(runs), _names(runs, "learned")
    header = ["run", "overrides", "best epoch", f"baseline {main}", *names, f"validation {ranked_by}"]
    rows = [
        [
            run.name,
            " ".join(override for override in run.overrides if override not in shared),
            run.results["best_epoch"],
            run.scores("baseline").get(main),
            *map(run.scores("learned").get, names),
            run.scores("validation").get(ranked_by),
        ]
        for run in runs
    ]
    _write_csv(path, [header, *rows])
    return table(header, rows)


def _write_groups(path: Path, groups: Sequence[_Group], runs: Sequence[_Run], main: str) -> None:
    columns = {f"validation {name}": ("validation", name) for name in _names(runs, "validation")}
    columns[f"baseline {main}"] = "baseline", main
    columns |= {name: ("learned", name) for name in _names(runs, "learned")}
    header = ["overrides", "n", "missing", "runs", "scored on"]
    header += [f"{title} {figure}" for title in columns for figure in ("mean", "sd")]
    rows = [
        [
            group.label,
            len(group.scored),
            len(group.runs) - len(group.scored),
            " ".join(run.name for run in group.scored),
            group.scored_on,
            *(figure for column in columns.values() for figure in group.spread(*column)),
        ]
        for group in groups
    ]
    _write_csv(path, [header, *rows])


def _group_table(groups: Sequence[_Group], main: str, ranked_by: str) -> str:
    from ...training.results.report import table

    def cell(mean: float | None, deviation: float | None) -> str | float | None:
        return mean if deviation is None else f"{mean:.4g} ± {deviation:.2g}"

    on_test = all(group.scored_on == "test" for group in groups if group.scored)
    columns: dict[str, list[Any]] = {
        "overrides": [group.label or "(none)" for group in groups],
        "n": [group.count for group in groups],
        f"validation {ranked_by}": [cell(*group.spread("validation", ranked_by)) for group in groups],
        f"test {main}" if on_test else main: [cell(*group.spread("learned", main)) for group in groups],
    }
    if not on_test:
        columns["scored on"] = [group.scored_on or None for group in groups]
    # A run's scores leave out the sequences that diverged, which flatters it.
    if any(diverged := [round(sum(group.values("learned", "diverged"))) for group in groups]):
        columns["diverged"] = diverged
    return table(list(columns), list(zip(*columns.values(), strict=True)))


def _plot(path: Path, groups: Sequence[_Group], main: str, unit: str) -> None:
    from ...training.results.plots import literal, save_figure, sweep_bars

    def label(group: _Group) -> str:
        split = f", on {group.scored_on}" if group.scored_on not in ("", "test") else ""
        return literal(f"{group.label} (n = {group.count}{split})".lstrip())

    scores = (
        [group.values(kind, main) for group in groups] for kind in ("baseline", "validation", "learned")
    )
    save_figure(sweep_bars(list(map(label, groups)), main, *scores, unit=unit), path)


def _warn_of_idle_seeds(runs: Sequence[_Run]) -> None:
    for first, second in itertools.combinations(runs, 2):
        varied = {one.lstrip("+").partition("=")[0] for one in set(first.overrides) ^ set(second.overrides)}
        if varied == {"seed"} and _same(first, second):
            print(
                f"eqf-train: warning: runs {first.name} and {second.name} differ only in seed, and gave the same "
                "result. The seed draws a network's first weights, the windows and the order of the batches, so it "
                "does nothing when the data fit in one batch; sweep data.split.seed, or lower data.batch_size",
                file=sys.stderr,
            )
            return


def _same(first: _Run, second: _Run) -> bool:
    """To rounding, which the order within a batch changes."""
    kind = "validation" if first.scores("validation") else "learned"
    one, other = first.scores(kind), second.scores(kind)
    return all(math.isclose(one[name] or 0, other.get(name) or 0, rel_tol=1e-6) for name in one)
