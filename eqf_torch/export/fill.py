"""Filling in the templates, which are written for a filter called `mine`."""

import re
from importlib import resources
from string import Template


def named(text: str, name: str) -> str:
    """Our own text, for the filter of this name. A user's words must not pass through here."""
    return re.sub(
        r"\b(mine|MINE)(?![A-Za-z])", lambda found: name if found[0] == "mine" else name.upper(), text
    )


def filled(template: str, name: str, **words: object) -> str:
    text = (resources.files(__package__) / "templates" / template).read_text(encoding="ascii")
    return Template(named(text, name)).substitute(words)
