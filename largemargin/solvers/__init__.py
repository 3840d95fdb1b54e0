"""Batched solvers behind one function, `solve`. Arrays only."""

from largemargin.solvers.dispatch import SOLVERS, solve, uses_subgradients
from largemargin.solvers.problem import Problem, Solution

__all__ = ["SOLVERS", "Problem", "Solution", "solve", "uses_subgradients"]
