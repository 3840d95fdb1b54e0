"""Make a solution definite where the optimum is degenerate or not unique."""

import numpy as np

from largemargin.arrays import Matrix, Vector, cache_blocks
from largemargin.losses import Loss
from largemargin.solvers.problem import Problem, objectives, row_dots

_BALANCED = 1e-12


def settle_hinge(
    problem: Problem, loss: Loss, cost: Matrix, ridge: Matrix, theta: Matrix
) -> None:
    """Round ``w`` to 0 where that is optimal, and centre a free intercept."""
    positive = 1.0 * (problem.sign > 0)
    for fits in cache_blocks(len(theta), problem.n_rows, 4):
        weights, solved = cost[fits], theta[fits]
        margin = problem.margins(solved)
        up, total = weights @ positive, weights.sum(axis=1)
        # Left at 1e-10, a w that should be 0 would give a DBI made of rounding.
        constant = 2.0 * np.minimum(up, total - up) * (1.0 - 1e-13)
        empty = constant <= objectives(loss, weights, ridge[fits], solved, margin)
        solved[empty] = 0.0
        lead = (2.0 * up - total)[empty]
        solved[empty, 0] = np.sign(lead) * (np.abs(lead) > _BALANCED)

        # The intercept is free if the objective is level just above or below it.
        level = np.zeros(len(solved), dtype=bool)
        for nudge in (-1e-5, 1e-5):
            short = margin < 1.0 - nudge * problem.sign
            level |= np.abs((weights * short) @ problem.sign) <= _BALANCED * total
        for fit in np.flatnonzero(level & ~empty):
            solved[fit, 0] += _shift_to_midpoint(
                problem.sign, weights[fit], margin[fit]
            )


def _shift_to_midpoint(sign: Vector, cost: Vector, margin: Vector) -> float:
    """Given w, the best intercepts are a weighted quantile of the rows' kinks."""
    kinks = (sign * (1.0 - margin))[cost > 0]
    order = np.argsort(kinks)
    slope = np.cumsum(cost[cost > 0][order]) - cost[sign > 0].sum()
    noise = _BALANCED * cost.sum() * np.sqrt(len(cost))
    ends = np.searchsorted(slope, [-noise, noise]).clip(max=len(kinks) - 1)
    return float(kinks[order[ends]].mean())


def settle_straight(
    problem: Problem, loss: Loss, cost: Matrix, ridge: Matrix, theta: Matrix
) -> None:
    """Centre the intercept when balanced classes all lie where the loss is straight.

    A heavily penalised LUM fit does this, and is then level in its intercept.
    """
    balanced = np.abs(cost @ problem.sign) <= _BALANCED * cost.sum(axis=1)
    if not balanced.any() or loss.curvature(np.zeros((1, 1))).any():
        return
    weights, centred = cost[balanced], theta[balanced]
    margin = np.where(weights > 0, problem.margins(centred), -np.inf)
    top_positive = margin[:, problem.sign > 0].max(axis=1)
    centred[:, 0] += 0.5 * (margin[:, problem.sign < 0].max(axis=1) - top_positive)
    straight = row_dots(weights, loss.curvature(problem.margins(centred))) == 0
    theta[np.flatnonzero(balanced)[straight]] = centred[straight]
