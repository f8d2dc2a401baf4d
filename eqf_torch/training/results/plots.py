"""The pictures of a run. Figures are made without pyplot, so no display or global state is involved."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Ellipse
from matplotlib.ticker import MaxNLocator
from numpy import ndarray
from torch import Tensor

from ...files import atomic_write
from ...filter import EqF
from ...filter.readable import parameter_labels
from ...pipeline import Pipeline, filter_of
from ...symmetry.names import Name, Readout
from ..batch import Batch, Stretch
from ..callbacks.best import KeepBest
from ..truth import errors, surprise

_COLOURS = {"baseline": "tab:gray", "learned": "tab:blue"}
_MOST_TRACKS, _MOST_PANELS, _TRACK_SECONDS, _ELLIPSES = 4, 6, 60.0, 8


def save_figure(figure: Figure, path: str | Path) -> None:
    with atomic_write(path) as temporary:
        figure.savefig(temporary, dpi=110)


def literal(text: object) -> str:
    """Matplotlib reads what stands between dollar signs as mathematics."""
    return str(text).replace("$", r"\$")


@dataclass(frozen=True)
class _Run:
    """A filter's run over one recording. Arrays are `(landmarks, T, ...)`, with NaN where nothing counts."""

    names: Sequence[Name]
    """Of the state's numbers, and of the error's too if the truth is a whole state; none if they have none."""
    error_unit: str
    times: ndarray
    state: ndarray
    nis: ndarray
    error: ndarray | None = None
    covariance: ndarray | None = None
    nees: ndarray | None = None
    truth: ndarray | None = None
    dof: float = 0.0

    @classmethod
    @torch.no_grad()
    def of(cls, eqf: EqF | Pipeline, stretch: Stretch) -> "_Run":
        keep = "state", "observer", "covariance", "nis", "dof", "log_likelihood"  # the closing scores' kernel
        estimate, batch = Batch.of([stretch], eqf).run(eqf.eval(), keep)
        length, joint = len(stretch.recording), eqf.system.parts > 1

        def array(values: Tensor, mask: Tensor, by_copy: bool = joint) -> ndarray:
            flat = values.reshape(*mask.shape, -1).masked_fill(~mask[..., None], torch.nan)
            flat = flat[0].transpose(0, 1) if by_copy else flat.reshape(-1, length, flat.shape[-1])
            return flat[:, stretch.warmup :].cpu().double().numpy()

        started = estimate.started if joint else estimate.started[..., 0]
        times = stretch.recording.times[stretch.warmup :].numpy()
        read = Readout(eqf.system)
        names, unit, state = read.names, eqf.system.error_unit, array(read(estimate.state), started)
        nis = array(estimate.nis / estimate.dof, estimate.dof > 0, False)[..., 0]
        if batch.truth is None:
            return cls(names, unit, times, state, nis)
        (error, mask), truth = errors(estimate, batch), batch.truth
        if names and truth.shape == estimate.state.shape and batch.true_heading.all():
            truth = eqf.system.nearest_form(truth, estimate.state)
            error, spread, truth = (
                read.difference(estimate.state, truth),
                estimate.covariance_of(read),
                read(truth),
            )
            units = {name.unit for name in names}
            unit = units.pop() if len(units) == 1 else "mixed units"
        else:
            names, spread = [], estimate.error_covariance()
        size = error.shape[-1]
        covariance = array(spread, mask).reshape(len(state), -1, size, size)
        if not batch.true_heading.all():  # the last component is then a stand-in of zero
            error, covariance = error[..., :-1], covariance[..., :-1, :-1]
        terms = surprise(estimate, batch)
        nees, dof = array(terms.nees, mask)[..., 0], float(terms.dof.max())
        return cls(
            names, unit, times, state, nis, array(error, mask), covariance, nees, array(truth, mask), dof
        )


def plot_run(folder: Path, best: KeepBest, filters: Mapping[str, EqF | Pipeline], stretch: Stretch) -> None:
    """Write the learning curve, and pictures of the filters on one recording."""
    curve = learning_curve(best.history, best.best, parameter_labels(filter_of(filters["learned"])))
    save_figure(curve, folder / "learning_curve.png")
    runs = {name: _Run.of(eqf, stretch) for name, eqf in filters.items()}
    learned, labels = runs["learned"], stretch.recording.labels
    if learned.error is None or learned.truth is None or np.isnan(learned.error).all():
        figures = {"tracks": _states(runs, labels), "innovations": _innovations(runs)}
    else:
        planar = learned.state.shape[-1] == learned.truth.shape[-1] == learned.error.shape[-1] == 2
        planar = planar and len({unit for _, unit in learned.names}) < 2
        tracks = (_tracks if planar else _components)(runs, labels)
        figures = {"tracks": tracks, "lyapunov": _lyapunov(runs, labels)}
    # The name of one that is from no file, such as a simulation's, would tell the reader nothing.
    which = f"the recording {stretch.recording.name}" if stretch.recording.sources else "one recording"
    for name, figure in figures.items():
        source = f"{type(filters['learned'].system).__name__}, on {which}"
        figure.supxlabel(literal(source), fontsize="small", color="0.4")
        save_figure(figure, folder / f"{name}.png")


def learning_curve(
    history: Sequence[Mapping[str, float]], best: int, labels: Mapping[str, str] | None = None
) -> Figure:
    figure = Figure((10, 3.8), layout="constrained")
    figure.suptitle("The loss and the filter's parameters during training")
    losses, gains = figure.subplots(1, 2)
    epochs = [row["epoch"] for row in history]
    for split, colour in (("training", "tab:blue"), ("validation", "tab:orange")):
        if np.isfinite(
            values := [row[f"{split}/loss"] for row in history]
        ).any():  # a fit has no training loss
            losses.plot(epochs, values, ".-", color=colour, label=split)
    if math.isfinite(kept := history[best]["validation/loss"]):
        losses.plot(epochs[best], kept, "k*", markersize=11, label="the filter that was kept")
    losses.set(xlabel="epoch", ylabel="loss")
    if losses.lines:
        losses.legend()
    positive = [
        key for key in history[0] if key.startswith("filter/") and all(row[key] > 0 for row in history)
    ]
    change = {key: abs(math.log(history[-1][key] / history[0][key])) for key in positive}
    moved = sorted((key for key in positive if change[key] > 1e-3), key=lambda key: -change[key])[:10]
    for key in sorted(moved):
        name = key.removeprefix("filter/")
        ratios = [row[key] / history[0][key] for row in history]
        gains.plot(epochs, ratios, label=literal((labels or {}).get(name, name)))
    gains.set(xlabel="epoch", ylabel="value ÷ first value (ratio)")
    gains.set_title("those that moved most" if moved else "no positive parameter moved", fontsize="medium")
    if moved:
        if gains.dataLim.ymax > 10 * gains.dataLim.ymin:  # over less, a logarithmic axis has too few labels
            gains.set_yscale("log")
            gains.yaxis.set_major_formatter("{x:g}")
        gains.legend(fontsize="small", loc="center left", bbox_to_anchor=(1, 0.5))
    for axes in (losses, gains):
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.grid(alpha=0.3)
    return figure


def _most_seen(values: ndarray) -> list[int]:
    """The landmarks with the most samples."""
    counts = np.isfinite(values).reshape(len(values), -1).sum(1)
    return sorted(int(k) for k in np.argsort(-counts, kind="stable")[:_MOST_TRACKS] if counts[k]) or [0]


def _landmark(k: int, labels: Sequence[int] | None) -> str:
    return f"landmark {labels[k] if labels else k}"


def _line(axes: Axes, times: ndarray, values: ndarray, **style: object) -> None:
    """A line, or dots where most samples are gaps and a line would not show."""
    sparse = np.isfinite(values[1:] + values[:-1]).sum() < 0.9 * np.isfinite(values).sum()
    axes.plot(times, values, "." if sparse else "-", markersize=2, linewidth=0.9, **style)  # type: ignore[arg-type]


def _tracks(runs: Mapping[str, _Run], labels: Sequence[int] | None) -> Figure:
    """Each landmark's path over the first span in which it is seen well, with two-standard-deviation ellipses."""
    times, truth = runs["learned"].times, runs["learned"].truth
    assert truth is not None
    landmarks, (across, up) = _most_seen(truth), map(literal, runs["learned"].names or "xy")
    figure = Figure((max(3 * len(landmarks) + 1, 5.5), 2.8 * len(runs) + 1.2), layout="constrained")
    figure.suptitle("Estimated and true positions,\nbefore (baseline) and after (learned) training")
    grid = figure.subplots(len(runs), len(landmarks), sharex="col", sharey="col", squeeze=False)
    for column, k in zip(grid.T, landmarks, strict=True):
        shown = np.flatnonzero(np.isfinite(truth[k, :, 0]))
        ends = np.searchsorted(times[shown], times[shown] + _TRACK_SECONDS)
        counts = ends - np.arange(len(shown))
        first = int((counts >= 0.9 * counts.max()).argmax())
        shown = shown[first : ends[first]]
        # Ellipses shrink fastest at the start, so they are drawn more often there.
        marks = shown[np.unique(np.geomspace(max(len(shown) / 40, 1), len(shown), _ELLIPSES).astype(int)) - 1]
        for axes, (name, run) in zip(column, runs.items(), strict=True):
            assert run.covariance is not None
            axes.plot(*truth[k, shown].T, "k--", linewidth=1, label="truth", zorder=3)
            axes.plot(*run.state[k, shown].T, color=_COLOURS[name], linewidth=1, label=name)
            axes.plot(*run.state[k, shown[0]], "o", color=_COLOURS[name], label="first estimate")
            for count, mark in enumerate(marks[np.isfinite(run.covariance[k, marks]).all((1, 2))]):
                variances, directions = np.linalg.eigh(run.covariance[k, mark])
                width, height = 4 * np.sqrt(variances.clip(min=0))
                angle = math.degrees(math.atan2(directions[1, 0], directions[0, 0]))
                centre, label = tuple(run.state[k, mark]), "" if count else "2σ"
                # add_artist leaves the limits alone, which the first, huge ellipses would otherwise set.
                axes.add_artist(
                    Ellipse(centre, width, height, angle=angle, color=_COLOURS[name], alpha=0.2, label=label)
                )
            axes.margins(0.15)
            axes.set_box_aspect(1)
        (left, right), (low, high) = column[0].get_xlim(), column[0].get_ylim()
        x, y, half = (left + right) / 2, (low + high) / 2, max(right - left, high - low) / 2
        column[0].set(xlim=(x - half, x + half), ylim=(y - half, y + half))
        span = f"{times[shown[0]]:.0f} to {times[shown[-1]]:.0f} s"
        column[0].set_title(f"{_landmark(k, labels)}, " * (len(truth) > 1) + span, fontsize="medium")
        column[-1].set_xlabel(across)
    for axes in grid[:, 0]:
        axes.set_ylabel(up)
        axes.legend(fontsize="small")
    return figure


def _panels(what: str, values: ndarray, k: int, labels: Sequence[int] | None) -> tuple[Figure, ndarray]:
    """One for each component of `values[k]`."""
    count = min(size := values.shape[-1], _MOST_PANELS)
    figure = Figure((9, 1.6 * count + 1.4), layout="constrained")
    which = f" of {_landmark(k, labels)}" * (len(values) > 1)
    shown = f"\nthe first {count} of {size} components" * (count < size)
    figure.suptitle(f"{what}{which} before (baseline) and after (learned) training{shown}")
    panels = figure.subplots(count, 1, sharex=True, squeeze=False)[:, 0]
    panels[-1].set_xlabel("time (s)")
    return figure, panels


def _components(runs: Mapping[str, _Run], labels: Sequence[int] | None = None) -> Figure:
    """Each component of the error, inside the learned filter's band of two standard deviations."""
    learned = runs["learned"]
    assert learned.error is not None and learned.covariance is not None
    k = _most_seen(learned.error)[0]
    figure, panels = _panels("Estimation error", learned.error, k, labels)
    for index, axes in enumerate(panels):
        band = 2 * np.sqrt(learned.covariance[k, :, index, index])
        axes.fill_between(learned.times, -band, band, alpha=0.2, linewidth=0, label="learned filter's 2σ")
        shown = [band]
        for name, run in runs.items():
            assert run.error is not None
            _line(axes, run.times, run.error[k, :, index], color=_COLOURS[name], label=name)
            shown.append(run.error[k, :, index])
        reach = 1.5 * max(np.nanquantile(abs(values), 0.95) for values in shown if np.isfinite(values).any())
        own = learned.names[index] if learned.names else Name(f"component {index}", learned.error_unit)
        axes.set(ylabel=f"error in\n{literal(own)}", ylim=(-reach, reach) if reach > 0 else None)
    panels[0].legend(fontsize="small", ncols=3)
    return figure


def _states(runs: Mapping[str, _Run], labels: Sequence[int] | None) -> Figure:
    state, names = runs["learned"].state, runs["learned"].names
    k = _most_seen(state)[0]
    figure, panels = _panels("Estimated state", state, k, labels)
    for index, axes in enumerate(panels):
        for name, run in runs.items():
            _line(axes, run.times, run.state[k, :, index], color=_COLOURS[name], label=name)
        axes.set_ylabel(literal(names[index]) if names else f"state {index}")
    panels[0].legend(fontsize="small", ncols=2)
    return figure


def _lyapunov(runs: Mapping[str, _Run], labels: Sequence[int] | None) -> Figure:
    figure = Figure((10, 6), layout="constrained")
    figure.suptitle("Consistency and error before (baseline) and after (learned) training")
    grid = figure.subplots(2, len(runs), sharex=True, sharey="row", squeeze=False)
    for (values, sizes), (name, run) in zip(grid.T, runs.items(), strict=True):
        assert run.nees is not None and run.error is not None
        for k in _most_seen(run.nees):
            _line(values, run.times, run.nees[k], label=_landmark(k, labels) * (len(run.nees) > 1))
            _line(sizes, run.times, np.linalg.norm(run.error[k], axis=-1))
        values.axhline(run.dof, color="k", linestyle="--", linewidth=1, label="mean of a consistent filter")
        values.legend(fontsize="small")
        values.set(title=name, yscale="log")
        sizes.set(xlabel="time (s)", yscale="log")
    grid[0, 0].set_ylabel(
        "Lyapunov value, or NEES,\n" r"$\varepsilon^\top \Sigma^{-1} \varepsilon$ (dimensionless)"
    )
    grid[1, 0].set_ylabel(literal(Name("size of the error", runs["learned"].error_unit)))
    return figure


def _innovations(runs: Mapping[str, _Run]) -> Figure:
    """NIS for each degree of freedom, in a hundred spans of time."""
    figure = Figure((9, 4), layout="constrained")
    figure.suptitle("Normalised innovation squared before (baseline) and after (learned) training")
    axes = figure.subplots()
    for name, run in runs.items():
        landmark, sample = np.nonzero(np.isfinite(run.nis))
        counts, edges = np.histogram(run.times[sample], 100)
        totals, _ = np.histogram(run.times[sample], edges, weights=run.nis[landmark, sample])
        axes.plot(
            edges[1:][counts > 0], totals[counts > 0] / counts[counts > 0], color=_COLOURS[name], label=name
        )
    axes.axhline(1, color="k", linestyle="--", linewidth=1, label="mean of a consistent filter")
    axes.set(xlabel="time (s)", ylabel="NIS per degree of freedom\n(dimensionless)", yscale="log")
    axes.legend(fontsize="small")
    return figure


def sweep_bars(
    labels: Sequence[str],
    metric: str,
    baseline: Sequence[Sequence[float]],
    validation: Sequence[Sequence[float]],
    learned: Sequence[Sequence[float]],
    *,
    unit: str = "",
) -> Figure:
    """Each label has the scores of its runs. A bar is their mean, and its error bar their standard deviation."""
    figure = Figure((9, 0.55 * len(labels) + 2), layout="constrained")
    figure.suptitle(f"The sweep's {literal(metric)} before (baseline) and after (learned) training")
    axes, rows = figure.subplots(), np.arange(len(labels))

    def means(groups: Sequence[Sequence[float]]) -> list[float]:
        return [float(np.mean(one)) if one else math.nan for one in groups]

    for name, groups, shift, colour in (
        ("learned, on validation", validation, -0.2, "tab:green"),
        ("learned", learned, 0.2, _COLOURS["learned"]),
    ):
        if any(groups):
            deviations = [np.std(one, ddof=1) if len(one) > 1 else math.nan for one in groups]
            bars = axes.barh(
                rows + shift, means(groups), 0.38, xerr=deviations, capsize=3, color=colour, label=name
            )
            axes.bar_label(bars, fmt="%.4g", label_type="center", color="w")
    axes.plot(means(baseline), rows + 0.2, "D", color=_COLOURS["baseline"], label="baseline")
    axes.set_yticks(rows, labels)
    axes.set_ylim(len(labels) - 0.5, -0.5)
    axes.set_xlabel(f"{literal(Name(metric, unit))}, mean ± standard deviation over n runs")
    axes.set_ylabel("overrides (runs)")
    figure.legend(loc="outside lower center", ncols=3)
    return figure
