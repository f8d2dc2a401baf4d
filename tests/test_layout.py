"""Imports run one way."""

import ast
from importlib.util import resolve_name
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parent.parent / "eqf_torch"
ORDER = ["groups", "symmetry", "systems", "scan", "filter", "recordings", "reports", "training", "cli"]


def imported(part):
    for path in (PACKAGE / part).rglob("*.py"):
        package = ".".join(path.parent.relative_to(PACKAGE.parent).parts)
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                module = resolve_name("." * node.level + (node.module or ""), package)
                yield from (f"{module}.{alias.name}" for alias in node.names)
            elif isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)


@pytest.mark.parametrize("part", ORDER)
def test_a_part_imports_only_those_before_it(part):
    used = {name.split(".")[1] for name in imported(part) if name.startswith("eqf_torch.")}
    allowed = {"scan"} if part == "scan" else set(ORDER[: ORDER.index(part) + 1])
    assert used <= allowed | {"errors", "files", "hints", "moved", "__version__"}
