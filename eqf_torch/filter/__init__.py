"""The filter: the module, its step, and the parts that it is put together from."""

from importlib import import_module
from typing import Any

from ..moved import moved
from .belief import Belief, DivergenceError
from .estimate import Estimate
from .health.monitor import Health
from .layer import EqF
from .learned.gain_correction import GainCorrection
from .learned.recurrent_noise import RecurrentNoise
from .learned.residual import Residual
from .live import Live
from .parts.accuracy import Accuracy
from .parts.context_noise import ContextNoise
from .parts.delay import Delay
from .parts.gain import Gain
from .parts.integrators import Continuous, Sampled
from .parts.motion_noise import MotionNoise
from .parts.noise import NoiseModel, SignalNoise, StepNoise
from .parts.origin import FirstMeasurement, LearnedOrigin
from .parts.robust import Cauchy, Huber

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
    "Gain",
    "GainCorrection",
    "Health",
    "Huber",
    "LearnedOrigin",
    "Live",
    "MotionNoise",
    "NoiseModel",
    "RecurrentNoise",
    "Residual",
    "Sampled",
    "SignalNoise",
    "StepNoise",
    "load",
    "save",
]

moved(__name__, {name: f"parts.{name}" for name in ("gain", "origin", "robust", "integrators")})
moved(__name__, {name: f"parts.{name}" for name in ("noise", "context_noise", "motion_noise")})
moved("eqf_torch", {"filter.storage": "storage"})


def __getattr__(name: str) -> Any:
    if name in ("load", "save"):  # they could once be imported from here too
        return getattr(import_module("eqf_torch"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
