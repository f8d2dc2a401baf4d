"""The feature tracker. Only this folder imports OpenCV, and a change to it makes cached tracks stale."""

from .flow import Tracker
from .pixels import DamagedImageError, grey

__all__ = ["DamagedImageError", "Tracker", "grey"]
