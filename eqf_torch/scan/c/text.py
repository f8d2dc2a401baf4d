"""Numbers and people's words as C source."""

import math
import re
import textwrap
import unicodedata
from collections.abc import Iterable

import numpy as np

_WIDTH = 110
_SPELLED = {"°": "deg", "·": ".", "×": "x", "−": "-", "–": "-", "—": "-"}


def literal(value: float, float32: bool) -> str:
    """The shortest constant that reads back as this number, in the type of the arithmetic."""
    with np.errstate(over="ignore"):
        number = np.float32(value) if float32 else np.float64(value)
    if not math.isfinite(number):
        name = "NAN" if math.isnan(number) else "INFINITY"
        return "-" * bool(number < 0) + (name if float32 else f"(double){name}")
    return str(number) + "f" * float32


def _ascii(text: str) -> str:
    def spell(character: str) -> str:
        if character.isspace():
            return " "
        if " " <= character <= "~":
            return character
        greek = re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(character, ""))
        if greek:
            return greek[2].lower() if greek[1] == "SMALL" else greek[2].title()
        if unicodedata.combining(character):
            return ""
        return _SPELLED.get(character, f"<U+{ord(character):04X}>")

    return "".join(map(spell, unicodedata.normalize("NFKD", text)))


def comment(text: object) -> str:
    """One line of ASCII that cannot close a comment, open one, join the next line or form a trigraph."""
    plain = " ".join(_ascii(str(text)).replace("\\", "/").split())
    return re.sub(r"\*(?=/)|/(?=\*)|\?(?=\?)", r"\g<0> ", plain)


def comment_lines(text: object, indent: str = "") -> str:
    """A whole comment, over as many lines as it needs."""
    lines = textwrap.wrap(comment(text), _WIDTH - len(indent) - len("/*  */"))
    return f"{indent}/* " + f"\n{indent} * ".join(lines) + " */"


def identifiers(texts: Iterable[str], taken: Iterable[str] = ()) -> list[str]:
    """A word in capitals for each text, to follow a prefix. They differ from each other and from those `taken`."""
    used, words = set(taken), []
    for number, text in enumerate(texts):
        word = "_".join(re.findall("[A-Z0-9]+", _ascii(text).upper()))[:40].rstrip("_") or str(number)
        while word in used:
            word += f"_{number}"
        used.add(word)
        words.append(word)
    return words


def rows_of(items: Iterable[object], indent: str = "    ") -> list[str]:
    """The entries of an initialiser, as many to a line as fit."""
    lines: list[str] = []
    for item in items:
        if lines and len(lines[-1]) + len(str(item)) + 2 <= _WIDTH:
            lines[-1] += f" {item},"
        else:
            lines.append(f"{indent}{item},")
    return lines
