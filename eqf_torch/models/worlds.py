"""Where a robot is: in a local frame, or on the WGS-84 Earth. A place is a point of either.

Methods take any leading axes.
"""

from collections.abc import Sequence

import torch
from torch import Tensor

from ..groups import Euclidean, LieGroup
from ..systems import earth

STANDARD_GRAVITY = 9.80665


class Local:
    """Metres along fixed axes, with z up."""

    is_flat = True
    group: LieGroup = Euclidean(3)
    names: tuple[str, ...] = ("x (m)", "y (m)", "z (m)")
    axes: tuple[int, ...] = (0, 1, 2)
    """The axis that each number of a place lies along."""

    def position(self, place: Tensor) -> Tensor:
        return place

    def place(self, position: Tensor) -> Tensor:
        return position

    def stretch(self, place: Tensor) -> Tensor:
        """The metres in one unit of each coordinate here."""
        return torch.ones_like(place)

    def moved(self, place: Tensor, metres: Tensor) -> Tensor:
        return place + self.group.exp(metres / self.stretch(place))

    def offset(self, place: Tensor, start: Tensor) -> Tensor:
        """The metres from `start` to a place near it."""
        return self.group.log(place - start) * self.stretch(start)

    def frame_motion(self, place: Tensor, velocity: Tensor) -> tuple[Tensor, Tensor]:
        """How fast the axes turn for a body here, and how a free body accelerates in them."""
        return torch.zeros_like(velocity), velocity.new_tensor([0, 0, -STANDARD_GRAVITY])


class Earth(Local):
    """Latitude and longitude in two floats each, and the height. The axes are east, north and up at the robot.

    Args:
        datum: the latitude, longitude and height from which `position` counts. Without one only its third
            number, the height above the ellipsoid, has a meaning.
    """

    is_flat = False
    group = earth.PLACES
    names = ("lat (deg)", "lon (deg)", "alt (m)", "lat_fine (deg)", "lon_fine (deg)")
    axes = (1, 0, 2, 1, 0)

    def __init__(self, datum: Sequence[float] | None = None) -> None:
        self.has_datum, (latitude, longitude, height) = datum is not None, datum or (0.0, 0.0, 0.0)
        split = self.group.project(torch.tensor([latitude, longitude, height, 0, 0], dtype=torch.float64))
        self._datum = split.tolist()

    def position(self, place: Tensor) -> Tensor:
        along = self.offset(place, place.new_tensor(self._datum))
        return along + self._curvature(along)

    def place(self, position: Tensor) -> Tensor:
        return self.moved(position.new_tensor(self._datum), position - self._curvature(position))

    def _curvature(self, along: Tensor) -> Tensor:
        """From distances along the meridian and the parallel to the tangent plane; good to 1 cm within 5 km."""
        east, north, up = along.unbind(-1)
        slope = along.new_tensor(self._datum[0]).deg2rad().tan()
        bends = east * (up - north * slope), north * up + east.square() * slope / 2, -(east**2 + north**2) / 2
        return torch.stack(bends, -1) * (self.has_datum / earth.RADIUS)

    def stretch(self, place: Tensor) -> Tensor:
        return earth.stretch(place)

    def frame_motion(self, place: Tensor, velocity: Tensor) -> tuple[Tensor, Tensor]:
        return earth.frame_motion(place, velocity)
