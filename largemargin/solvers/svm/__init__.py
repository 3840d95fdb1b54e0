"""Exact solvers for the hinge."""
