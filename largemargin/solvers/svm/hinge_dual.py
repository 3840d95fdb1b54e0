"""The hinge with about as many columns as rows: an active-set method on its dual.

Each row has a dual variable, between 0 and its cost over the ridge. Given which are at
those bounds, the others follow from putting their rows on the margin.
"""

import numpy as np

from largemargin.losses import Loss
from largemargin.runtime.arrays import Array, Matrix
from largemargin.solvers.algebra import cholesky_solver, row_dots
from largemargin.solvers.problem import Problem, Solution

_MOST_ROUNDS = 30
_MOST_GAP = 1e-9


def hinge_dual(
    problem: Problem, loss: Loss, cost: Matrix, ridges: Array, anchors: Matrix
) -> Solution:
    """Minimise each row of `cost` under each of `ridges`, from that one's anchor."""
    slopes = ridges[..., 1:]
    if not slopes.all() or (slopes != slopes[:, :1]).any():
        # The fits share one Gram matrix, which has each column over its penalty.
        return Solution.unsolved(anchors, len(cost))
    penalty_of, cost_of = np.indices((len(ridges), len(cost))).reshape(2, -1)
    found = Solution(anchors[penalty_of], np.zeros(len(cost_of), dtype=bool))
    z, sign = problem.z[:, 1:], problem.sign
    give = slopes[0, 0, -1] / slopes[0, 0]
    gram, bounds = (z * give) @ z.T, cost[cost_of] / slopes[penalty_of, 0, -1:]
    # With no anchor to go by, every row starts on the margin.
    excess = (problem.margins(anchors) - 1.0) * np.any(anchors, axis=1, keepdims=True)
    excess = excess[penalty_of]
    free, full = (np.abs(excess) < 1e-5) & (bounds > 0), excess <= -1e-5
    live = np.arange(len(cost_of))
    for _ in range(_MOST_ROUNDS):
        duals, intercept = bounds * full, np.zeros(len(live))
        shortfall, lead = 1.0 - duals @ gram, duals @ sign
        for fit, rows in enumerate(map(np.flatnonzero, free)):
            if rows.size:
                solve = cholesky_solver(gram.take(rows, 0).take(rows, 1))
                plain, lever = solve(shortfall[fit, rows]), solve(sign[rows])
                intercept[fit] = (sign[rows] @ plain + lead[fit]) / (sign[rows] @ lever)
                duals[fit, rows] = plain - intercept[fit] * lever
        shortfall = 1.0 - duals @ gram - intercept[:, None] * sign
        wanted = duals + shortfall / np.diag(gram)
        was, full = (free, full), wanted >= bounds
        free = (wanted > 0) & ~full
        settled = ((free == was[0]) & ((full == was[1]) | (bounds == 0))).all(axis=1)

        # A duality gap of 0 proves a fit, whatever rounding did on the way.
        allowed = np.clip(duals[settled], 0, bounds[settled])
        w = allowed @ z * give
        theta = np.column_stack([intercept[settled], w])
        hinges = np.maximum(1.0 - problem.margins(theta), 0.0)
        penalty = row_dots(w, w / give) / 2
        primal = row_dots(bounds[settled], hinges) + penalty
        gap = primal - allowed.sum(axis=1) + penalty
        exact = np.abs(gap) + np.abs(allowed @ sign) <= _MOST_GAP * primal
        proven = live[settled][exact]
        found.theta[proven], found.converged[proven] = theta[exact], True
        going = ~settled & np.isfinite(wanted).all(axis=1)
        live, bounds, free, full = live[going], bounds[going], free[going], full[going]
        if not live.size:
            break
    shape = (len(ridges), len(cost))
    return Solution(found.theta.reshape(*shape, -1), found.converged.reshape(shape))
