"""The steps of ``eqf-run``: load, read, fit, filter, write, score and draw."""

import atexit
import gc
import sys
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from tqdm import tqdm

from ...files import atomic_write
from ...filter import Health
from ...fitting.calibration import FILES
from ...fitting.fitter import Fitter
from ...pipeline import filter_of
from ...recordings import Recording, RecordingError, read_recording
from ...recordings.readers.csv.aids import sensors_of
from ...recordings.recording import ImplausibleError, warn
from ...recordings.tables.columns import column, roles_given
from ...reports import Panels, Reporter, reporter_of
from ...reports.findings import Findings
from ..errors import plain_errors
from ..parts import load_filter
from .filtering import filter_in_chunks, shaped, with_result
from .options import in_flags, parse

_PLOTS = (".png", ".svg", ".pdf", ".jpg", ".jpeg")
_NOT_TEXT = ".xlsx .xls .ods .mat .npy .npz .pt .pkl .h5 .parquet .json .gz .zip .png .jpg .jpeg .svg .pdf"


def main(argv: Sequence[str] | None = None) -> None:
    """Run the command. A mistake ends it with one message and a non-zero exit."""
    with plain_errors("eqf-run", reword=in_flags):
        if (
            argv is None
        ):  # the process is ours, and walking PyTorch's objects at its end takes a third of a second
            gc.freeze()
            atexit.register(gc.freeze)
        _run(argv)


def _run(argv: Sequence[str] | None) -> None:
    options = parse(argv)
    model, filter_files = load_filter(options.filter, options.own)
    layer = filter_of(model)
    if options.fit and model is not layer:
        raise ValueError("--fit does not apply to a pipeline; train it further with eqf-train init=...")
    options = parse(argv, layer.system)
    targets = [options.output, *([options.plot] if options.plot else [])]
    _check_targets(targets, [options.recording, *filter_files])
    if (suffix := options.output.suffix.lower()) in _NOT_TEXT.split():
        raise ValueError(f"--output is written as CSV, not {suffix}; name it {options.output.stem}.csv")
    if options.plot and options.plot.suffix.lower() not in _PLOTS:
        raise ValueError(f"--plot is {options.plot}; its name must end in one of {', '.join(_PLOTS)}")
    reporter = reporter_of(layer.system)(layer, **options.flags)
    recording = _read(options.recording, reporter, options.reader)
    _check_targets(targets, recording.sources)
    if options.fit:
        _check_folder(options.fit, [*targets, *filter_files, *recording.sources])
    if model is layer and (suited := reporter.suited(recording)) is not layer:
        model, layer, reporter = suited, suited, type(reporter)(suited, **options.flags)
    recording = shaped(reporter.prepare(recording), model, options.origin)

    def say(line: str) -> None:
        if not options.quiet:
            print(line, file=sys.stderr)

    say(f"Read {options.recording}: {_extent(recording)}; {reporter.begin(recording)}")
    if options.fit:
        fitter = Fitter(layer, progress=not options.quiet)
        fit = fitter([recording])
        fit.save(options.fit)
        say(f"{fit}\nWrote the filter and its calibration to {options.fit}")
        if options.quiet and not fit.improved:
            warnings.warn(fit.verdict, stacklevel=1)
        model = layer = fit.filter
        reporter.take(layer, refit=lambda other: fitter([other]).filter)
    if reporter.monitored and layer.health is None:
        layer.health = Health()
    rows, panels, findings = 0, Panels(), Findings(reporter.words)
    keep = (*reporter.keep, "health")
    progress = tqdm(total=len(recording), unit=" samples", leave=False, disable=options.quiet or None)
    with progress, reporter.output(options.output) as write:
        first = reporter.first_call() if options.origin is None and model is layer else None
        for chunk, estimate in filter_in_chunks(
            model, recording, smooth=options.smooth, keep=keep, first=first
        ):
            table = with_result(reporter.add(chunk, estimate), chunk, estimate)
            write(table)
            if estimate.monitored:
                findings.add(chunk.times, estimate.health)
            if options.plot:
                panels.add(table.curves(), share=len(chunk) / len(recording))
            rows += len(table.ticks)
            progress.update(len(chunk))
    say(f"Wrote {rows:,} rows to {options.output}")
    if layer.health is not None:
        doubts = [*findings.faults(), *reporter.advice(findings)]
        for doubt in doubts:
            warnings.warn(RuntimeWarning(doubt), stacklevel=1)
        say(findings.verdict(healthy=not doubts))
        panels.shaded = findings.untrusted
    if score := reporter.score():
        print(score)
    if options.plot:
        how = ", fitted" * bool(options.fit) + ", smoothed" * options.smooth
        _plot(
            options.plot,
            reporter,
            panels,
            f"filter: {Path(options.filter).absolute().name}{how}; recording: {recording.name}",
        )
        say(f"Wrote {options.plot}")


def _read(path: Path, reporter: Reporter, options: Mapping[str, Any]) -> Recording:
    try:
        recording = read_recording(path, **{**reporter.reading, **options})
    except ImplausibleError as error:
        if error.recording and (remedy := reporter.remedy(error.recording)):
            raise RecordingError(f"{path}: as it is read, the IMU cannot be right. ", remedy) from error
        raise
    for role, names in roles_given(options.get("columns")).items():
        if names and (sensors := sensors_of(role)) and not set(sensors) & set(reporter.aids):
            warn(column(role, ",".join(names)), " is not used, as this filter has no such sensor")
    return recording


def _plot(path: Path, reporter: Reporter, panels: Panels, source: str) -> None:
    from matplotlib.figure import Figure  # slow to import, and needed only here

    figure = Figure(layout="constrained")
    reporter.draw(figure, panels)
    figure.suptitle(f"{reporter.plot_title()}\n{''.join(filter(str.isprintable, source))}", parse_math=False)
    with atomic_write(path) as temporary:
        figure.savefig(temporary, dpi=130)


def _check_targets(targets: Sequence[Path], sources: Sequence[Path]) -> None:
    """Refuse, before any work is done, a file that cannot or must not be written."""
    if len({target.resolve() for target in targets}) < len(targets):
        raise ValueError(f"--output and --plot are both {targets[0]}; give them different names")
    for target in targets:
        if target.is_dir():
            raise ValueError(f"{target} is a folder; name a file to write")
        if not target.resolve().parent.is_dir():
            raise ValueError(f"cannot write {target}: the folder {target.parent} does not exist")
        for source in sources:
            if target.exists() and source.exists() and target.samefile(source):
                raise ValueError(f"writing {target} would overwrite the input {source}; choose another name")


def _check_folder(folder: Path, others: Sequence[Path]) -> None:
    """Only what an earlier fit wrote is replaced, and not the filter that this one starts from."""
    if any(place.exists() and not place.is_dir() for place in (folder, *folder.parents)):
        raise ValueError(f"--fit is {folder}, which is a file or lies under one; name a folder to write")
    for path in (folder / name for name in FILES):
        if path.resolve() in map(Path.resolve, others):
            raise ValueError(f"--fit would overwrite {path}; choose another folder")
        if path.exists() and not (folder / "calibration.json").is_file():
            raise ValueError(f"{path} is not from an earlier fit; give --fit another folder")


def _extent(recording: Recording) -> str:
    seconds = float(recording.times[-1] - recording.times[0])
    rate = f" ({(len(recording) - 1) / seconds:.4g} Hz)" if seconds else ""
    return f"{len(recording):,} samples over {seconds:.6g} s{rate}"
