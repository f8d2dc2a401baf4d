"""The paper's theory: systems with a symmetry, their charts, and what follows from them."""

from .charts import Chart, EuclideanChart, Frame, GroupChart, NormalChart
from .signals import Frontend, Sample, Sensor, Signature
from .system import System

__all__ = [
    "Chart",
    "EuclideanChart",
    "Frame",
    "Frontend",
    "GroupChart",
    "NormalChart",
    "Sample",
    "Sensor",
    "Signature",
    "System",
]
