"""Cameras: their calibration, and the tracks of their features, from files or from images."""
