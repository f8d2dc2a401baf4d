"""The filter that the preset `attitude` was in the second release. `attitude.pt` holds its learned numbers."""

from .adaptive import AdaptiveAttitude, AdaptiveImuFrontend

__all__ = ["AdaptiveAttitude", "AdaptiveImuFrontend"]
