"""Recordings from a robot that is calibrated a little differently, so that a filter does not learn one robot."""

import math
import random
from collections.abc import Sequence
from dataclasses import replace

from ..recording import Recording


def miscalibrate(recording: Recording, draw: random.Random, spread: Sequence[float]) -> Recording:
    """Each input times a random factor, for ``RecordingData(augment=...)``.

    ``spread`` gives, for each input, the standard deviation of its factor's logarithm.
    """
    size = recording.inputs.shape[-1]
    if len(spread) != size or not all(0 <= level < math.inf for level in spread):
        raise ValueError(f"spread is {spread}; give {size} numbers, one for each input, each zero or more")
    factors = recording.inputs.new_tensor([draw.lognormvariate(0, level) for level in spread])
    return replace(recording, inputs=recording.inputs * factors)
