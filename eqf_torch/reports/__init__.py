"""What the commands write, draw and score for a system, which names its own in `System.reporter`."""

import pkgutil

from ..symmetry import System
from .panels import Curve, Panels
from .reporter import Reporter, Table
from .state import StateReporter

__all__ = ["Curve", "Panels", "Reporter", "StateReporter", "Table"]


def reporter_of(system: System | type[System]) -> type[Reporter]:
    """The class that a system names. It may be text, so that a system need not import what reports on it."""
    named = system.reporter or StateReporter
    try:
        kind = pkgutil.resolve_name(named) if isinstance(named, str) else named
    except (ImportError, AttributeError, ValueError) as error:
        raise ValueError(f"the system's reporter is {named!r}, which cannot be imported: {error}") from error
    if not (isinstance(kind, type) and issubclass(kind, Reporter)):
        raise ValueError(f"the system's reporter is {named!r}; it must be a subclass of Reporter")
    return kind
