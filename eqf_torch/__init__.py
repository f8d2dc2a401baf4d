"""The Equivariant Filter as a PyTorch layer."""

from typing import TYPE_CHECKING, Any

from .export import export_c
from .filter import (
    Accuracy,
    Belief,
    Cauchy,
    ContextNoise,
    Continuous,
    Delay,
    DivergenceError,
    EqF,
    Estimate,
    FirstMeasurement,
    Gain,
    GainCorrection,
    Health,
    Huber,
    LearnedOrigin,
    Live,
    MotionNoise,
    NoiseModel,
    RecurrentNoise,
    Residual,
    Sampled,
    SignalNoise,
    StepNoise,
)
from .pipeline import Pipeline
from .scan import NotFusable
from .storage import load, save
from .symmetry import DiscreteSystem, Frontend, Sample, Sensor, System, check_system

if TYPE_CHECKING:
    from .fitting import fit

__version__ = "0.2.0"

__all__ = [
    "Accuracy",
    "Belief",
    "Cauchy",
    "ContextNoise",
    "Continuous",
    "Delay",
    "DiscreteSystem",
    "DivergenceError",
    "EqF",
    "Estimate",
    "FirstMeasurement",
    "Frontend",
    "Gain",
    "GainCorrection",
    "Health",
    "Huber",
    "LearnedOrigin",
    "Live",
    "MotionNoise",
    "NoiseModel",
    "NotFusable",
    "Pipeline",
    "RecurrentNoise",
    "Residual",
    "Sample",
    "Sampled",
    "Sensor",
    "SignalNoise",
    "StepNoise",
    "System",
    "check_system",
    "export_c",
    "fit",
    "load",
    "save",
]


def __getattr__(name: str) -> Any:
    """`fit` needs the readers, which are slow to import."""
    if name != "fit":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from .fitting import fit

    return fit
