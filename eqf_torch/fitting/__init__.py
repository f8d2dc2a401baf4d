"""Fitting a filter to logs, with no ground truth."""

from .calibration import Entry, Fit
from .fitter import fit

__all__ = ["Entry", "Fit", "fit"]
