"""Any field of any log: the topics, fields and columns that a model file or ``--columns`` names."""

from .generic import names_fields, read_fields
from .reader import read_sources
from .source import Source

__all__ = ["Source", "names_fields", "read_fields", "read_sources"]
