"""Refits of the hinge, which solve only for the rows near the margin."""

from typing import NamedTuple

import numpy as np

from largemargin.losses import Loss
from largemargin.runtime.arrays import Array, Matrix, Vector, cache_blocks
from largemargin.solvers.algebra import row_dots
from largemargin.solvers.problem import OwnRows, Problem, Solution
from largemargin.solvers.smooth.descent import Descent
from largemargin.solvers.svm.hinge import RoundedHinge
from largemargin.solvers.svm.interior_point import interior_point

# What the tangents may hide, as a share of the objective.
_MOST_GAP = 1e-8
# With fewer fits times rows, the bookkeeping costs more than it saves.
_WORTH_SHRINKING = 20_000


class _Forecast(NamedTuple):
    """A batch of fits, each with a rough solution."""

    theta: Matrix
    penalty_of: Vector
    cost_of: Vector
    # For each penalty: the width of the rounding, and how freely each margin moves.
    width: Matrix
    mobility: Matrix

    def for_fits(self, fits: Vector) -> "_Forecast":
        each = (self.theta[fits], self.penalty_of[fits], self.cost_of[fits])
        return _Forecast(*each, self.width, self.mobility)


def hinge_near(
    problem: Problem, loss: Loss, cost: Matrix, ridges: Array, anchors: Matrix
) -> Solution:
    """Minimise each row of `cost` under each of `ridges`, from that one's anchor.

    A few steps on a rounded hinge forecast each fit. For all but the rows nearest its
    margin, the hinge is replaced by a tangent. That can only lower the objective, so
    a solution at which it does not is exact. Other fits are tried with more rows.
    """
    (p, n), shape = problem.columns.shape, (len(ridges), len(cost))
    theta = np.repeat(anchors, len(cost), axis=0)
    converged = np.zeros(len(theta), dtype=bool)
    excess, live = problem.margins(anchors) - 1.0, np.arange(len(theta))
    size = int(20 + 1.5 * p + ((excess < 0).sum(axis=1).max() * p**3) ** 0.25)
    if 5 * size < n and len(live) * n > _WORTH_SHRINKING:
        ahead = _forecast(problem, cost, ridges, anchors, excess)
        theta = ahead.theta.copy()
        while live.size and 2 * size < n:
            for fits in (live[block] for block in cache_blocks(len(live), size // 2)):
                theta[fits], converged[fits] = _near_margin(
                    problem, cost, ridges, ahead.for_fits(fits), theta[fits], size
                )
            live, size = np.flatnonzero(~converged), int(2.5 * size)
        theta[live] = ahead.theta[live]
    return Solution(theta.reshape(*shape, p), converged.reshape(shape))


def _forecast(
    problem: Problem, cost: Matrix, ridges: Array, anchors: Matrix, excess: Matrix
) -> _Forecast:
    (p, n), rough = problem.columns.shape, problem.single or problem
    # The corner is rounded over few rows, but its curvature is judged on many.
    counts = [min(int(c), n // 2) for c in (3 * p, 2 * p + 2 * (n * p) ** 0.5)]
    widths = np.partition(np.abs(excess), counts, axis=1)[:, counts].T[..., None]
    narrow, broad = np.maximum(widths, 1e-3)
    cost = cost.astype(rough.columns.dtype)
    slopes = RoundedHinge(narrow).slope(excess + 1)
    curvature = RoundedHinge(broad).curvature(excess + 1)
    fits = Descent(
        problem, cost, ridges, anchors, slopes, curvature, own_hessians=False
    )
    loss = RoundedHinge(narrow[fits.penalty_of].astype(cost.dtype))
    steps = p // 2 + 1
    if problem.has_many_rows:
        # The shared Hessian then suits every fit, except in rare columns.
        steps = steps + 5 if problem.has_rare_columns else 5
    for _ in range(steps):
        fits.step(rough, loss, cost)
    leverage = np.empty(excess.shape, cost.dtype)
    for own, inverse in zip(leverage, fits.inverses.astype(cost.dtype), strict=True):
        for rows in cache_blocks(n, p // 2, 256):
            columns = rough.columns[:, rows]
            own[rows] = np.abs(np.einsum("ji,ji->i", inverse @ columns, columns))
    mobility = np.sqrt(leverage / leverage.mean(axis=1, keepdims=True))
    return _Forecast(fits.theta, fits.penalty_of, fits.cost_of, narrow, mobility)


def _near_margin(
    problem: Problem,
    cost: Matrix,
    ridges: Array,
    ahead: _Forecast,
    last: Matrix,
    size: int,
) -> Solution:
    """Solve for each fit's `size` nearest rows, and verify on all rows.

    Rows count as nearer the margin if they moved far in the `last` try.
    """
    start, ridge = ahead.theta, ridges[ahead.penalty_of, ahead.cost_of]
    free = np.empty((len(start), size), dtype=np.intp)
    fixed = np.empty((len(start), problem.n_params + 1))
    blocks = list(cache_blocks(len(start), problem.n_rows // 4))
    for fits in blocks:
        at, weights = ahead.penalty_of[fits], cost[ahead.cost_of[fits]]
        excess, reach = problem.margins(start[fits]) - 1.0, ahead.mobility[at]
        if (last[fits] != start[fits]).any():
            moved = np.abs(problem.margins(last[fits] - start[fits]))
            reach = reach + moved / (moved.mean(axis=1, keepdims=True) + 1e-300)
        distance = np.abs(excess, dtype=np.float32)
        # More rows in the rounded corner than are free must be ties, right on it.
        tied = np.count_nonzero(distance < ahead.width[at], axis=1) > size
        distance /= reach
        distance[weights == 0] = np.inf
        free[fits] = np.argpartition(distance, size, axis=1)[:, :size]
        np.put_along_axis(weights, free[fits], 0.0, axis=1)
        shared = (
            -RoundedHinge(ahead.width[at[tied]]).slope(excess[tied] + 1) * weights[tied]
        )
        weights *= excess < 0
        weights[tied] = shared
        fixed[fits, 0], fixed[fits, 1:] = weights.sum(axis=1), problem.combine(weights)

    own = OwnRows(problem.z[free], problem.column_size)
    own_cost = cost[ahead.cost_of[:, None], free]
    # The free rows must be able to balance the intercept, or it runs away.
    up, down = ((own_cost * (own.z[..., 0] == s)).sum(axis=1) for s in (1, -1))
    tried = (down > fixed[:, 1]) & (up > -fixed[:, 1])
    theta, converged = start.copy(), tried.copy()
    theta[tried], converged[tried] = interior_point(
        own.for_fits(tried), own_cost[tried], ridge[tried], start[tried], fixed[tried]
    )[0]
    for fits in blocks:
        hinges = np.maximum(1.0 - problem.margins(theta[fits]), 0.0)
        whole = row_dots(cost[ahead.cost_of[fits]], hinges)
        solved = row_dots(
            own_cost[fits], np.take_along_axis(hinges, free[fits], axis=1)
        )
        solved += fixed[fits, 0] - row_dots(fixed[fits, 1:], theta[fits])
        converged[fits] &= whole - solved <= _MOST_GAP * whole
    return Solution(theta, converged)
