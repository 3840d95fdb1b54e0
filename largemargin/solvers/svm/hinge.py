"""The exact hinge on all rows, and a rounded one to approach it with."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from largemargin.losses import Loss
from largemargin.runtime.arrays import Array, Matrix
from largemargin.solvers.problem import OwnRows, Problem, Solution
from largemargin.solvers.svm.interior_point import WithLasso, interior_point


@dataclass(frozen=True, eq=False)
class RoundedHinge(Loss):
    """The hinge, with a parabola for its corner over `width` to either side."""

    width: Any

    @classmethod
    def for_refits(cls, problem: Problem) -> "RoundedHinge":
        """Wide enough that the rounded part holds several rows per coefficient."""
        return cls(6.0 * (problem.n_params / problem.n_rows) ** 0.75)

    def value(self, u: Array) -> Array:
        return self.width * self.slope(u) ** 2 + np.maximum(1.0 - self.width - u, 0.0)

    def slope(self, u: Array) -> Array:
        slope = u - (1.0 + self.width)
        slope *= 0.5 / self.width
        return slope.clip(-1.0, 0.0, out=slope)

    def curvature(self, u: Array) -> Array:
        return (np.abs(u - 1.0) < self.width) * (0.5 / self.width)


def hinge(
    problem: Problem, loss: Loss, cost: Matrix, ridge: Matrix, start: Matrix
) -> Solution:
    """Minimise each fit of the batch on all rows."""
    nothing_fixed = np.zeros((len(cost), problem.n_params + 1))
    return interior_point(problem, cost, ridge, start, nothing_fixed)[0]


def hinge_with_lasso(
    rows: Problem | OwnRows, cost: Matrix, ridge: Matrix, start: Matrix, lasso: Matrix
) -> tuple[Solution, Matrix]:
    """The solution, and the slope of each row's hinge that proves it."""
    linear = np.pad(-lasso, ((0, 0), (1, 0)))
    extended = np.hstack([cost, 2 * lasso[:, 1:] / rows.column_size[..., 1:]])
    found, duals = interior_point(WithLasso(rows), extended, ridge, start, linear)
    return found, -duals[:, : cost.shape[1]]
