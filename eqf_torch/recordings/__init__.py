"""Simulators and file readers, all giving one Recording type."""

from .any_system import simulate_system
from .asl import read_asl
from .bearings import simulate_bearings
from .broad import read_broad
from .csv_reader import read_csv
from .csv_writer import write_csv
from .directions import simulate_directions
from .formats import find_recordings, read_recording
from .imu import simulate_imu
from .imu_variants import ImuVariants, average_imu
from .landmarks import simulate_landmarks
from .miscalibrate import miscalibrate
from .mrclam import find_mrclam, read_mrclam
from .recording import Recording, RecordingError, RecordingWarning
from .starry_night import read_starry_night

__all__ = [
    "ImuVariants",
    "Recording",
    "RecordingError",
    "RecordingWarning",
    "average_imu",
    "find_mrclam",
    "find_recordings",
    "miscalibrate",
    "read_asl",
    "read_broad",
    "read_csv",
    "read_mrclam",
    "read_recording",
    "read_starry_night",
    "simulate_bearings",
    "simulate_directions",
    "simulate_imu",
    "simulate_landmarks",
    "simulate_system",
    "write_csv",
]
