"""Inertial navigation with GNSS."""

from .anything import Navigation, NavigationFrontend
from .car import Car, CarFrontend

__all__ = ["Car", "CarFrontend", "Navigation", "NavigationFrontend"]
