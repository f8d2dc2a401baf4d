"""Advice for a table whose sensors were not found, from what its numbers look like."""

import numpy as np

from ....errors import Argument, Message
from ...checks.units import gravity_share
from ...recording import RecordingError
from ...tables.columns import Columns, column
from ...tables.table import Table


def no_sensor(table: Table, columns: Columns, lacking: list[str]) -> RecordingError:
    """The error for a table that lacks the gyroscope, the accelerometer or both."""
    guess = _guess(table)
    if not columns.names:
        names = ["_"] * table.layout.filled
        for role, places in guess.items():
            for place, axis in zip(places, "xyz", strict=False):
                names[place] = "time" if role == "time" else role[0] + axis
        order = ",".join(names) if "gyro" in guess else "time,gx,gy,gz,ax,ay,az"
        what = f"{lacking[0]} columns" if len(lacking) == 1 else "gyroscope or output columns"
        return columns.missing(what, "name the columns in order, such as ", Argument("columns", order))
    flags = {
        role: column(role, ",".join(map(columns.label, guess[role])) if role in guess else letters)
        for role, letters in (("gyro", "A,B,C"), ("acc", "D,E,F" if len(lacking) > 1 else "A,B,C"))
    }
    elsewhere = Message("; if they are in another file, give the folder, or add ", Argument("also", "FILE"))
    if len(lacking) == 1:
        return columns.missing(f"{lacking[0]} columns", "name them with ", flags[lacking[0]], elsewhere)
    advice = Message("name them with ", flags["gyro"], " ", flags["acc"])
    others = elsewhere if columns.has("lat") else ", or input=... and output=... for other systems"
    return columns.missing("gyroscope or output columns", advice, others)


def _guess(table: Table) -> dict[str, list[int]]:
    """A column that always rises, three in a row as long as gravity, and three beside them that swing about zero."""
    values = np.stack([table.sample(k) for k in range(min(table.layout.filled, 64))], axis=1)
    steps = np.diff(values, axis=0)
    rising = [k for k in range(values.shape[1]) if len(steps) and (steps[:, k] > 0).mean() > 0.99]
    counts = [k for k in rising if (steps[:, k] == 1).all()]
    found = {"time": [k for k in rising if k not in counts][:1] or counts[:1]}
    clocks = {*found["time"], *counts}
    triples = {
        k: values[:, k : k + 3]
        for k in range(values.shape[1] - 2)
        if np.isfinite(values[:, k : k + 3]).all() and not clocks & {k, k + 1, k + 2}
    }

    def swing(k: int) -> float:
        return float(
            np.linalg.norm(triples[k].std(axis=0)) / (np.linalg.norm(triples[k].mean(axis=0)) + 1e-12)
        )

    def fit(pair: tuple[int, int]) -> tuple[float, float]:
        lengths = np.linalg.norm(triples[pair[0]], axis=1)
        return round(gravity_share(triples[pair[0]]), 1), -lengths.std() / (
            lengths.mean() + 1e-12
        ) + 0.01 * min(swing(pair[1]), 1)

    def turns(k: int) -> bool:
        """Figures of accuracy, such as DOPs, are never negative."""
        return k in triples and bool((triples[k] < 0).any() or not triples[k].any())

    pairs = [(acc, gyro) for acc in triples for gyro in (acc - 3, acc + 3) if turns(gyro)]
    if pairs and fit(best := max(pairs, key=fit))[0] >= 0.5:
        found |= {role: [k, k + 1, k + 2] for role, k in zip(("acc", "gyro"), best, strict=True)}
    return found
