"""The units, axes, signs and clock of a log with fixes, by the likelihood of a filter that reads it so."""

from .choice import advice

__all__ = ["advice"]
