"""``eqf-run``: apply a filter to a recording."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

from tqdm import tqdm

from ..recordings import Recording, read_recording
from ..recordings.writer import csv_output
from .errors import plain_errors
from .run_filter import filter_in_chunks, fitted, load_filter
from .run_options import parse, reader_options
from .run_plot import Plot
from .run_report import report_for

_NOT_TEXT = ".xlsx .xls .ods .mat .npy .npz .pt .pkl .h5 .parquet .json .gz .zip .png .jpg .jpeg .svg .pdf"


def main(argv: Sequence[str] | None = None) -> None:
    """Run the command. A mistake ends it with one message and a non-zero exit."""
    options = parse(argv)
    with plain_errors("eqf-run"):
        _run(options)


def _run(options: argparse.Namespace) -> None:
    layer, filter_files = load_filter(options.filter, options.own)
    targets = [options.output, *([options.plot] if options.plot else [])]
    _check_targets(targets, [options.recording, *filter_files])
    if (suffix := options.output.suffix.lower()) in _NOT_TEXT.split():
        raise ValueError(f"--output is written as CSV, not {suffix}; name it {options.output.stem}.csv")
    plot = Plot(options.plot) if options.plot else None
    recording = read_recording(options.recording, **reader_options(options))
    _check_targets(targets, recording.sources)
    recording = fitted(recording, layer, options.origin)
    report = report_for(layer.system, recording, frame=options.frame, every_sample=options.every_sample)

    def say(line: str) -> None:
        if not options.quiet:
            print(line, file=sys.stderr)

    say(f"Read {options.recording}: {_extent(recording)}; {report.contents()}")
    rows = 0
    progress = tqdm(total=len(recording), unit=" samples", leave=False, disable=options.quiet or None)
    with progress, csv_output(options.output) as output:
        for part, estimate in filter_in_chunks(layer, recording, smooth=options.smooth):
            table = report.add(part, estimate)
            output.write(table.ticks, table.columns)
            if plot:
                plot.add(table, share=len(part) / len(recording))
            rows += len(table.ticks)
            progress.update(len(part))
    say(f"Wrote {rows:,} rows to {options.output}")
    if score := report.score():
        print(score)
    if plot:
        plot.save(recording.name)
        say(f"Wrote {options.plot}")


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


def _extent(recording: Recording) -> str:
    seconds = float(recording.times[-1] - recording.times[0])
    rate = f" ({(len(recording) - 1) / seconds:.4g} Hz)" if seconds else ""
    return f"{len(recording):,} samples over {seconds:.6g} s{rate}"


if __name__ == "__main__":
    main()
