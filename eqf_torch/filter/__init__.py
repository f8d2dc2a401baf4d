"""The filter: the module, its gains, origins and integrators, and its file format."""

from .context_noise import ContextNoise
from .estimate import Belief, DivergenceError, Estimate
from .gain import Gain
from .integrators import Continuous, Sampled
from .layer import EqF
from .motion_noise import MotionNoise
from .noise import NoiseModel, SignalNoise, StepNoise
from .origin import FirstMeasurement, LearnedOrigin
from .robust import Cauchy, Huber
from .storage import load, save

__all__ = [
    "Belief",
    "Cauchy",
    "ContextNoise",
    "Continuous",
    "DivergenceError",
    "EqF",
    "Estimate",
    "FirstMeasurement",
    "Gain",
    "Huber",
    "LearnedOrigin",
    "MotionNoise",
    "NoiseModel",
    "Sampled",
    "SignalNoise",
    "StepNoise",
    "load",
    "save",
]
