"""Fits on folds and under random weights, for selections and averages alike."""
