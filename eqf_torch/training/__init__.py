"""Learning a filter from recordings, with Lightning."""

from ..recordings.outages import Outages
from .attitude import AttitudeCoverage, AttitudeData, AttitudeLoss, AttitudeMetric
from .batch import Batch
from .best import KeepBest
from .data import RecordingData
from .losses import InnovationNLL, Loss, StateError, TruthNLL, WeightedSum
from .metrics import ErrorMetric, Metric, evaluate
from .module import FilterTraining
from .navigation import RelativeError, RelativeTranslation
from .outages import Drift, OutageError
from .results.curvature import standard_errors
from .split import Split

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
    "OutageError",
    "Outages",
    "RecordingData",
    "RelativeError",
    "RelativeTranslation",
    "Split",
    "StateError",
    "TruthNLL",
    "WeightedSum",
    "evaluate",
    "standard_errors",
]
