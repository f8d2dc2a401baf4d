"""How far to believe the accuracy that a sensor reports with each sample."""

from .gain import Scaled


class Accuracy(Scaled):
    """A learned factor on the standard deviations that a call gives as `accuracy=`. Receivers tend to flatter.

    Args:
        scale: the first value of the factor.
        learn: whether an optimiser may change it.
    """
