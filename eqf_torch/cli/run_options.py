"""The command line of ``eqf-run``."""

import argparse
import inspect
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

from .. import __version__
from ..recordings import read_csv

_ABOUT = "Apply an Equivariant Filter to a recording. It needs no ground truth, and prints a score if there is any."
_EXAMPLES = """examples:
  eqf-run attitude imu.csv -o orientation.csv --plot orientation.png
  eqf-run attitude log.txt -o out.csv --columns _,gx,gy,gz,ax,ay,az --rate 200 --gyro-unit deg/s --acc-unit g
  eqf-run mrclam MRCLAM_Dataset6/Robot1_Measurement.dat -o landmarks.csv
  eqf-run filter.pt run.csv -o states.csv --system my_model:Pendulum --smooth"""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message}; see {self.prog} --help\n")


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    """The options, with ``own`` mapping each part of the user's own to its ``module:name``."""
    parser = _Parser(
        "eqf-run",
        usage="%(prog)s FILTER RECORDING -o OUT.csv [options]",
        description=_ABOUT,
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    add = parser.add_argument
    add(
        "filter", metavar="FILTER", help="a filter.pt, a training run's folder, or a preset: attitude, mrclam"
    )
    add(
        "recording",
        metavar="RECORDING",
        type=Path,
        help="a CSV log, a BROAD .mat, an ASL folder, or MRCLAM's RobotN_Measurement.dat",
    )
    add("--version", action="version", version=f"%(prog)s {__version__}")

    add = parser.add_argument_group("results").add_argument
    add("-o", "--output", metavar="OUT.csv", type=Path, required=True, help="where to write the estimates")
    add("--smooth", action="store_true", help="use later samples too; the estimates are then not causal")
    add("--plot", metavar="FILE", type=Path, nargs="?", const=True, help="draw them (default: OUT.png)")
    add(
        "--frame", type=str.upper, choices=["ENU", "NED"], help="world frame of an orientation (default: ENU)"
    )
    add("--every-sample", action="store_true", help="write landmarks at every sample, not only when sighted")
    add("-q", "--quiet", action="store_true", help="print only warnings, errors and the score")

    add = parser.add_argument_group("a filter of your own").add_argument
    add(
        "--system",
        metavar="MODULE:NAME",
        help="class or function that builds its system; MODULE may be FILE.py",
    )
    add(
        "--part",
        metavar="ROLE=MODULE:NAME",
        action="append",
        default=[],
        help="likewise its frontend, noise or network",
    )
    add("--origin", metavar="A,B,...", type=_numbers, help="the first estimate, in place of the filter's own")

    add = parser.add_argument_group("what a CSV file does not say").add_argument
    add(
        "--columns",
        metavar="SPEC",
        action="append",
        help="every column in order, as time,gx,gy,gz,ax,ay,az with _ to skip one; or, repeated, ROLE=A,B,C by name "
        "or number from 1. Roles: time, gyro, acc, mag, quaternion, input, output, truth, context, origin, scored",
    )
    add("--rate", metavar="HZ", type=float, help="samples a second, in place of a time column")
    add("--time-unit", metavar="UNIT", help="s, ms, us, ns or min; any unit may also be the factor to SI")
    add(
        "--time-format",
        metavar="FORMAT",
        help="strptime format of dates, such as '%%d/%%m/%%Y %%H:%%M:%%S.%%f'",
    )
    add("--gyro-unit", metavar="UNIT", help="rad/s, deg/s, mrad/s, mdeg/s or rpm")
    add("--acc-unit", metavar="UNIT", help="m/s2, g, mg or ft/s2; --acc-unit=-g if up reads negative")
    add("--quaternion-order", type=str.lower, choices=["wxyz", "xyzw"], help="of the true orientation")
    add(
        "--truth-frame", type=str.upper, choices=["ENU", "NED"], help="of the true orientation (default: ENU)"
    )
    add("--delimiter", metavar="CHAR", help="a character, or comma, semicolon, tab or space")
    add("--decimal", metavar="MARK", help="'.' or ','; the other then separates thousands")
    add("--encoding", metavar="NAME", help="such as cp1251 or shift-jis")

    options = parser.parse_args(argv)
    if options.plot is True:
        options.plot = options.output.parent / f"{options.output.stem}.png"
    specs = options.columns or []
    if len(specs) > 1 or any("=" in spec for spec in specs):
        options.columns = _pairs(parser, "--columns", specs)
    elif specs:
        options.columns = specs[0]
    options.own = _pairs(parser, "--part", options.part) | (
        {"system": options.system} if options.system else {}
    )
    return options


def reader_options(options: argparse.Namespace) -> dict[str, Any]:
    """The options that describe the recording."""
    return {
        name: value for name, value in vars(options).items() if name in inspect.signature(read_csv).parameters
    }


def _pairs(parser: _Parser, flag: str, items: Sequence[str]) -> dict[str, str]:
    pairs = {}
    for item in items:
        role, equals, value = item.partition("=")
        if not equals or role in pairs:
            parser.error(f"{flag} {item}: give ROLE=..., once for each role")
        pairs[role] = value
    return pairs


def _numbers(text: str) -> list[float]:
    try:
        return [float(number) for number in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not numbers separated by commas") from None
