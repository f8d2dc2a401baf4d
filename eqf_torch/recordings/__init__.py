"""Simulators and file readers, all giving one Recording type."""

from .asl import read_asl
from .bearings import simulate_bearings
from .broad import read_broad
from .mrclam import find_mrclam, read_mrclam
from .recording import Recording, RecordingError, RecordingWarning
from .starry_night import read_starry_night

__all__ = [
    "Recording",
    "RecordingError",
    "RecordingWarning",
    "find_mrclam",
    "read_asl",
    "read_broad",
    "read_mrclam",
    "read_starry_night",
    "simulate_bearings",
]
