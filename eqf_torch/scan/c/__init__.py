"""The second back end: a traced function as C99 that needs only `math.h`."""

from .text import comment, comment_lines, identifiers, literal, rows_of
from .unit import LABEL, Routine, Unit

__all__ = ["LABEL", "Routine", "Unit", "comment", "comment_lines", "identifiers", "literal", "rows_of"]
