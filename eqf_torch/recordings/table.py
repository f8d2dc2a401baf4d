"""Text files as columns."""

from decimal import Decimal
from pathlib import Path

import numpy as np


def read_series(path: Path, width: int, unit: int | None) -> tuple[np.ndarray, np.ndarray]:
    rows = [
        line.replace(",", " ").split() for line in path.read_text().splitlines() if line[:1] not in ("#", "")
    ]
    ticks = np.array([int(Decimal(row[0]) * (unit or 1)) for row in rows])
    order = np.argsort(ticks, kind="stable")
    return ticks[order], np.array([row[1:width] for row in rows], dtype=float)[order]
