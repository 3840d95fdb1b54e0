"""The fit with no penalised column, and λ_max, the least lasso that leads to it."""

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


def lambda_max(
    problem: Problem, loss: Loss, cost: Vector, margin: Vector, n_free: int
) -> float:
    """The largest gradient at the `margin` of the fit to the first `n_free` columns."""
    reach = 1e-9 if n_free == 1 else 1e-6
    low, high = (cost * loss.slope(margin + nudge) for nudge in (-reach, reach))
    # Rows on a kink share the slope that balances the intercept.
    room = (high - low) @ problem.sign
    share = np.clip(-(low @ problem.sign) / room, 0, 1) if room else 0.0
    gradient = np.abs(problem.combine(low + share * (high - low))[n_free:])
    smooth = high - low <= 1e3 * reach * cost
    if smooth.all():
        return float(gradient.max())
    steepest = np.argsort(-gradient)[:50] + n_free
    least = _least_gradient(problem, low, high, steepest, n_free)
    # If the kink alone holds the fit empty, no lasso is needed, and any grid will do.
    return float(least if least > 1e-4 * gradient.max() else gradient.max())


def _least_gradient(
    problem: Problem, low: Vector, high: Vector, columns: Vector, n_free: int
) -> float:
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
            np.c_[rows[:n_free], np.zeros(n_free)],
            -fixed[:n_free],
            np.vstack([bounds, [0, np.inf]]),
        )
        if not answer.success:
            return 0.0
        gradient = np.abs(fixed + rows @ answer.x[:-1])
        gradient[:n_free] = gradient[columns] = 0.0
        if not (over := (gradient > answer.fun * (1 + 1e-9)).sum()):
            return float(answer.fun)
        columns = np.r_[columns, np.argsort(-gradient)[: min(over, 50)]]
