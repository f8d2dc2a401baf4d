"""The tables and files in which a run states its results."""

import json
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ...files import atomic_write


def table(header: Sequence[str], rows: Sequence[Sequence[Any]]) -> str:
    """Aligned text, with numbers to four figures. A row that is empty is a blank line."""

    def cell(value: Any) -> str:
        return "-" if value is None else f"{value:.4g}" if isinstance(value, float) else str(value)

    lines = [[cell(value) for value in row] for row in (header, *rows)]
    widths = [max(len(line[k]) for line in lines if k < len(line)) for k in range(len(header))]
    lines.insert(1, ["-" * width for width in widths])
    return "\n".join(
        "  ".join(text.rjust(widths[k]) if k else text.ljust(widths[k]) for k, text in enumerate(line))
        for line in lines
    )


def before_and_after(results: Mapping[str, Any], labels: Mapping[str, str] | None = None) -> str:
    """The closing table of a run, from what it writes to metrics.json and what to call its parameters."""
    before, after = results["baseline"], results["learned"]
    rows = [[name, before.get(name), after[name]] for name in after]
    rows = [row for row in rows if any(value and not math.isnan(value) for value in row[1:])]
    before, after = results["parameters"]["baseline"], results["parameters"]["learned"]
    errors = results.get("standard_errors", {})
    rows += [[]]
    for name, value in after.items():
        error = [_error(value, **errors[name])] if name in errors else []
        rows.append([(labels or {}).get(name, name), before.get(name), value, *error])
    header = [f"on the {results['scored_on']} recordings", "before", "after"]
    return table([*header, "standard error"] if errors else header, rows)


def _error(value: float, error: float, peak: float) -> str:
    if not math.isfinite(error):
        return "not determined"
    return f"{error:.2g}" + (f", peak at {peak:.4g}" if abs(value - peak) > 2 * error else "")


def write_text(path: Path, text: str) -> None:
    with atomic_write(path) as temporary:
        temporary.write_text(text, encoding="utf-8")


def write_json(path: Path, contents: Mapping[str, Any]) -> None:
    """Strict JSON, which has null where a number is not finite."""

    def strict(value: Any) -> Any:
        if isinstance(value, Mapping):
            return {key: strict(item) for key, item in value.items()}
        return None if isinstance(value, float) and not math.isfinite(value) else value

    write_text(path, json.dumps(strict(contents), indent=2, allow_nan=False) + "\n")
