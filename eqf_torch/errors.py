"""Messages that hold the arguments they name as data, so that each command can spell them its own way."""

import codecs
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass

SPELL = "eqf_torch.spell"
"""The name of an error handler for encoding, which spells out the signs that a terminal lacks."""


def _spell(error: UnicodeError) -> tuple[str, int]:
    """What a terminal's encoding lacks, as cp1252 does Greek: "Sigma0" for "Σ₀", and failing that an escape."""
    assert isinstance(error, UnicodeEncodeError)
    sign = error.object[error.start]
    plain, words = unicodedata.normalize("NFKD", sign)[0], unicodedata.name(sign, "").split()
    if words[:1] == ["GREEK"] and words[-2] == "LETTER":
        plain = words[-1].title() if sign.isupper() else words[-1].lower()
    plain = {
        "≤": "<=",
        "≥": ">=",
        "√": "sqrt ",
        "⁻": "^-",
        "ᵀ": "^T",
        "⋆": "*",
        "∫": "integral ",
        "\u0302": "hat",
    }.get(sign, plain)
    return plain if plain.isascii() else ascii(sign)[1:-1], error.start + 1


codecs.register_error(SPELL, _spell)


@dataclass(frozen=True)
class Argument:
    """An argument that a message names, and perhaps the value that it advises.

    Attributes:
        name: As in Python, such as ``gyro_unit``.
        value: The advised value, as a user would type it; None if only the argument is named.
        key: The entry meant, if the argument is a mapping, such as ``time`` of ``columns``.
        of: What takes it: ``reader``, ``load``, or a class such as ``EqF``.
    """

    name: str
    value: str | None = None
    key: str | None = None
    of: str = "reader"

    @property
    def flag(self) -> str:
        """As on a command line: ``--rate``, ``--acc-unit g``, ``--acc-unit=-g``, ``--columns time=NAME``."""
        flag, value = "--" + self.name.replace("_", "-"), self.value or ""
        if self.key:
            return f'{flag} "{self.key}={value}"' if " " in value else f"{flag} {self.key}={value}"
        return f"{flag}{'=' if value.startswith('-') else ' '}{value}".rstrip()

    def __str__(self) -> str:
        if self.of == "reader":
            return self.flag
        return self.name if self.value is None else f"{self.of}(..., {self.name}={self.value})"


class Message(str):
    """The text of any error or warning, as in ``ValueError(Message(Argument("rate"), " must be positive"))``.

    A part is text, an ``Argument``, or another message or error. An f-string would keep only their text.

    Attributes:
        parts: Plain text and arguments, in order.
        fault: The argument at fault, if any: the one given, or that which opens this message or one within it.
    """

    parts: tuple[str | Argument, ...]
    fault: Argument | None

    def __new__(cls, *parts: object, fault: Argument | None = None) -> "Message":
        flat: list[str | Argument] = []
        if parts and isinstance(parts[0], Argument):
            fault = fault or parts[0]
        for part in parts:
            if isinstance(part, BaseException) and len(part.args) == 1 and isinstance(part.args[0], Message):
                part = part.args[0]
            if isinstance(part, Message):
                flat, fault = [*flat, *part.parts], fault or part.fault
            else:
                flat.append(part if isinstance(part, Argument) else str(part))
        message = super().__new__(cls, "".join(map(str, flat)))
        message.parts, message.fault = tuple(flat), fault
        return message

    def spelled(self, spell: Callable[[Argument], str]) -> str:
        """The text, with each argument as ``spell`` writes it."""
        return "".join(spell(part) if isinstance(part, Argument) else part for part in self.parts)
