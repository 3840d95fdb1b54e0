"""A task in the form that the solvers take, and that is quickest to solve."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from largemargin.fitting.priors.learning import VarianceLearner
from largemargin.fitting.task import Task
from largemargin.losses import Loss
from largemargin.runtime.arrays import Matrix, Vector
from largemargin.runtime.spans import row_span
from largemargin.solvers.dispatch import solve
from largemargin.solvers.problem import Problem
from largemargin.solvers.sparse.empty_fit import best_intercepts, lambda_max

# Identical rows are merged if that leaves no more than this share of them.
_WORTH_MERGING = 0.9
# The penalty that stands for none, and a λ_max that stands for 0.
_NEGLIGIBLE = 1e-12


class DuplicateRows(NamedTuple):
    """Identical rows, which a solver can treat as one row of their summed weight."""

    first_rows: Vector
    # Sums the weights of each set, rescaled so that their mean stays the same.
    adder: csr_array

    def merge(self, weights: Matrix) -> Matrix:
        return np.ascontiguousarray((self.adder @ weights.T).T)


class Span(NamedTuple):
    """Problems in the span of the rows, with matrices that take slopes in and back."""

    problems: "Problems"
    into: Matrix
    back: Matrix


@dataclass(eq=False)
class Problems:
    task: Task
    by_boundary: list[Problem]
    duplicates: DuplicateRows | None
    # The problems measure their rows from this point.
    origin: Vector
    # Learned on first use, by a `Fitter`.
    variances: VarianceLearner | None = None

    @classmethod
    def of(cls, task: Task) -> "Problems":
        duplicates, origin = _duplicate_rows(task), _origin(task.x)
        rows = duplicates.first_rows if duplicates else slice(None)
        by_boundary = [
            Problem.from_rows(task.x[rows], task.codes[rows] == code, origin)
            for code in task.boundary_classes
        ]
        return cls(task, by_boundary, duplicates, origin)

    @property
    def main_effects(self) -> "Problems":
        """Without the product columns. No row is copied."""
        return self if self.task.pairs is None else self._without_products

    @cached_property
    def _without_products(self) -> "Problems":
        task = self.task.main_effects
        n_columns = task.x.shape[1]
        problems = [Problem(p.columns[: 1 + n_columns]) for p in self.by_boundary]
        return Problems(task, problems, self.duplicates, self.origin[:n_columns])

    def merged(self, weights: Matrix) -> Matrix:
        """Weights of the task's rows, as weights of the problems' rows."""
        return self.duplicates.merge(weights) if self.duplicates else weights

    def lambda_max(self, loss: Loss, solver: str) -> float:
        """The smallest lasso penalty at which every penalised coefficient is zero."""
        weights, factors = (
            self.merged(self.task.weights[None]),
            self.task.penalty_factors,
        )
        # Put the free columns first, and scale the others to a penalty factor of 1.
        order = np.argsort(factors > 0, kind="stable")
        scale = np.r_[1.0, 1 / np.where(factors > 0, factors, 1.0)[order]]
        n_free, largest = 1 + (factors == 0).sum(), 0.0
        for problem in self.by_boundary:
            scaled = Problem(problem.columns[np.r_[0, order + 1]] * scale[:, None])
            free = Problem(scaled.columns[:n_free])
            theta = best_intercepts(free, loss, weights)
            if n_free > 1:
                no_penalty = np.array([_NEGLIGIBLE])
                theta = solve(free, loss, weights, no_penalty, None, solver).theta[0, 0]
            margins = free.margins(theta)
            largest = max(
                largest, lambda_max(scaled, loss, weights[0], margins, n_free)
            )
        # A little more keeps rounding, or the solver's error, from letting a column in.
        largest = largest / weights.size * (1 + (1e-6 if n_free == 1 else 1e-3))
        return largest if largest > _NEGLIGIBLE else 1.0

    def in_span(self, factors: Vector) -> Span:
        """A ridge with these penalty factors, as a plain one in the span of the rows.

        Unpenalised columns stay as they are, and come first.
        """
        x, root = self.task.x, np.sqrt(factors)[:, None]
        inverse_root = np.divide(1, root, out=np.zeros_like(root), where=root > 0)
        axes = row_span(x * inverse_root.T)
        free = np.arange(len(factors))[:, None] == np.flatnonzero(factors == 0)
        back = np.hstack([free, inverse_root * axes])
        plain = 1.0 * (np.arange(back.shape[1]) >= free.shape[1])
        task = replace(self.task, x=x @ back, penalty_factors=plain, pairs=None)
        return Span(Problems.of(task), np.hstack([free, root * axes]), back.T)

    @cached_property
    def in_shared_span(self) -> Span:
        return self.in_span(self.task.penalty_factors)


def _duplicate_rows(task: Task) -> DuplicateRows | None:
    """The sets of identical rows, if merging them would save much work."""
    # One number for each row, which equal rows share, brings them together.
    marks = task.x @ np.cos(np.arange(task.x.shape[1])) + task.codes
    if len(np.unique(marks)) > _WORTH_MERGING * task.n_rows:
        return None
    order = np.argsort(marks, kind="stable")
    x, codes = task.x[order], task.codes[order]
    differs = (x[1:] != x[:-1]).any(axis=1) | (codes[1:] != codes[:-1])
    starts = np.flatnonzero(np.r_[True, differs, True])
    shares = np.full(task.n_rows, (len(starts) - 1) / task.n_rows)
    return DuplicateRows(order[starts[:-1]], csr_array((shares, order, starts)))


def _origin(x: Matrix) -> Vector:
    """A shift that turns mostly constant columns, such as dummies, into zeros.

    The intercept is free, so solving there changes nothing but the speed.
    """
    rows = x[:: len(x) // 1000 + 1]
    middle = np.sort(rows, axis=0)[len(rows) // 2]
    return np.where((rows == middle).mean(axis=0) > 0.5, middle, 0.0)
