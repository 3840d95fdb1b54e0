"""The exact hinge solver. A refit solves only for the rows near its margin."""

from dataclasses import dataclass

import numpy as np

from largemargin.losses import Loss
from largemargin.runtime.arrays import Array, Matrix, Vector, cache_blocks
from largemargin.solvers.interior_point import WithLasso, interior_point
from largemargin.solvers.problem import OwnRows, Problem, Solution
from largemargin.solvers.quasi_newton import quasi_newton

_FORECAST_PASSES = 3
# With fewer fits times rows, the bookkeeping costs more than it saves.
_WORTH_SHRINKING = 20_000


@dataclass(frozen=True, eq=False)
class RoundedHinge(Loss):
    """The hinge, with a parabola for its corner over `width` to either side."""

    width: float

    @classmethod
    def for_refits(cls, problem: Problem) -> "RoundedHinge":
        """Wide enough that the rounded part holds several rows per coefficient."""
        return cls(6.0 * (problem.n_params / problem.n_rows) ** 0.75)

    def value(self, u: Array) -> Array:
        return self.width * self.slope(u) ** 2 + np.maximum(1.0 - self.width - u, 0.0)

    def slope(self, u: Array) -> Array:
        return np.clip((u - (1.0 + self.width)) * (0.5 / self.width), -1.0, 0.0)

    def curvature(self, u: Array) -> Array:
        return (np.abs(u - 1.0) < self.width) * (0.5 / self.width)


def hinge(
    problem: Problem, loss: Loss, cost: Matrix, ridge: Matrix, start: Matrix
) -> Solution:
    """Minimise each fit of the batch on all rows."""
    nothing_fixed = np.zeros((len(cost), problem.n_params + 1))
    return interior_point(problem, cost, ridge, start, nothing_fixed)[0]


def hinge_with_lasso(
    rows: Problem | OwnRows, cost: Matrix, ridge: Matrix, start: Matrix, lasso: Vector
) -> tuple[Solution, Matrix]:
    """The solution, and the slope of each row's hinge that proves it."""
    linear = np.zeros((len(cost), start.shape[1] + 1))
    linear[:, 2:] = -lasso[:, None]
    extended = np.hstack([cost, 2 * lasso[:, None] / rows.column_size[..., 1:]])
    found, pulls = interior_point(WithLasso(rows), extended, ridge, start, linear)
    return found, -pulls[:, : cost.shape[1]]


def hinge_near(
    problem: Problem, loss: Loss, cost: Matrix, ridges: Matrix, anchors: Matrix
) -> Solution:
    """Minimise each row of `cost` under each of `ridges`, from that one's anchor.

    A few steps on a rounded hinge forecast each fit. Rows far from the forecast's
    margin are assumed to stay on their side of it. That can only lower the
    objective, so a solution that bears the assumption out is exact. Other fits are
    tried again with more rows free.
    """
    (p, n), shape = problem.columns.shape, (len(ridges), len(cost))
    theta = np.repeat(anchors, len(cost), axis=0)
    converged = np.zeros(len(theta), dtype=bool)
    size, live = _working_size(problem, anchors), np.arange(len(theta))
    if _worth_shrinking(size, len(live), n):
        rounded = RoundedHinge.for_refits(problem)
        ahead = quasi_newton(problem, rounded, cost, ridges, anchors, _FORECAST_PASSES)
        theta = ahead.theta.reshape(theta.shape)
    while _worth_shrinking(size, len(live), n):
        for block in cache_blocks(len(live), size):
            fits = live[block]
            penalty_of, weights_of = np.divmod(fits, len(cost))
            theta[fits], converged[fits] = _near_margin(
                problem, cost, weights_of, ridges[penalty_of], theta[fits], size
            )
        # Most fits fail when a large share of the rows lies right on the margin.
        if converged[live].mean() < 0.5:
            break
        live, size = np.flatnonzero(~converged), 3 * size
    return Solution(theta.reshape(*shape, p), converged.reshape(shape))


def _worth_shrinking(size: int, n_fits: int, n_rows: int) -> bool:
    return size < n_rows / 4 and n_fits * n_rows > _WORTH_SHRINKING


def _working_size(problem: Problem, anchors: Matrix) -> int:
    """The rows on the margin, and those that a forecast may put on its wrong side."""
    excess, p = problem.margins(anchors) - 1.0, problem.n_params
    on, short = (rows.sum(axis=1).max() for rows in (np.abs(excess) < 1e-6, excess < 0))
    return int(2 * max(p, on) + 3 * (short * p**3) ** 0.25)


def _near_margin(
    problem: Problem,
    cost: Matrix,
    cost_of: Vector,
    ridge: Matrix,
    start: Matrix,
    size: int,
) -> Solution:
    """Solve for each fit's `size` nearest rows, and verify on all rows."""
    free = np.empty((len(start), size), dtype=np.intp)
    fixed = np.empty((len(start), problem.n_params + 1))
    blocks = list(cache_blocks(len(start), problem.n_rows // 8))
    for fits in blocks:
        excess, weights = problem.margins(start[fits]) - 1.0, cost[cost_of[fits]]
        distance = np.abs(excess) / problem.mobility
        free[fits] = np.argpartition(distance, size, axis=1)[:, :size]
        weights *= excess < 0
        np.put_along_axis(weights, free[fits], 0.0, axis=1)
        fixed[fits, 0], fixed[fits, 1:] = weights.sum(axis=1), problem.combine(weights)

    own, own_cost = (
        OwnRows(problem.z[free], problem.column_size),
        cost[cost_of[:, None], free],
    )
    # The free rows must be able to balance the intercept, or it runs away.
    up, down = ((own_cost * (own.z[..., 0] == s)).sum(axis=1) for s in (1, -1))
    tried = (down > fixed[:, 1]) & (up > -fixed[:, 1])
    found = Solution(start.copy(), tried.copy())
    found.theta[tried], found.converged[tried] = interior_point(
        own.for_fits(tried), own_cost[tried], ridge[tried], start[tried], fixed[tried]
    )[0]
    for fits in blocks:
        before, after = (problem.margins(t[fits]) < 1.0 for t in (start, found.theta))
        crossed = before != after
        np.put_along_axis(crossed, free[fits], False, axis=1)
        found.converged[fits] &= ~crossed.any(axis=1)
    found.theta[~found.converged] = start[~found.converged]
    return found
