"""Fixes, velocities, heights and wheel speeds from the columns of a table."""

from collections.abc import Collection, Sequence

import numpy as np
from numpy import ndarray

from ....errors import Message
from ...recording import warn
from ...streams import (
    SEA_LEVEL,
    Column,
    Stream,
    along_course,
    any_pressure_height,
    pressure_height,
    with_fixes,
)
from ...tables.columns import Columns, column
from ...tables.rows import Rows
from .log import Log

_STATUS = ("fix", "fix_type", "fix_status")
# For each sensor, the sets of roles that can give it, and the roles that go with them.
FORMS: dict[str, list[tuple[str, ...]]] = {
    "position": [("lat", "lon")],
    "velocity": [("vel_e", "vel_n"), ("ground_speed", "course")],
    "barometer": [("baro_alt",), ("pressure",)],
    "speed": [("wheel_speed",)],
}
_OPTIONAL = {
    "position": (
        "alt",
        "alt_msl",
        "sd_h",
        "sd_e",
        "sd_n",
        "sd_v",
        "var_e",
        "var_n",
        "var_v",
        "fix_time",
        *_STATUS,
    ),
    "velocity": ("vel_u", "vel_d", "sd_vel", "fix_time", *_STATUS),
}
# Roles that say the same thing. Those that the user named go before those that were only found.
_RIVALS = (
    ({"alt"}, {"alt_msl"}),
    ({"vel_u"}, {"vel_d"}),
    ({"sd_v"}, {"var_v"}),
    ({"sd_h"}, {"sd_e", "sd_n"}),
    ({"sd_h"}, {"var_e", "var_n"}),
    ({"sd_e", "sd_n"}, {"var_e", "var_n"}),
)
_OLDEST = 10e9  # nanoseconds; a fix that is older than this at its first row is from before the log


def aid_columns(columns: Columns, wanted: Collection[str]) -> dict[str, int]:
    """The column of each role that the wanted sensors need or can use."""
    found: dict[str, int | None] = {}
    named = {role for role, places in columns.given.items() if places}
    for sensor, forms in FORMS.items():
        forms = sorted(forms, key=named.isdisjoint)
        if sensor in wanted and (form := next((x for x in forms if all(map(columns.has, x))), None)):
            found |= {role: columns.single(role) for role in (*form, *_OPTIONAL.get(sensor, ()))}
    for one, other in (*_RIVALS, *(pair[::-1] for pair in _RIVALS)):
        if one <= named:
            found |= dict.fromkeys(other - named)
    # A status in words, such as "3D", says nothing that the fix itself does not.
    worded = {
        role for role, k in found.items() if role in _STATUS and k is not None and _in_words(columns, k)
    }
    return {role: k for role, k in found.items() if k is not None and role not in worded}


def sensors_of(role: str) -> list[str]:
    """The aids that can use a role."""
    return [x for x, forms in FORMS.items() if any(role in own for own in (*forms, _OPTIONAL.get(x, ())))]


def check_named(source: object, tables: Sequence[Columns], wanted: Collection[str]) -> None:
    """Warn of a column that the user named for a wanted aid, if it lacks those that it must be read with."""
    for role in dict.fromkeys(role for columns in tables for role, k in columns.given.items() if k):
        sensors = [sensor for sensor in sensors_of(role) if sensor in wanted]
        own = [columns for columns in tables if columns.given.get(role)]
        if not sensors or any(role in aid_columns(columns, wanted) for columns in own):
            continue
        forms = [form for form in FORMS[sensors[0]] if role in form] or FORMS[sensors[0]]
        named = Message(f"{source}: ", column(role, own[0].label(own[0].given[role][0])))
        if not any(all(map(own[0].has, form)) for form in forms):
            lacking = [other for other in forms[0] if not own[0].has(other)]
            advice = (Message(" ", column(other, "NAME")) for other in lacking)
            warn(named, f" was not read, as it needs {' and '.join(lacking)} in the same table; add", *advice)
        else:
            cause = "it holds words" if role in _STATUS else f"other columns give the {sensors[0]}"
            warn(named, f" was not read, as {cause}")


def _in_words(columns: Columns, place: int) -> bool:
    return any(cell[-1].isalpha() for cell in columns.cells(place))


def aid_streams(log: Log, rows: Rows, places: dict[str, int]) -> list[Stream]:
    """A stream for each of those sensors that has a sample."""
    if not places:
        return []
    nothing, stated = np.full(len(rows.lines), np.nan), set()
    values, taken = {}, {}
    for role, k in places.items():
        sizes, _ = log.columns.unit(role, [k])
        values[role] = (
            rows.take([k])[:, 0] * (sizes[0] if sizes else 1) * (-1 if k in log.columns.reversed else 1)
        )
        stated |= {role} if sizes else set()
        taken[role] = Column(role, log.columns.label(k), sizes[0] if sizes else 1)

    def get(role: str, otherwise: ndarray = nothing) -> ndarray:
        return values.get(role, otherwise)

    none = (get("fix") == 0) | (get("fix_type") < 2) | (get("fix_status") < 0) | (get("sd_h") < 0)
    none |= np.isin(get("fix_type"), log.columns.logger.unfixed)
    found: dict[str, tuple[ndarray, ndarray | None]] = {}
    if "lat" in values:
        rows.vectors([places["lat"], places["lon"]])
        _from_integers(log, values, stated)
        none |= (values["lat"] == 0) & (values["lon"] == 0)
        height = np.where((get("fix_type") == 2) | (get("sd_v") < 0), np.nan, get("alt", get("alt_msl")))
        spread = [get(f"sd_{x}", np.sqrt(abs(get(f"var_{x}")))) for x in "env"]
        spread[:2] = [
            np.where(np.isnan(own), get("sd_h") / log.columns.logger.radius, own) for own in spread[:2]
        ]
        found["position"] = np.c_[values["lat"], values["lon"], height], np.stack(spread, axis=1)
    up = get("vel_u", -get("vel_d"))
    if "vel_e" in values:
        found["velocity"] = np.c_[values["vel_e"], values["vel_n"], up], np.tile(get("sd_vel")[:, None], 3)
    elif "course" in values:
        speed, course = values["ground_speed"], values["course"]
        unknown = (speed < 0) | (course == -1)  # as phones mark it
        velocity = along_course(np.where(unknown & (speed != 0), np.nan, speed), course, up)
        found["velocity"] = velocity, np.tile(get("sd_vel")[:, None], 3)
    if "baro_alt" in values or "pressure" in values:
        of_pressure = pressure_height if "pressure" in stated else any_pressure_height
        height = values["baro_alt"] if "baro_alt" in values else of_pressure(values["pressure"])
        found["barometer"] = height[:, None], None
    if "wheel_speed" in values:
        found["speed"] = values["wheel_speed"][:, None], None

    streams, source = [], str(log.table.path)
    for sensor, (readings, accuracy) in found.items():
        kept = np.isfinite(readings[:, :2]).all(axis=1) & ~(none & (sensor in ("position", "velocity")))
        form = [taken[role] for roles in FORMS[sensor] for role in roles if role in taken]
        named = any(x.role in log.columns.given for x in form)
        if not kept.any():
            if named and sensor not in _OPTIONAL:  # a receiver may well have had no fix
                warn(_no_readings(source, form[0], values[form[0].role]))
            continue
        ticks, index = log.ticks(rows.only(kept), ordered=False), np.flatnonzero(kept)
        if sensor in _OPTIONAL and (own := _own_times(rows, ticks, get("fix_time")[index])):
            ticks, index = own[0], index[own[1]]
        # A slow sensor's last reading is often written again in every row.
        elif sensor != "speed" and len(ticks) > 1 and np.median(np.diff(ticks)) < 0.15e9:
            told = np.nan_to_num(found.get("position", (readings,))[0] if sensor == "velocity" else readings)
            fresh = np.r_[True, (np.diff(told[index], axis=0) != 0).any(axis=1)]
            if fresh.mean() < 0.7 and (kept.mean() > 0.9 or np.median(np.diff(ticks)) < 0.04e9):
                ticks, index = ticks[fresh], index[fresh]
        order = np.argsort(ticks, kind="stable")
        index = index[order]
        streams.append(
            Stream(
                sensor,
                source,
                log.table.path.stem,
                ticks[order],
                readings[index],
                accuracy=None if accuracy is None else accuracy[index],
                axes=[log.columns.label(places[role]) for role in ("lat", "lon") if role in places],
                lines=rows.lines[index],
                named="lat" in log.columns.given,
                columns=form,
            )
        )
    note = SEA_LEVEL * ("alt_msl" in values and "alt" not in values)
    if log.columns.logger.unstated and values.keys() & {"alt", "alt_msl"} - stated:
        note = ". ".join(filter(None, [log.columns.logger.unstated, note and f"Also, {note}"]))
    return with_fixes(streams, source, log.table.path.stem, "lat" in values, note)


def _no_readings(source: str, own: Column, values: ndarray) -> Message:
    named = Message(f"{source}: ", column(own.role, own.label))
    if np.isnan(values).all():
        return Message(named, " has no values; name another column, or none with ", column(own.role))
    unit = column(own.role, f"{own.label} (UNIT)")
    return Message(named, " is no pressure of the air; give its unit or its factor to Pa, as in ", unit)


def _from_integers(log: Log, values: dict[str, ndarray], stated: set[str]) -> None:
    """Receivers count in 1e-7 degrees, and those that do mostly count heights in millimetres."""
    size = np.nan_to_num(np.maximum(abs(values["lat"]), abs(values["lon"])))
    if not size.any() or "lat" in stated or np.median(size[size > 0]) < 1e5:
        return
    values["lat"], values["lon"] = values["lat"] * 1e-7, values["lon"] * 1e-7
    said = "latitude and longitude were read as 1e-7 degrees"
    lengths = [role for role in ("alt", "alt_msl", "sd_h", "sd_v") if role in values and role not in stated]
    whole = {role: x for role in lengths if len(x := values[role][(size > 0) & np.isfinite(values[role])])}
    whole = {role: x for role, x in whole.items() if (x == x.round()).all()}
    heights = whole.get("alt", whole.get("alt_msl"))
    if heights is not None and (np.median(abs(heights)) > 9000 or abs(np.diff(heights)).mean() > 20):
        milli = [role for role, x in whole.items() if role.startswith("alt") or np.median(x) >= 10]
        values |= {role: values[role] / 1000 for role in milli}
        said += f", and {', '.join(milli)} as millimetres"
    warn(f"{log.table.path}: {said}")


def _own_times(rows: Rows, ticks: ndarray, stamps: ndarray) -> tuple[ndarray, ndarray] | None:
    """The times of the fixes by their own stamps, and the rows that first hold each, if both are on one clock."""
    if not (np.isfinite(stamps).all() and (stamps > 0).any()):
        return None
    ages = ticks - np.rint(stamps.clip(0, 9e18) / 1e3).astype(np.int64) * 1000
    fresh = np.diff(stamps, prepend=0) > 0
    if rows.clock and rows.clock.dated:  # the rows may be in local time
        ages -= round(np.median(ages[fresh]) / 900e9) * 900 * 10**9
    if not -1e9 < np.median(ages[fresh]) < _OLDEST:
        warn(
            f"{rows.place()}: the fixes' own stamps are not on the rows' clock, so each is at the time of its row"
        )
        return None
    fresh &= ages < _OLDEST
    return (ticks - ages)[fresh], fresh
