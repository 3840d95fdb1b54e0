"""The rows to classify, and one loss bound to them."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from largemargin.arrays import Array, Matrix, Vector, cache_blocks
from largemargin.losses import Loss
from largemargin.solvers import Problem, Solution, solve


class Twins(NamedTuple):
    """Identical rows, which a solver can treat as one row of their summed weight."""

    first_rows: Vector
    # Sums the weights of each set, rescaled so that their mean stays the same.
    adder: csr_array

    def merge(self, weights: Matrix) -> Matrix:
        return np.ascontiguousarray((self.adder @ weights.T).T)


@dataclass(frozen=True, eq=False)
class Task:
    """Centred features, class codes, weights of mean 1, and clusters if any.

    Two classes need one boundary, for class 1. More need one for each class
    against the rest, so coefficients have the shape (..., boundaries, 1 + d).
    """

    x: Matrix
    codes: Vector
    n_classes: int
    weights: Vector
    groups: Vector | None = None

    @property
    def n_rows(self) -> int:
        return len(self.x)

    @property
    def n_units(self) -> int:
        """How many independent units there are: clusters, or else rows."""
        return self.n_rows if self.groups is None else int(self.groups.max()) + 1

    @property
    def boundary_classes(self) -> Vector:
        return np.arange(1 if self.n_classes == 2 else 0, self.n_classes)

    @property
    def majority_error(self) -> float:
        """The error of always predicting the heaviest class."""
        return float(1 - np.bincount(self.codes, self.weights).max() / self.n_rows)

    @cached_property
    def twins(self) -> "Twins | None":
        """The sets of identical rows, if merging them would save much work."""
        marks = self.x @ np.cos(np.arange(self.x.shape[1])) + self.codes
        if len(np.unique(marks)) > 0.9 * self.n_rows:
            return None
        order = np.argsort(marks, kind="stable")
        x, codes = self.x[order], self.codes[order]
        differs = (x[1:] != x[:-1]).any(axis=1) | (codes[1:] != codes[:-1])
        starts = np.flatnonzero(np.r_[True, differs, True])
        shares = np.full(self.n_rows, (len(starts) - 1) / self.n_rows)
        return Twins(order[starts[:-1]], csr_array((shares, order, starts)))

    @cached_property
    def origin(self) -> Vector:
        """A shift that turns mostly constant columns, such as dummies, into zeros.

        The intercept is free, so solving there changes nothing but the speed.
        """
        rows = self.x[:: self.n_rows // 1000 + 1]
        middle = np.sort(rows, axis=0)[len(rows) // 2]
        return np.where((rows == middle).mean(axis=0) > 0.5, middle, 0.0)

    def problems(self) -> list[Problem]:
        """The rows as the solvers take them, once for each boundary."""
        rows = self.twins.first_rows if self.twins else slice(None)
        return [
            Problem.from_rows(self.x[rows], self.codes[rows] == code, self.origin)
            for code in self.boundary_classes
        ]

    def spread_to_rows(self, by_unit: Matrix) -> Matrix:
        return by_unit if self.groups is None else by_unit.take(self.groups, axis=1)

    def sum_by_unit(self, by_row: Vector) -> Vector:
        return by_row if self.groups is None else np.bincount(self.groups, by_row)

    def error(self, theta: Array) -> Vector:
        """The weighted share of these rows that each classifier gets wrong."""
        total = np.zeros(len(theta))
        for rows, predicted in predictions_in_blocks(theta, self.x):
            total += (predicted != self.codes[rows]) @ self.weights[rows]
        return total / self.weights.sum()


def scores(theta: Array, x: Matrix) -> Array:
    """Decision values, of shape (..., boundaries, rows)."""
    flat = theta.reshape(-1, theta.shape[-1])
    values = flat[:, 1:] @ x.T
    values += flat[:, :1]
    return values.reshape(*theta.shape[:-1], len(x))


def classify(values: Array) -> Array:
    """Class codes from decision values. Exactly 0 goes to the negative class."""
    if values.shape[-2] == 1:
        return (values[..., 0, :] > 0).view(np.int8)
    return values.argmax(axis=-2)


def predictions_in_blocks(theta: Array, x: Matrix) -> Iterator[tuple[slice, Matrix]]:
    """Each classifier's class codes, a block of rows at a time."""
    for rows in cache_blocks(len(x), theta.shape[0] * theta.shape[1], 256):
        yield rows, classify(scores(theta, x[rows]))


def _with_origin(theta: Array, origin: Vector) -> Array:
    """The same boundaries, for rows measured from `origin`."""
    moved = theta.copy()
    moved[..., 0] += theta[..., 1:] @ origin
    return moved


class Fitter:
    """Fits one loss to a task under any weights, and counts the fits that fail."""

    def __init__(
        self, task: Task, problems: list[Problem], loss: Loss, solver: str
    ) -> None:
        self.task, self._problems, self.loss, self.solver = task, problems, loss, solver
        self.n_fits = self.n_failed = 0

    def fit(self, weights: Matrix, penalties: Vector, anchors: Array | None) -> Array:
        """Coefficients of shape (penalties, weight rows, boundaries, 1 + d)."""
        if self.task.twins:
            weights = self.task.twins.merge(weights)
        if anchors is not None:
            anchors = _with_origin(anchors, self.task.origin)
        solutions: list[Solution] = [
            solve(
                problem,
                self.loss,
                weights,
                penalties,
                None if anchors is None else anchors[:, boundary],
                self.solver,
            )
            for boundary, problem in enumerate(self._problems)
        ]
        self.n_fits += sum(found.converged.size for found in solutions)
        self.n_failed += sum(int((~found.converged).sum()) for found in solutions)
        theta = np.stack([found.theta for found in solutions], axis=2)
        return _with_origin(theta, -self.task.origin)

    def fit_without(self, left_out: Matrix, penalties: Vector, anchors: Array) -> Array:
        """Fit as if the rows marked in each row of `left_out` had never been seen."""
        weights = self.task.weights * ~left_out
        weights /= weights.mean(axis=1, keepdims=True)
        return self.fit(weights, penalties, anchors)
