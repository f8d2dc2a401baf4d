"""Warnings about a log from which no filter could get the orientation right."""

import math

import numpy as np
from numpy import ndarray

from ...recordings import MagnetometerCalibration
from ...recordings.magnetometer.calibration import UNEXPLAINED
from ...recordings.recording import warn

_NOTICEABLE = 5.0  # degrees of heading
_SETTLED, _WIDE = 15.0, math.radians(1.5)  # s from the start, and the deviation of the tilt
_LEAST_SHARE, _LEAST_SECONDS = 0.2, 5.0  # for which it must be that wide


def check_iron(calibration: MagnetometerCalibration) -> bool:
    """Whether the magnetometer can be used as it is, with a warning if not."""
    if calibration.heading_change > _NOTICEABLE:
        warn(
            "the magnetometer is not calibrated: iron that moves with it turns the compass by about "
            f"{calibration.heading_change:.0f} deg, which the deviations do not show; add --calibrate-mag"
        )
    elif calibration.refusal == UNEXPLAINED:
        warn(f"the heading may be far off, and --calibrate-mag would not help: {UNEXPLAINED}")
    else:
        return True
    return False


class TiltWatch:
    """Warns at the end of a run if the filter doubted its tilt for much of it."""

    def __init__(self, start: float) -> None:
        self._settled, self._end = start + _SETTLED, start
        self._samples = self._wide = 0
        self._sum = 0.0

    def add(self, times: ndarray, deviations: ndarray) -> None:
        settled = deviations[times > self._settled]
        wide = settled[settled > _WIDE]
        self._samples, self._wide = self._samples + len(settled), self._wide + len(wide)
        self._sum, self._end = self._sum + np.log(wide).sum(), times[-1]

    def check(self) -> None:
        share = self._wide / max(self._samples, 1)
        if share > _LEAST_SHARE and share * (self._end - self._settled) > _LEAST_SECONDS:
            warn(
                f"the tilt is uncertain by about {math.degrees(math.exp(self._sum / self._wide)):.1f} deg for "
                f"{share:.0%} of the log. An IMU alone cannot tell a vehicle's sustained acceleration from a tilt; "
                "if the log has GNSS fixes, `eqf-run navigation` can"
            )
