"""Learning a filter from recordings, with Lightning."""

from ..moved import moved
from ..recordings.outages import Outages
from .applications.attitude import AttitudeCoverage, AttitudeData, AttitudeLoss, AttitudeMetric
from .applications.navigation import RelativeError, RelativeTranslation
from .applications.visual import TrajectoryError, visual_runs
from .batch import Batch
from .callbacks.best import KeepBest
from .data import RecordingData
from .losses import InnovationNLL, Loss, StateError, TruthNLL, WeightedSum
from .metrics import ErrorMetric, Metric, evaluate
from .module import FilterTraining
from .networks import Networks, TargetLoss, TargetMetric
from .outages import Drift, OutageError
from .results.curvature import standard_errors
from .split import Split

moved(__name__, {name: f"callbacks.{name}" for name in ("best", "checkpoints", "progress")})
moved(__name__, {name: f"applications.{name}" for name in ("attitude", "navigation", "visual")})

__all__ = [
    "AttitudeCoverage",
    "AttitudeData",
    "AttitudeLoss",
    "AttitudeMetric",
    "Batch",
    "Drift",
    "ErrorMetric",
    "FilterTraining",
    "InnovationNLL",
    "KeepBest",
    "Loss",
    "Metric",
    "Networks",
    "OutageError",
    "Outages",
    "RecordingData",
    "RelativeError",
    "RelativeTranslation",
    "Split",
    "StateError",
    "TargetLoss",
    "TargetMetric",
    "TrajectoryError",
    "TruthNLL",
    "WeightedSum",
    "evaluate",
    "standard_errors",
    "visual_runs",
]
