"""The command line of ``eqf-run``."""

import argparse
import re
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NoReturn

from ... import __version__, models, systems
from ...errors import Argument, Message
from ...reports import StateReporter, reporter_of
from ...symmetry import System
from ..parts import presets_help
from .reading import add_reader_flags, by_roles, reader_options

_ABOUT = "Apply an Equivariant Filter to a recording.\nIt needs no ground truth, and prints a score if there is any."
_EXAMPLES = """
  eqf-run attitude imu.csv -o orientation.csv --plot orientation.png
  eqf-run attitude log.txt -o out.csv --columns _,gx,gy,gz,ax,ay,az --rate 200 --gyro-unit deg/s --acc-unit g
  eqf-run navigation flight.ulg -o track.gpx --smooth
  eqf-run car drive.bag -o track.csv --fit my_car --outages
  eqf-run robot robot.bag -o track.tum
  eqf-run vio V1_01_easy -o poses.csv --plot
  eqf-run my_robot.yaml robot.bag -o track.csv
  eqf-run mrclam MRCLAM_Dataset6/Robot1_Measurement.dat -o landmarks.csv
  eqf-run filter.pt run.csv -o states.csv --system my_model:Pendulum --smooth"""


class Parser(argparse.ArgumentParser):
    """What `eqf-run` and `eqf-export` share: the filter, `--version`, and the presets in `--help`."""

    def __init__(self, command: str, usage: str, about: str, examples: str) -> None:
        super().__init__(
            command,
            usage=f"%(prog)s FILTER {usage} [options]",
            description=f"{about}\n\n{presets_help()}",
            epilog=f"examples:{examples}",
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        self.add_argument(
            "filter",
            metavar="FILTER",
            help="a preset, a model file, a filter.pt, or the folder of a fit or a training run",
        )
        self.add_argument("--version", action="version", version=f"%(prog)s {__version__}")

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        """argparse would take the numbers of `--origin -3,4` for a flag."""
        given: list[str] = []
        for argument in sys.argv[1:] if args is None else args:
            joins = given[-1:] == ["--origin"] and re.match(r"-[\d.]", str(argument))
            given.append(f"{given.pop()}={argument}" if joins else argument)
        return super().parse_known_args(given, namespace)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message}; see {self.prog} --help\n")


def parse(argv: Sequence[str] | None, system: System | None = None) -> argparse.Namespace:
    """The options. Those that depend on the system can be read only once the filter has been loaded.

    ``own`` maps each part of the user's own to its ``module:name``, ``reader`` holds the options for the
    reader, and ``flags`` those for the system's reporter.
    """
    own = {} if system is None else reporter_of(system).flags
    parser = _parser(flags := _shipped_flags() | dict(own))
    options, unknown = parser.parse_known_args(argv)
    if unknown and (system is not None or not (options.system or options.part)):
        parser.error(f"unrecognized arguments: {' '.join(unknown)}")
    if options.plot is True:
        options.plot = options.output.parent / f"{options.output.stem}.png"
    options.own = own_parts(parser, options)
    given = {flag: vars(options).pop(flag) for flag in flags if flag in options}
    options.recording, *others = options.recording
    options.also = [*map(str, others), *(options.also or [])] or None
    options.reader = reader_options(parser, options)
    options.flags = {flag.lstrip("-").replace("-", "_"): given[flag] for flag in own if flag in given}
    # Where there is a row for each sample anyway, the default reporter's flag asks for nothing more.
    if system is not None and (foreign := given.keys() - own.keys() - StateReporter.flags.keys()):
        raise ValueError(f"{min(foreign)} does not apply to a filter of {type(system).__name__}")
    return options


def in_flags(message: Message) -> str:
    """The message, with the arguments that it names as flags of this command."""

    def spell(argument: Argument) -> str:
        if argument.of != "load":
            return str(argument)
        return "--system MODULE:NAME" if argument.name == "system" else f"--part {argument.name}=MODULE:NAME"

    return message.spelled(spell)


def _parser(flags: Mapping[str, Mapping[str, Any]]) -> Parser:
    parser = Parser("eqf-run", "RECORDING... -o OUT.csv", _ABOUT, _EXAMPLES)
    parser.add_argument(
        "recording",
        metavar="RECORDING",
        type=Path,
        nargs="+",
        help="a table, a robot's log, a folder with a file for each sensor, or a data set's file; several files are "
        "merged by time",
    )

    add = parser.add_argument_group("results").add_argument
    add("-o", "--output", metavar="OUT.csv", type=Path, required=True, help="where to write the estimates")
    add("--plot", metavar="FILE", type=Path, nargs="?", const=True, help="draw them (default: OUT.png)")
    add("-q", "--quiet", action="store_true", help="print only warnings, errors and the score")

    add = parser.add_argument_group("filtering").add_argument
    add(
        "--fit",
        metavar="FOLDER",
        type=Path,
        help="first fit the filter's noise and calibration to this recording, and keep them in the folder",
    )
    add("--smooth", action="store_true", help="use later samples too; the estimates are then not causal")
    add("--origin", metavar="A,B,...", type=_numbers, help="the first estimate, in place of the filter's own")

    add = parser.add_argument_group("for some filters only").add_argument
    for flag, about in flags.items():
        value = {} if "action" in about else {"metavar": flag.lstrip("-").upper()}
        add(flag, **{**value, **about, "dest": flag, "default": argparse.SUPPRESS})

    add_reader_flags(parser)
    add_part_flags(parser)
    return parser


def add_part_flags(parser: Parser) -> None:
    """The flags that name the code of a filter's own parts."""
    group = parser.add_argument_group("a filter of your own")
    group.add_argument(
        "--system",
        metavar="MODULE:NAME",
        help="class or function that builds its system; MODULE may be FILE.py",
    )
    group.add_argument(
        "--part",
        metavar="ROLE=MODULE:NAME",
        action="append",
        default=[],
        help="likewise its frontend or noise, a pipeline's before or after, or a sensor of a saved model by its name",
    )


def own_parts(parser: Parser, options: argparse.Namespace) -> dict[str, str]:
    return by_roles(parser, "--part", options.part) | ({"system": options.system} if options.system else {})


def _shipped_flags() -> dict[str, dict[str, Any]]:
    """The flags of every shipped system, taking any value, since two systems may allow different ones."""
    kinds = (getattr(package, name) for package in (systems, models) for name in package.__all__)
    reporters = (reporter_of(kind) for kind in kinds if isinstance(kind, type) and issubclass(kind, System))
    return {
        flag: {key: value for key, value in about.items() if key not in ("type", "choices")}
        for reporter in reporters
        for flag, about in reporter.flags.items()
    }


def _numbers(text: str) -> list[float]:
    try:
        return [float(number) for number in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not numbers separated by commas") from None
