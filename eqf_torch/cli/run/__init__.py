"""``eqf-run``: apply a filter to a recording."""

from .command import main

__all__ = ["main"]
