"""Calibrating a magnetometer from a log."""
