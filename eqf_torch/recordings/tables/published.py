"""Tables in a published format, which fixes their columns."""

import re
from collections.abc import Mapping
from pathlib import Path

from ..recording import RecordingError
from .names import bare
from .table import Table
from .units import squashed


def published_table(path: Path, columns: Mapping[str, str], *, more: bool = False) -> tuple[Table, list[int]]:
    """The table, and where each of its columns is: by the header if that names them all, otherwise in order.

    ``columns`` maps each name to a pattern for its letters in a header. ``more`` allows further columns.
    """
    table = Table(path)
    layout = table.layout
    for header in reversed(layout.headers):
        words = [squashed(bare(name)) for name in header]
        found = [[k for k, word in enumerate(words) if re.fullmatch(form, word)] for form in columns.values()]
        if layout.filled <= len(header) <= layout.width and all(len(places) == 1 for places in found):
            table.names = header
            return table, [places[0] for places in found]
    table.names = list(columns)
    if layout.width < len(columns) or (layout.filled > len(columns) and not more):
        raise RecordingError(
            f"{table.place(layout.skip + 1)}: found {layout.filled} columns "
            f"where the format has {len(columns)}: {', '.join(columns)}"
        )
    return table, list(range(len(columns)))
