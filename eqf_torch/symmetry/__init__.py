"""The paper's theory: systems with a symmetry, their charts, and what follows from them."""

from ..moved import moved
from .actions import act_on_field, left_action
from .charts import Chart, EuclideanChart, Frame, GroupChart, NormalChart
from .checks.check import check_system
from .discrete import DiscreteSystem
from .signals import FreshStart, Frontend, Sample, Sensor, Signature
from .system import System
from .theory.extension import velocity_extension
from .theory.lifted import error_dynamics, global_error, lifted_trajectory, lifted_velocity, origin_velocity
from .theory.observability import observability_gramian

__all__ = [
    "Chart",
    "DiscreteSystem",
    "EuclideanChart",
    "Frame",
    "FreshStart",
    "Frontend",
    "GroupChart",
    "NormalChart",
    "Sample",
    "Sensor",
    "Signature",
    "System",
    "act_on_field",
    "check_system",
    "error_dynamics",
    "global_error",
    "left_action",
    "lifted_trajectory",
    "lifted_velocity",
    "observability_gramian",
    "origin_velocity",
    "velocity_extension",
]

moved(__name__, {"report": "checks.report"})
moved(__name__, {name: f"theory.{name}" for name in ("extension", "lifted", "observability")})
