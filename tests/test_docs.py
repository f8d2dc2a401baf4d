"""The code in the manual runs, its links lead somewhere, and it stays short."""

import re
import runpy
import sys
import types
from pathlib import Path

import pytest

import eqf_torch
from eqf_torch import models

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", ROOT / "data" / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
COMPONENTS = runpy.run_path(str(ROOT / "docs" / "components.py"))


def text(page):
    return page.read_text(encoding="utf-8")


def code(page):
    return re.findall(r"^```python\n(.*?)^```", text(page), re.DOTALL | re.MULTILINE)


def links(page):
    """The file and the anchor of each link within the repository."""
    prose = re.sub(r"```.*?```|`.*?`", "", text(page), flags=re.DOTALL)
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose):
        yield (page.parent / target if target else page).resolve(), anchor


def name(page):
    return str(page.relative_to(ROOT))


def spare_the_cars_kernel(folder, monkeypatch):
    """It takes ten seconds to compile, so only the rows about the drive's first fix are run, eagerly."""
    lines, eqf = text(ROOT / "data" / "drive.csv").splitlines(keepends=True), eqf_torch.load("car")
    (folder / "data").mkdir()
    (folder / "data" / "drive.csv").write_text("".join([lines[0], *lines[18:21]]))
    eqf.backend = "eager"
    monkeypatch.setattr(eqf_torch, "load", {"car": eqf}.get)


@pytest.mark.parametrize("page", [page for page in PAGES if code(page)], ids=name)
def test_the_code_of_a_page_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    if page.name == "fitting.md":
        spare_the_cars_kernel(tmp_path, monkeypatch)
    module = types.ModuleType("page")
    monkeypatch.setitem(sys.modules, "page", module)
    for number, block in enumerate(code(page), 1):
        exec(compile(block, f"{name(page)}, block {number}", "exec"), vars(module))


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_links_lead_somewhere(page):
    for path, anchor in links(page):
        assert path.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", text(path), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", line).lower().replace(" ", "-") for line in headings]


def test_every_picture_is_shown():
    shown = {path for page in PAGES for path, _ in links(page)}
    assert {path.resolve() for path in (ROOT / "docs" / "images").iterdir()} <= shown


@pytest.mark.parametrize("package, page", [(eqf_torch, "filter.md"), (models, "models.md")])
def test_a_reference_page_that_orders_its_names_has_them_all(package, page):
    listed = " ".join(re.findall(r"members: \[(.*?)\]", text(ROOT / "docs" / "reference" / page), re.DOTALL))
    tabled = [kind.__name__ for kind in COMPONENTS["TYPES"] if package is models]
    assert sorted(re.findall(r"\w+", listed) + tabled) == sorted(package.__all__)


@pytest.mark.parametrize("kind", COMPONENTS["TYPES"], ids=lambda kind: kind.__name__)
def test_the_reference_explains_each_parameter_and_state_of_a_component(kind):
    component, page = COMPONENTS["example"](kind), COMPONENTS["section"](kind) + COMPONENTS["shared"]()
    rows = dict(reversed(re.findall(r"^\| `(\w+)` \| ([^|]{10,}) \|", page, re.MULTILINE)))
    names = {*component.numbers, *component.own, *component._options, *getattr(kind, "core", ())}
    for name in names:
        block, _, ending = name.rpartition("_")
        assert name in rows or (block in component.own and f"NAME_{ending}" in rows), name
    assert COMPONENTS["described"](kind).keys() <= names


def test_the_reference_takes_the_meaning_from_the_docstring_and_the_unit_from_the_code():
    imu, axle = (COMPONENTS["section"](kind) for kind in (models.Imu, models.Axle))
    assert "| `acc_bias` | The accelerometer's bias on each axis. | m/s² | 0 ± 0.2, walk 0.002 |" in imu
    assert "| `slip` | Further noise from wheel slip, as a share of the speed. | - | 0.01 |" in axle


def test_the_manual_has_under_20_000_words():
    """As `wc -w` counts them. The reference's pages hold only directives, which `make site` expands."""
    assert sum(len(text(page).split()) for page in PAGES) < 20_000
