"""The Equivariant Filter as a PyTorch layer."""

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
    Huber,
    LearnedOrigin,
    Live,
    MotionNoise,
    NoiseModel,
    Sampled,
    SignalNoise,
    StepNoise,
)
from .scan import NotFusable
from .storage import load, save
from .symmetry import Frontend, Sample, Sensor, System, check_system

__version__ = "0.1.0"

__all__ = [
    "Accuracy",
    "Belief",
    "Cauchy",
    "ContextNoise",
    "Continuous",
    "Delay",
    "DivergenceError",
    "EqF",
    "Estimate",
    "FirstMeasurement",
    "Frontend",
    "Gain",
    "Huber",
    "LearnedOrigin",
    "Live",
    "MotionNoise",
    "NoiseModel",
    "NotFusable",
    "Sample",
    "Sampled",
    "Sensor",
    "SignalNoise",
    "StepNoise",
    "System",
    "check_system",
    "export_c",
    "load",
    "save",
]
