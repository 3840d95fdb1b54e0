"""The exact hinge solver: on many rows, solve only for those near the margin."""

import numpy as np

from largemargin.arrays import Matrix, Vector, cache_blocks
from largemargin.losses import Loss
from largemargin.solvers.interior_point import interior_point
from largemargin.solvers.problem import Problem, Solution

# With fewer fits times rows, the bookkeeping costs more than it saves.
_WORTH_SHRINKING = 8000


def hinge(
    problem: Problem, loss: Loss, cost: Matrix, ridge: Matrix, start: Matrix
) -> Solution:
    """Minimise each fit of the batch on all rows."""
    nothing_fixed = np.zeros((len(cost), problem.n_params + 1))
    return _in_blocks(problem, cost, ridge, start, nothing_fixed)


def hinge_near(
    problem: Problem, loss: Loss, cost: Matrix, ridges: Matrix, anchors: Matrix
) -> Solution:
    """Minimise each row of `cost` under each of `ridges`, from that one's anchor."""
    found = [
        _near_margin(problem, cost, ridge, anchor)
        for ridge, anchor in zip(ridges, anchors, strict=True)
    ]
    return Solution(*map(np.array, zip(*found, strict=True)))


def _near_margin(
    problem: Problem, cost: Matrix, ridge: Vector, anchor: Vector
) -> Solution:
    """Solve for the rows near the anchor's margin, and verify on all rows.

    The other rows are assumed to stay on their side of the margin. That can only
    lower the objective, so a solution that bears the assumption out is exact.
    Other fits are tried again with more rows free.
    """
    n, p = problem.z.shape
    found = Solution(np.tile(anchor, (len(cost), 1)), np.zeros(len(cost), dtype=bool))
    excess = problem.margins(anchor) - 1.0
    distance = np.abs(excess) / problem.mobility
    live = np.arange(len(cost))
    # Margins move by about sqrt(p / n) on a refit, so about sqrt(n p) rows cross.
    share = np.minimum(np.mean(excess < 1e-6), 0.5)
    size = int(7.5 * np.sqrt(n * p * share)) + p
    while size < 0.6 * n and len(live) * n > _WORTH_SHRINKING:
        free = distance <= np.partition(distance, size)[size]
        short = ~free & (excess < 0)
        weights = cost if len(live) == len(cost) else cost[live]
        fixed = np.zeros((len(live), p + 1))
        for rows in cache_blocks(n, len(live), 1024):
            held = weights[:, rows] * short[rows]
            fixed[:, 0] += held.sum(axis=1)
            fixed[:, 1:] += held @ problem.z[rows]
        small = Problem(problem.columns.compress(free, axis=1))
        small_cost = weights.compress(free, axis=1)
        # The free rows must be able to balance the intercept, or it runs away.
        bounded = (small_cost @ (small.sign < 0) > fixed[:, 1]) & (
            small_cost @ (small.sign > 0) > -fixed[:, 1]
        )
        tried = live[bounded]
        theta, converged = _in_blocks(
            small,
            small_cost[bounded],
            np.tile(ridge, (len(tried), 1)),
            np.tile(anchor, (len(tried), 1)),
            fixed[bounded],
        )
        for rows in cache_blocks(n, len(tried), 1024):
            crossed = (theta @ problem.columns[:, rows] < 1.0) != short[rows]
            converged &= ~(crossed & ~free[rows]).any(axis=1)
        found.theta[tried[converged]] = theta[converged]
        found.converged[tried[converged]] = True
        live, size = np.flatnonzero(~found.converged), 2 * size
    return found


def _in_blocks(
    problem: Problem, cost: Matrix, ridge: Matrix, start: Matrix, fixed: Matrix
) -> Solution:
    found = Solution(np.empty_like(start), np.empty(len(start), dtype=bool))
    for fits in cache_blocks(len(start), problem.n_rows):
        found.theta[fits], found.converged[fits] = interior_point(
            problem, cost[fits], ridge[fits], start[fits], fixed[fits]
        )
    return found
