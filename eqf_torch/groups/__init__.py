"""Lie groups whose elements are plain tensors."""

from .base import LieGroup
from .euclidean import Euclidean
from .matrix import MatrixGroup
from .positive import Positive
from .power import Power
from .product import Product
from .rigid import SE2, SE3, SE23
from .so2 import SO2
from .so3 import SO3
from .sot3 import SOT3
from .tangent import Tangent

__all__ = [
    "SE2",
    "SE3",
    "SE23",
    "SO2",
    "SO3",
    "SOT3",
    "Euclidean",
    "LieGroup",
    "MatrixGroup",
    "Positive",
    "Power",
    "Product",
    "Tangent",
]
