"""``eqf-export``: write a filter as plain C, and check it against Python."""

import argparse
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from ..export.folder import export_c, find_compiler, run_selftest
from ..filter import DivergenceError, EqF, Health
from ..pipeline import filter_of
from ..recordings import Recording, read_recording
from ..recordings.copies import called_by
from ..reports import reporter_of
from ..scan import NotFusable
from .errors import plain_errors
from .parts import load_filter
from .run.filtering import shaped
from .run.options import Parser, add_part_flags, in_flags, own_parts

_SAMPLES = 1000
_ABOUT = (
    "Write a filter as two files of C99, with an example, a CMake file and a self-test,\nand run that test."
)
_EXAMPLES = """
  eqf-export attitude -o ahrs --name ahrs --float32
  eqf-export car -o firmware/nav --name nav --float32 --health
  eqf-export navigation -o nav --samples flight.ulg
  eqf-export my_robot.yaml -o firmware/filter
  eqf-export runs/latest -o firmware/filter --name pendulum --system my_model:Pendulum"""


def main(argv: Sequence[str] | None = None) -> None:
    """Run the command. A mistake or a failed self-test ends it with one message and a non-zero exit."""
    with plain_errors("eqf-export", NotFusable, DivergenceError, reword=in_flags):
        options = _parse(argv)
        model = load_filter(options.filter, options.own)[0]
        layer = filter_of(model)
        if options.health and layer.health is None:
            layer.health = Health()
        samples = options.samples and _read(options.samples, layer)
        folder, name = options.output, options.name
        paths = export_c(model, folder, name, float32=options.float32, samples=samples, label=options.filter)
        print(f"Wrote {', '.join(path.name for path in paths)} to {folder}", flush=True)
        if options.no_test:
            return
        if (compiler := find_compiler()) is None:
            print(
                f"The self-test was not run, since there is no C compiler here; build {name}.c with {name}_selftest.c"
            )
            return
        for suffix in [""] if model is layer else ["", "_pipeline"]:
            passed, said = run_selftest(compiler, folder, name, suffix)
            if not passed:
                raise ValueError(f"the self-test did not pass with {compiler[0]}: {said}")
            print(f"Built with {compiler[0]}, the self-test {said}")


def _read(path: Path, layer: EqF) -> Recording:
    reporter = reporter_of(layer.system)(layer)
    run = shaped(reporter.prepare(read_recording(path, **reporter.reading)), layer, None)[:_SAMPLES]
    if layer.system.parts > 1:
        return called_by(run, layer.system)
    if not run.copies:
        return run
    # An exported filter follows one landmark.
    most = int(run.outputs.isfinite().flatten(1).sum(1).argmax())
    own = {key: x[most] for key in ("outputs", "origin", "accuracy") if (x := getattr(run, key)) is not None}
    return replace(run, truth=None, scored=None, labels=None, **own)


def _parse(argv: Sequence[str] | None) -> argparse.Namespace:
    parser = Parser("eqf-export", "-o FOLDER [--name NAME]", _ABOUT, _EXAMPLES)
    add = parser.add_argument_group("the C code").add_argument
    add("-o", "--output", metavar="FOLDER", type=Path, required=True, help="where to write the files")
    add("--name", default="eqf", help="of the files, and the prefix of every symbol (default: eqf)")
    add("--float32", action="store_true", help="compute in float alone, as suits a microcontroller")
    add("--health", action="store_true", help="test the sensors as it runs, for NAME_trusted and NAME_health")

    add = parser.add_argument_group("the self-test").add_argument
    add(
        "--samples",
        metavar="RECORDING",
        type=Path,
        help=f"put its first {_SAMPLES:,} samples in the self-test, in place of simulated ones",
    )
    add("--no-test", action="store_true", help="do not build and run the self-test")
    add_part_flags(parser)
    options = parser.parse_args(argv)
    options.own = own_parts(parser, options)
    return options


if __name__ == "__main__":
    main()
