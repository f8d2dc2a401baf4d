"""The WGS-84 Earth, and places on it in a form that keeps micrometres in float32.

A place is five numbers: latitude and longitude in degrees, the height above the ellipsoid, and a fine part of
each angle that is added to it. Functions take any leading axes.
"""

import math

import torch
from pymap3d import Ellipsoid
from torch import Tensor

from ..groups.base import Abelian

_WGS84 = Ellipsoid.from_name("wgs84")
RADIUS, _FLATNESS = _WGS84.semimajor_axis, _WGS84.eccentricity**2
_DEGREE = math.pi / 180
EQUATORIAL_DEGREE = RADIUS * _DEGREE
"""In metres. It is the unit of a place's first two coordinates, which `stretch` turns into true metres."""
EARTH_RATE = 7.292115e-5  # rad/s
_EQUATORIAL_GRAVITY, _SOMIGLIANA, _FREE_AIR = 9.7803253359, 0.00193185265241, 3.086e-6
_CELL = 2.0**-10  # degrees, about 100 m; float32 holds every multiple of it up to 180 exactly
_NEAREST_POLE = 1e-4  # the least cosine of a latitude


def _wrapped(longitude: Tensor) -> Tensor:
    return longitude - 360 * (longitude / 360).round()


class Places(Abelian):
    """Latitude, longitude and height under addition. The algebra holds east, north and up."""

    dim, size = 3, 5

    def identity(self, dtype: torch.dtype | None = None, device: torch.device | None = None) -> Tensor:
        return torch.zeros(self.size, dtype=dtype, device=device)

    def compose(self, left: Tensor, right: Tensor) -> Tensor:
        return left + right

    def inverse(self, element: Tensor) -> Tensor:
        return -element

    def exp(self, vector: Tensor) -> Tensor:
        east, north, up = vector.split(1, -1)
        zero = torch.zeros_like(up)
        return torch.cat([zero, zero, up, north / EQUATORIAL_DEGREE, east / EQUATORIAL_DEGREE], -1)

    def log(self, element: Tensor) -> Tensor:
        latitude, longitude, up, fine_latitude, fine_longitude = element.unbind(-1)
        east, north = _wrapped(longitude) + fine_longitude, latitude + fine_latitude
        return torch.stack([east * EQUATORIAL_DEGREE, north * EQUATORIAL_DEGREE, up], -1)

    def project(self, element: Tensor) -> Tensor:
        """The same place with whole cells in the coarse part, and less than one in the fine part."""
        coarse, up, fine = element.split([2, 1, 2], -1)
        cells = ((coarse + fine) / _CELL).round() * _CELL
        return torch.cat([cells[..., :1], _wrapped(cells[..., 1:]), up, (coarse - cells) + fine], -1)


PLACES = Places()


def geodetic(place: Tensor) -> Tensor:
    """Latitude, longitude and height, in float64."""
    latitude, longitude, up, fine_latitude, fine_longitude = place.double().unbind(-1)
    return torch.stack([latitude + fine_latitude, _wrapped(longitude + fine_longitude), up], -1)


def _latitude(place: Tensor) -> tuple[Tensor, Tensor]:
    angle = place[..., 0].detach() * _DEGREE
    return angle.sin(), angle.cos().clamp(min=_NEAREST_POLE)


def stretch(place: Tensor) -> Tensor:
    """The metres east, north and up in one unit of each coordinate here, from the radii of curvature."""
    (sin, cos), height = _latitude(place), place[..., 2].detach() / RADIUS
    across = (1 - _FLATNESS * sin.square()).rsqrt()
    return torch.stack(
        [(across + height) * cos, (1 - _FLATNESS) * across**3 + height, torch.ones_like(sin)], -1
    )


def offset(place: Tensor, start: Tensor) -> Tensor:
    """The metres east, north and up from `start` to a place near it."""
    return PLACES.log(place - start) * stretch(place)


def moved(place: Tensor, metres: Tensor) -> Tensor:
    return place + PLACES.exp(metres / stretch(place))


def spin(place: Tensor) -> Tensor:
    """The Earth's rotation in east-north-up, in rad/s."""
    sin, cos = _latitude(place)
    return EARTH_RATE * torch.stack([torch.zeros_like(sin), cos, sin], -1)


def gravity(place: Tensor) -> Tensor:
    """The strength of normal gravity, by Somigliana's formula."""
    square = _latitude(place)[0].square()
    surface = _EQUATORIAL_GRAVITY * (1 + _SOMIGLIANA * square) * (1 - _FLATNESS * square).rsqrt()
    return surface - _FREE_AIR * place[..., 2].detach()


def frame_motion(place: Tensor, velocity: Tensor) -> tuple[Tensor, Tensor]:
    """How fast east-north-up turns for a body here, and how a free body accelerates in it."""
    (sin, cos), (east, north, _) = _latitude(place), (velocity / RADIUS).unbind(-1)
    turn = (own := spin(place)) + torch.stack([-north, east, east * sin / cos], -1)
    weight = torch.nn.functional.pad(gravity(place)[..., None], (2, 0))
    return turn, -weight - torch.linalg.cross(turn + own, velocity)
