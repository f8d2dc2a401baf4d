"""Whether the gyroscope and the accelerometer agree on the turning, which catches wrong axes, ranges and rates.

Seen from a frame that the gyroscope holds still, gravity should stay where it is.
Each check gives a complaint, or None. A flag is advised only if the log passes the same check with it.
"""

from collections.abc import Sequence

import numpy as np

from ...errors import Argument, Message
from ..streams import Stream
from ..tables.columns import column
from .motion import AXES, Motion

_FACTORS = (1 / 8, 1 / 4, 1 / 2, 2, 4, 8)  # the ranges of a gyroscope double, and so do its usual rates
MOST_READINGS = 4  # with more, the log does not turn enough to tell them apart


def either(flags: Sequence[object]) -> Message:
    """The readings that pass, as ``A, or B``."""
    return Message(flags[0], *(Message(", or ", flag) for flag in flags[1:]))


def doubt_gyroscope(motion: Motion, gyro: Stream, size: float) -> Message | None:
    """Hard acceleration moves gravity too, so only a reading that does far better counts as evidence."""
    if not motion.long_enough or (found := motion.wander(size)) < 0.12:
        return None
    if not np.ptp(gyro.values, axis=0).any():
        return Message("the gyroscope never changes, though gravity turns; check its columns")
    by_axes = sorted((motion.wander(size, axes), axes) for axes in AXES)
    scaled, factor = min((motion.wander(size * factor), factor) for factor in _FACTORS)
    least = min(by_axes[0][0], scaled)
    # A sensor that stays upright fits any reading that hardly turns, so no turning at all is a rival too.
    if found < 2.5 * least or motion.wander(0) < max(1.5 * least, 0.05):
        return None
    complaint = "the gyroscope does not turn as gravity does, and fits far better with "
    if scaled == least:
        unit = Message(Argument("gyro_unit"), f" ({size * factor:.4g} fits)")
        advice = "check ", unit, ", and ", Argument("rate"), " or ", Argument("time_unit")
        return Message(complaint, f"it multiplied by {factor:g}; ", *advice)
    fitting = [axes for wander, axes in by_axes[:MOST_READINGS] if wander < 1.15 * least]
    names = ", ".join("-" * (sign < 0) + "xyz"[k] for k, sign in zip(*fitting[0], strict=True))
    flags = either([column("gyro", ",".join(gyro.labels(*axes))) for axes in fitting])
    return Message(
        complaint, f"its axes read as {names}; the sensors must share right-handed axes, so pass ", flags
    )
