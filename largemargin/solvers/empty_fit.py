"""The fit that has an intercept only, and the least lasso that leads to it."""

import numpy as np

from largemargin.losses import Loss
from largemargin.runtime.arrays import Matrix, Vector
from largemargin.solvers.problem import Problem


def best_intercepts(problem: Problem, loss: Loss, cost: Matrix) -> Vector:
    """By bisection on the slope, which needs no curvature."""
    up = cost @ (problem.sign > 0)
    down, at, stride = cost.sum(axis=1) - up, np.zeros(len(cost)), 16.0
    for _ in range(50):
        at -= stride * np.sign(up * loss.slope(at) - down * loss.slope(-at))
        stride /= 2
    return at


def least_emptying_lasso(problem: Problem, loss: Loss, cost: Vector) -> float:
    """It equals the hardest pull of any column on the empty fit."""
    margin = problem.sign * best_intercepts(problem, loss, cost[None])
    low, high = (cost * loss.slope(margin + nudge) for nudge in (-1e-9, 1e-9))
    # Rows on a kink share the slope that balances the intercept.
    room = (high - low) @ problem.sign
    share = np.clip(-(low @ problem.sign) / room, 0, 1) if room else 0.0
    pull = np.abs(problem.combine(low + share * (high - low))[1:])
    if (high - low <= 1e-6 * cost).all():
        return float(pull.max())
    least = _least_pull(problem, low, high, np.argsort(-pull)[:50] + 1)
    # If the kink alone holds the fit empty, no lasso is needed, and any grid will do.
    return float(least if least > 1e-4 * pull.max() else pull.max())


def _least_pull(problem: Problem, low: Vector, high: Vector, columns: Vector) -> float:
    """Over all slopes between `low` and `high`: a linear programme in a few columns."""
    from scipy.optimize import linprog

    loose = high > low
    fixed = problem.combine(np.where(loose, 0.0, low))
    rows, bounds = problem.columns[:, loose], np.c_[low, high][loose]
    while True:
        both = np.vstack([rows[columns], -rows[columns]])
        answer = linprog(
            np.r_[np.zeros(len(bounds)), 1.0],
            np.c_[both, -np.ones(len(both))],
            np.r_[-fixed[columns], fixed[columns]],
            np.r_[rows[0], 0.0][None],
            -fixed[:1],
            np.vstack([bounds, [0, np.inf]]),
        )
        if not answer.success:
            return 0.0
        pull = np.abs(fixed + rows @ answer.x[:-1])
        pull[0] = pull[columns] = 0.0
        if not (over := (pull > answer.fun * (1 + 1e-9)).sum()):
            return float(answer.fun)
        columns = np.r_[columns, np.argsort(-pull)[: min(over, 50)]]
