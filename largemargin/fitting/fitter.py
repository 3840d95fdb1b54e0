"""A task as the solvers take it, and one loss bound to it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from largemargin.fitting.task import Task
from largemargin.losses import Loss
from largemargin.runtime.arrays import Array, Matrix, Vector
from largemargin.runtime.spans import row_span, with_slopes
from largemargin.solvers.dispatch import solve
from largemargin.solvers.problem import Problem
from largemargin.solvers.smooth.multinomial import multinomial
from largemargin.solvers.sparse.empty_fit import best_intercepts, lambda_max

# No column of a focused fit gets more than 500 times the penalty of a typical one.
_LEAST_STRENGTH = 0.002
_MOST_FOCUSED_COLUMNS = 300


class DuplicateRows(NamedTuple):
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
    duplicates: DuplicateRows | None
    origin: Vector

    @classmethod
    def of(cls, task: Task) -> "Problems":
        duplicates, origin = _duplicate_rows(task), _origin(task.x)
        rows = duplicates.first_rows if duplicates else slice(None)
        each = [
            Problem.from_rows(task.x[rows], task.codes[rows] == code, origin)
            for code in task.boundary_classes
        ]
        return cls(task, each, duplicates, origin)

    def merged(self, weights: Matrix) -> Matrix:
        return self.duplicates.merge(weights) if self.duplicates else weights

    def lambda_max(self, loss: Loss, solver: str) -> float:
        """The smallest lasso penalty at which every penalised coefficient is zero."""
        cost = self.merged(self.task.weights[None])
        factors = self.task.penalty_factors
        tops = []
        order, n_free = np.argsort(factors > 0, kind="stable"), 1 + (factors == 0).sum()
        scale = np.r_[1.0, 1 / np.where(factors > 0, factors, 1.0)[order]]
        for problem in self.each:
            problem = Problem(problem.columns[np.r_[0, order + 1]] * scale[:, None])
            null = Problem(problem.columns[:n_free])
            theta = best_intercepts(null, loss, cost)
            if n_free > 1:
                theta = solve(null, loss, cost, np.array([1e-12]), None, solver).theta[
                    0, 0
                ]
            tops.append(lambda_max(problem, loss, cost[0], null.margins(theta), n_free))
        # A little more keeps rounding from letting a column in.
        top = max(tops) / cost.size * (1 + (1e-6 if n_free == 1 else 1e-3))
        return top if top > 1e-12 else 1.0

    def in_span(self, factors: Vector) -> tuple["Problems", Matrix, Matrix]:
        """A ridge on more columns than rows, as a plain one in the span of the rows.

        The two matrices take slopes into that span, and back.
        """
        x, free = self.task.x, np.flatnonzero(factors == 0)
        root = np.sqrt(factors)[:, None]
        scale = np.divide(1, root, out=np.zeros_like(root), where=root > 0)
        span, own = row_span(x * scale.T), np.arange(len(factors))[:, None] == free
        back, there = np.hstack([own, scale * span]), np.hstack([own, root * span])
        plain = 1.0 * (np.arange(back.shape[1]) >= len(free))
        return (
            Problems.of(replace(self.task, x=x @ back, penalty_factors=plain)),
            there,
            back.T,
        )

    @cached_property
    def in_shared_span(self) -> tuple["Problems", Matrix, Matrix]:
        return self.in_span(self.task.penalty_factors)


def _duplicate_rows(task: Task) -> DuplicateRows | None:
    """The sets of identical rows, if merging them would save much work."""
    marks = task.x @ np.cos(np.arange(task.x.shape[1])) + task.codes
    if len(np.unique(marks)) > 0.9 * task.n_rows:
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


def _with_origin(theta: Array, origin: Vector) -> Array:
    """The same boundaries, for rows measured from `origin`."""
    moved = theta.copy()
    moved[..., 0] += theta[..., 1:] @ origin
    return moved


class Learner(NamedTuple):
    """All that defines a fit but its penalty and its rows' weights."""

    loss: Loss
    l1_ratio: float = 0.0
    # Whether columns with a weak marginal association are penalised more.
    focused: bool = False
    # Whether several classes are fitted at once, by the softmax form of the logistic
    # loss.
    multinomial: bool = False

    @property
    def loss_label(self) -> str:
        return "multinomial" if self.multinomial else self.loss.label

    @property
    def label(self) -> str:
        return "focused " * self.focused + self.loss_label


class Fitter:
    """Fits one learner to a task under any weights, and counts the fits that fail."""

    def __init__(self, problems: Problems, learner: Learner, solver: str) -> None:
        self.task, self.learner, self.solver = problems.task, learner, solver
        self._problems = problems
        self.n_fits = self.n_failed = 0

    def fit(self, weights: Matrix, penalties: Vector, anchors: Array | None) -> Array:
        """Coefficients of shape (penalties, weight rows, boundaries, 1 + d)."""
        if self.learner.multinomial:
            return self._fit_boundary(slice(None), weights, penalties, anchors)
        fits = [
            self._fit_boundary(
                at, weights, penalties, None if anchors is None else anchors[:, at]
            )
            for at in range(len(self._problems.each))
        ]
        return np.stack(fits, axis=2)

    def _fit_boundary(
        self, at: Any, weights: Matrix, penalties: Vector, anchors: Matrix | None
    ) -> Array:
        task, problems, learner = self.task, self._problems, self.learner
        factors, (n_rows, n_columns) = task.penalty_factors[None], task.x.shape
        if learner.focused:
            factors = factors * _weakness(task, task.sides[at], weights)
        # Each focused fit has a span of its own, which pays only on much wider data.
        most = max(n_rows, min(2 * n_rows, _MOST_FOCUSED_COLUMNS) * learner.focused)
        if learner.l1_ratio or n_columns <= most:
            return self._solve(problems, at, weights, penalties, anchors, factors)
        spans = (
            map(problems.in_span, factors)
            if learner.focused
            else [problems.in_shared_span]
        )
        fits = []
        for (reduced, there, back), rows in zip(
            spans, np.split(weights, len(factors)), strict=True
        ):
            start = None if anchors is None else with_slopes(anchors, there)
            plain = reduced.task.penalty_factors[None]
            fits.append(
                with_slopes(
                    self._solve(reduced, at, rows, penalties, start, plain), back
                )
            )
        return np.concatenate(fits, axis=1)

    def _solve(
        self,
        problems: Problems,
        at: Any,
        weights: Matrix,
        penalties: Vector,
        anchors: Matrix | None,
        factors: Matrix,
    ) -> Array:
        loss, ratio = self.learner.loss, self.learner.l1_ratio
        start = None if anchors is None else _with_origin(anchors, problems.origin)
        cost = problems.merged(weights)
        if self.learner.multinomial:
            theta, converged = multinomial(
                problems.each, cost, penalties, start, factors
            )
        else:
            theta, converged = solve(
                problems.each[at],
                loss,
                cost,
                penalties,
                start,
                self.solver,
                factors,
                ratio,
            )
        self.n_fits += converged.size
        self.n_failed += int((~converged).sum())
        return _with_origin(theta, -problems.origin)


def _weakness(task: Task, sides: Array, weights: Matrix) -> Matrix:
    """For each fit, one over the square of each column's marginal association.

    That is its squared covariance with the class, summed over a curve's columns. A
    fit uses its own rows' labels only, so nothing leaks into a fold.
    """
    strength = np.zeros((len(weights), task.x.shape[1]))
    for side in np.atleast_2d(sides):
        share = (weights @ side / weights.sum(axis=1))[:, None]
        strength += ((weights * (side - share)) @ task.x) ** 2
    blocks = np.arange(task.x.shape[1]) if task.blocks is None else task.blocks
    strength = np.array([np.bincount(blocks, each) for each in strength])
    strength = (strength / np.maximum(strength.max(axis=1, keepdims=True), 1e-300)) ** 2
    typical = np.maximum(strength.mean(axis=1, keepdims=True), 1e-300)
    return 1 / (strength / typical + _LEAST_STRENGTH)[:, blocks]
