"""Solvers for losses that have curvature."""
