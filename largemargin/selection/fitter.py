"""A task as the solvers take it, and one loss bound to it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from largemargin.losses import Loss
from largemargin.runtime.arrays import Array, Matrix, Vector
from largemargin.runtime.spans import row_span, with_slopes
from largemargin.selection.task import Task
from largemargin.solvers.dispatch import solve
from largemargin.solvers.empty_fit import least_emptying_lasso
from largemargin.solvers.problem import Problem, Solution

# No column of a focused fit gets more than 50 times the penalty of a typical one.
_LEAST_STRENGTH = 0.02


class Twins(NamedTuple):
    """Identical rows, which a solver can treat as one row of their summed weight."""

    first_rows: Vector
    # Sums the weights of each set, rescaled so that their mean stays the same.
    adder: csr_array

    def merge(self, weights: Matrix) -> Matrix:
        return np.ascontiguousarray((self.adder @ weights.T).T)


@dataclass(frozen=True, eq=False)
class Problems:
    """A problem for each boundary, in a form that is quicker to solve."""

    task: Task
    each: list[Problem]
    twins: Twins | None
    origin: Vector

    @classmethod
    def of(cls, task: Task) -> "Problems":
        twins, origin = _twins(task), _origin(task.x)
        rows = twins.first_rows if twins else slice(None)
        each = [
            Problem.from_rows(task.x[rows], task.codes[rows] == code, origin)
            for code in task.boundary_classes
        ]
        return cls(task, each, twins, origin)

    def emptying_penalty(self, loss: Loss) -> float:
        """The least lasso penalty that leaves no column in any boundary."""
        weights = self.task.weights[None]
        cost = (self.twins.merge(weights) if self.twins else weights)[0]
        top = max(least_emptying_lasso(each, loss, cost) for each in self.each) / len(
            cost
        )
        # A little more keeps rounding from letting a column in.
        return top * (1 + 1e-6) if top > 1e-12 else 1.0

    @cached_property
    def in_span(self) -> tuple["Problems", Matrix]:
        """For a ridge on more columns than rows: the problems in the rows' own span."""
        span = row_span(self.task.x)
        return Problems.of(replace(self.task, x=self.task.x @ span)), span

    @cached_property
    def closeness(self) -> Vector:
        """Mallows's weights, which fall with the squared distance from the centre."""
        x = self.task.x - self.task.x.mean(axis=0)
        distance = np.einsum("ij,ij->i", x, x)
        usual = np.median(distance[distance > 0])
        weights = usual / np.maximum(distance, usual)
        return weights / weights.mean()


def _twins(task: Task) -> Twins | None:
    """The sets of identical rows, if merging them would save much work."""
    marks = task.x @ np.cos(np.arange(task.x.shape[1])) + task.codes
    if len(np.unique(marks)) > 0.9 * task.n_rows:
        return None
    order = np.argsort(marks, kind="stable")
    x, codes = task.x[order], task.codes[order]
    differs = (x[1:] != x[:-1]).any(axis=1) | (codes[1:] != codes[:-1])
    starts = np.flatnonzero(np.r_[True, differs, True])
    shares = np.full(task.n_rows, (len(starts) - 1) / task.n_rows)
    return Twins(order[starts[:-1]], csr_array((shares, order, starts)))


def _origin(x: Matrix) -> Vector:
    """A shift that turns mostly constant columns, such as dummies, into zeros.

    The intercept is free, so solving there changes nothing but the speed.
    """
    rows = x[:: len(x) // 1000 + 1]
    middle = np.sort(rows, axis=0)[len(rows) // 2]
    return np.where((rows == middle).mean(axis=0) > 0.5, middle, 0.0)


def _with_origin(theta: Array, origin: Vector) -> Array:
    """The same boundaries, for rows measured from `origin`."""
    moved = theta.copy()
    moved[..., 0] += theta[..., 1:] @ origin
    return moved


class Family(NamedTuple):
    """All that defines a fit but its penalty and its rows' weights."""

    loss: Loss
    l1_ratio: float = 0.0
    # Whether outlying rows count less, and weak columns are penalised more.
    focused: bool = False

    @property
    def label(self) -> str:
        return "focused " * self.focused + self.loss.label


class Fitter:
    """Fits one family to a task under any weights, and counts the fits that fail."""

    def __init__(self, problems: Problems, family: Family, solver: str) -> None:
        self.task, self.family, self.solver = problems.task, family, solver
        self._problems = problems
        self.n_fits = self.n_failed = 0

    def fit(self, weights: Matrix, penalties: Vector, anchors: Array | None) -> Array:
        """Coefficients of shape (penalties, weight rows, boundaries, 1 + d)."""
        n_rows, n_columns = self.task.x.shape
        if self.family.l1_ratio or n_columns <= n_rows:
            return self._fit(self._problems, weights, penalties, anchors)
        problems, span = self._problems.in_span
        anchors = None if anchors is None else with_slopes(anchors, span)
        return with_slopes(self._fit(problems, weights, penalties, anchors), span.T)

    def _fit(
        self,
        problems: Problems,
        weights: Matrix,
        penalties: Vector,
        anchors: Array | None,
    ) -> Array:
        family = self.family
        if family.focused:
            weights = weights * problems.closeness
        if problems.twins:
            weights = problems.twins.merge(weights)
        if anchors is not None:
            anchors = _with_origin(anchors, problems.origin)
        solutions: list[Solution] = [
            solve(
                problem,
                family.loss,
                weights,
                penalties,
                None if anchors is None else anchors[:, boundary],
                self.solver,
                _weakness(problem, weights) if family.focused else None,
                family.l1_ratio,
            )
            for boundary, problem in enumerate(problems.each)
        ]
        self.n_fits += sum(found.converged.size for found in solutions)
        self.n_failed += sum(int((~found.converged).sum()) for found in solutions)
        theta = np.stack([found.theta for found in solutions], axis=2)
        return _with_origin(theta, -problems.origin)


def _weakness(problem: Problem, weights: Matrix) -> Matrix:
    """For each fit, one over each column's squared covariance with the class.

    A fit uses its own rows' labels only, so nothing leaks into a fold.
    """
    lead = (weights @ problem.sign / weights.sum(axis=1))[:, None]
    strength = problem.combine(weights * (1 - lead * problem.sign)) ** 2
    typical = strength[:, 1:].mean(axis=1, keepdims=True)
    return 1 / (strength / np.where(typical > 0, typical, 1.0) + _LEAST_STRENGTH)
