"""Simulators and file readers, all giving one Recording type."""

from ..moved import moved
from .augmenters.imu import ImuVariants, average_imu
from .augmenters.inputs import miscalibrate
from .augmenters.journeys import mixed_journeys
from .augmenters.vehicle import VariantsByName, VehicleVariants
from .composed import from_arrays, read_log
from .magnetometer.calibration import MagnetometerCalibration, calibrate_magnetometer
from .navigation import navigation_signals, thin_journey
from .readers.csv.reader import read_csv
from .readers.datasets.asl import read_asl
from .readers.datasets.broad import read_broad
from .readers.datasets.mrclam import find_mrclam, read_mrclam
from .readers.datasets.starry_night import read_starry_night
from .readers.formats import find_recordings, read_recording
from .recording import Recording, RecordingError, RecordingWarning
from .simulators.any_system import simulate_system
from .simulators.bearings import simulate_bearings
from .simulators.composed import simulate_model
from .simulators.directions import simulate_directions
from .simulators.images import render_images, write_asl
from .simulators.imu import simulate_imu
from .simulators.journeys import simulate_journeys
from .simulators.landmarks import simulate_landmarks
from .simulators.tracks import simulate_tracks
from .simulators.visual import simulate_visual
from .vision.calibration import Calibration
from .vision.reader import read_calibration, read_visual
from .vision.rows import visual_signals
from .vision.start import first_estimate
from .vision.tracks import Tracks, camera_readings
from .writer import write_csv

moved(__name__, {"imu_variants": "augmenters.imu"})

__all__ = [
    "Calibration",
    "ImuVariants",
    "MagnetometerCalibration",
    "Recording",
    "RecordingError",
    "RecordingWarning",
    "Tracks",
    "VariantsByName",
    "VehicleVariants",
    "average_imu",
    "calibrate_magnetometer",
    "camera_readings",
    "find_mrclam",
    "find_recordings",
    "first_estimate",
    "from_arrays",
    "miscalibrate",
    "mixed_journeys",
    "navigation_signals",
    "read_asl",
    "read_broad",
    "read_calibration",
    "read_csv",
    "read_log",
    "read_mrclam",
    "read_recording",
    "read_starry_night",
    "read_visual",
    "render_images",
    "simulate_bearings",
    "simulate_directions",
    "simulate_imu",
    "simulate_journeys",
    "simulate_landmarks",
    "simulate_model",
    "simulate_system",
    "simulate_tracks",
    "simulate_visual",
    "thin_journey",
    "visual_signals",
    "write_asl",
    "write_csv",
]
