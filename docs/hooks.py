"""What MkDocs needs beyond its plugins, so that the pages read alike in the repository and on the site."""

import os
import re
import runpy
import subprocess
import sys
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.structure.files import File

ROOT = Path(__file__).parent.parent


def on_files(files, config):
    """data/README.md lies beside its data, and is a page of the site too."""
    text = (ROOT / "data" / "README.md").read_text(encoding="utf-8")
    files.append(File.generated(config, "data/README.md", content=text.replace("](../docs/", "](../")))
    return files


def on_page_markdown(markdown, **_):
    markdown = markdown.replace("../data/README.md", "data/README.md")
    markdown = re.sub(r"^```math\n(.*?)^```", equation, markdown, flags=re.DOTALL | re.MULTILINE)
    if "<!-- components -->" in markdown:
        tables = runpy.run_path(str(ROOT / "docs" / "components.py"))["page"]()
        markdown = markdown.replace("<!-- components -->", tables)
    return re.sub(r"^<!-- help: (\w+) -->", command_help, markdown, flags=re.MULTILINE)


def equation(match):
    """Browsers draw MathML themselves, so the site loads no script or font from elsewhere."""
    return f'<div class="equation">{convert(match[1], display="block")}</div>'


def command_help(match):
    command = [sys.executable, "-m", f"eqf_torch.cli.{match[1]}", "--help"]
    environment = os.environ | {"COLUMNS": "86", "PYTHONIOENCODING": "utf-8"}
    text = subprocess.check_output(command, env=environment, encoding="utf-8", cwd=ROOT)
    return f"```text\n{text.strip()}\n```"
