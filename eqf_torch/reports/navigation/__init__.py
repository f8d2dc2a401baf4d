"""The columns, files, plot and score of a track."""

from .reporter import NavigationReporter

__all__ = ["NavigationReporter"]
