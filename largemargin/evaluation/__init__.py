"""Calibration, measures and thresholds. Arrays only."""
