"""Systems that are ready to filter."""

from ..legacy.navigation import Car, CarFrontend, Navigation, NavigationFrontend
from ..moved import moved
from .attitude import (
    AdaptiveAttitude,
    AdaptiveImuFrontend,
    Attitude,
    CarrierAttitude,
    CarrierImuFrontend,
    ImuFrontend,
    attitude_errors,
    attitude_score,
)
from .bearing2d import Bearing2D
from .bearing3d import Bearing3D
from .differential_drive import DifferentialDrive
from .direction import Direction
from .flat import Flat
from .joint import Joint
from .linear import Linear
from .lorenz import Lorenz
from .odometry import Odometry
from .persistence import excitation

moved(__name__, {"attitude_frontend": "attitude.frontend", "navigation.earth": "earth"})
_FROZEN = "alignment anything car frontend gaps inertial motion receiver signals start trust"
moved(
    "eqf_torch",
    {
        f"systems.navigation{end}": f"legacy.navigation{end}"
        for end in ("", *(f".{x}" for x in _FROZEN.split()))
    }
    | dict.fromkeys(("reports.navigation", "reports.navigation.reporter"), "legacy.navigation.reporter"),
)

__all__ = [
    "AdaptiveAttitude",
    "AdaptiveImuFrontend",
    "Attitude",
    "Bearing2D",
    "Bearing3D",
    "Car",
    "CarFrontend",
    "CarrierAttitude",
    "CarrierImuFrontend",
    "DifferentialDrive",
    "Direction",
    "Flat",
    "ImuFrontend",
    "Joint",
    "Linear",
    "Lorenz",
    "Navigation",
    "NavigationFrontend",
    "Odometry",
    "attitude_errors",
    "attitude_score",
    "excitation",
]
