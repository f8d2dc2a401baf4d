"""The flags of ``eqf-run`` that describe the recording."""

import argparse
import inspect
from collections.abc import Sequence
from typing import Any

from ...recordings import read_csv


def add_reader_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("where a log's sensors are").add_argument
    add(
        "--also",
        metavar="FILE",
        action="append",
        help="a further file of the recording, such as the GNSS receiver's",
    )
    add(
        "--topic",
        metavar="NAME",
        action="append",
        help="the topic, sheet or file to take a sensor from, if several have it",
    )
    add("--calibration", metavar="FILE", help="the camera's, as ASL's sensor.yaml or Kalibr's camchain")
    add(
        "--columns",
        metavar="SPEC",
        action="append",
        help="every column in order, as time,gx,gy,gz,ax,ay,az with _ to skip one; or, repeated, ROLE=A,B,C by name "
        "or number from 1, with a minus to reverse an axis, and any unit or factor in brackets, as in "
        '"wheel_speed=enc (mm/s)". Roles: time, gyro, acc, mag, quaternion; lat, lon, alt, '
        "sd_h, sd_v, vel_e, vel_n, vel_u, baro_alt, pressure, wheel_speed; input, output, accuracy, truth, context, "
        "origin, scored. In a bag or an autopilot's log, name fields: input=/cmd.linear.x,/cmd.angular.z",
    )

    add = parser.add_argument_group("a log's clock, units and frames").add_argument
    add("--gnss-offset", metavar="SECONDS", type=float, help="added to the times of the fixes")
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
        "--truth-frame",
        type=str.upper,
        choices=["ENU", "NED", "NWU"],
        help="of the true orientation (default: ENU)",
    )

    add = parser.add_argument_group("how a text file is written").add_argument
    add("--delimiter", metavar="CHAR", help="a character, or comma, semicolon, tab or space")
    add("--decimal", metavar="MARK", help="'.' or ','; the other then separates thousands")
    add("--encoding", metavar="NAME", help="such as cp1251 or shift-jis")


def reader_options(parser: argparse.ArgumentParser, options: argparse.Namespace) -> dict[str, Any]:
    """The options for ``read_recording`` that were given."""
    known, specs = {*inspect.signature(read_csv).parameters, "calibration"}, options.columns or []
    given = {name: value for name, value in vars(options).items() if name in known and value is not None}
    if specs:
        by_role = len(specs) > 1 or "=" in specs[0]
        given["columns"] = by_roles(parser, "--columns", specs) if by_role else specs[0]
    return given


def by_roles(parser: argparse.ArgumentParser, flag: str, items: Sequence[str]) -> dict[str, str]:
    pairs = {}
    for item in items:
        role, equals, value = item.partition("=")
        if not equals or role in pairs:
            parser.error(f"{flag} {item}: give ROLE=..., once for each role")
        pairs[role] = value
    return pairs
