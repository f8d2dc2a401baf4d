"""Imports run one way, and folders stay small."""

import ast
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

from tests.conftest import SLOW_FILES

ROOT = Path(__file__).parent.parent
PACKAGE = ROOT / "eqf_torch"
ORDER = [
    "groups",
    "symmetry",
    "systems",
    "scan",
    "filter",
    "pipeline",
    "models",
    "storage",
    "recordings",
    "reports",
    "export",
    "fitting",
    "training",
    "cli",
]
ANYWHERE = {"errors", "files", "hints", "moved", "substitutes"}
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in PACKAGE.rglob("*.py")
}


def imported(module):
    """The package's modules that this one imports anywhere, for types alone too."""
    path = MODULES[module]
    package = ".".join(path.parent.relative_to(ROOT).parts)
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            source = resolve_name("." * node.level + (node.module or ""), package)
            names = [
                name if (name := f"{source}.{alias.name}") in MODULES else source for alias in node.names
            ]
            yield from filter(MODULES.__contains__, names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names if alias.name in MODULES)


def within(layer):
    return [module for module in MODULES if module.split(".")[1:2] == [layer]]


def test_every_layer_has_its_place():
    assert {module.split(".")[1] for module in MODULES if "." in module} <= {*ORDER, *ANYWHERE, "legacy"}


@pytest.mark.parametrize("layer", [*ORDER, *sorted(ANYWHERE)])
def test_a_layer_imports_only_those_before_it(layer):
    used = {name.split(".")[1] for module in within(layer) for name in imported(module) if "." in name}
    before = [] if layer == "scan" or layer in ANYWHERE else ORDER[: ORDER.index(layer)]
    assert used <= {layer, *before, *ANYWHERE, "legacy"}


def test_the_frozen_filters_are_imported_only_to_keep_their_names():
    users = {module for module in MODULES if set(imported(module)) & set(within("legacy"))}
    assert users - set(within("legacy")) <= {"eqf_torch.systems", "eqf_torch.systems.attitude"}


@pytest.mark.parametrize("layer", ["scan", "filter", "models", "export", "recordings", "reports", "training"])
def test_a_layer_has_no_import_circle(layer):
    modules = within(layer)
    graph = {module: set(imported(module)) & set(modules) for module in modules}
    assert sorted(TopologicalSorter(graph).static_order()) == sorted(modules)


APPLICATIONS = (
    "legacy",
    "models.navigator",
    "models.vision",
    "reports.attitude",
    "reports.navigator",
    "reports.visual",
    "systems.",
    "training.applications",
)


def test_training_and_the_commands_import_no_application():
    """The package `training` itself only exports their names, for configs."""
    own = tuple(f"eqf_torch.{name}" for name in APPLICATIONS)
    generic = [x for x in (*within("training"), *within("cli")) if not x.startswith(own)]
    assert [x for x in generic if any(name.startswith(own) for name in imported(x))] == ["eqf_torch.training"]


def test_the_files_that_start_first_exist():
    assert [name for name in SLOW_FILES if not (ROOT / "tests" / name).is_file()] == []


def test_no_folder_has_over_fifteen_files():
    for top in (PACKAGE, ROOT / "tests"):
        for folder in {path.parent for path in top.rglob("*.py")}:
            assert len([path for path in folder.glob("*.py") if path.name != "__init__.py"]) <= 15, folder
