"""The columns, plot, score and warnings of an orientation."""

from .reporter import AttitudeReporter

__all__ = ["AttitudeReporter"]
