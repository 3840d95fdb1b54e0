"""Dual coefficients: the weight of each row in a fit's coefficients.

At the optimum, ``λ w`` is the weighted mean of ``a_i y_i x_i``, and the ``a_i y_i``
have a mean of 0, where ``a_i = -L'(margin_i)``. At a kink the slope is not unique, so
the rows on it get the values that satisfy those equations (the KKT conditions).
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from largemargin.fitting.fitter import Learner
from largemargin.fitting.task import Task
from largemargin.losses import Loss
from largemargin.runtime.arrays import Matrix, Vector

# A row this near a kink counts as on it. The solvers differ in precision, so the least
# that satisfies the equations is used.
_TOLERANCES = np.logspace(-7, -2, 6)
# A relative error, or a coefficient relative to the largest, that is only rounding.
_NEGLIGIBLE = 1e-6
# Keeps Newton's equations solvable when rounding leaves no exact solution.
_RIDGE = 1e-9
_MOST_STEPS = 100


class DualRule(NamedTuple):
    """One boundary's dual coefficient, as a function of a row and its class."""

    loss: Loss
    theta: Vector
    # Within `tolerance` of a kink, the coefficient is linear in the signed row.
    tolerance: float = 0.0
    on_kink: Vector | None = None
    smallest: float = 0.0

    def __call__(self, x: Matrix, signs: Vector) -> Vector:
        low, high = self.limits(x, signs)
        if self.on_kink is None:
            return low + 0.0
        duals = np.clip(signs * (self.on_kink[0] + x @ self.on_kink[1:]), low, high)
        return (
            np.where((low < high) & (np.abs(duals) < self.smallest), 0.0, duals) + 0.0
        )

    def limits(self, x: Matrix, signs: Vector) -> tuple[Vector, Vector]:
        margins = signs * (self.theta[0] + x @ self.theta[1:])
        return (
            -self.loss.slope(margins + self.tolerance),
            -self.loss.slope(margins - self.tolerance),
        )


def dual_rules(
    task: Task, learner: Learner, penalty: float, theta: Matrix
) -> list[DualRule]:
    """One for each boundary of a fit to `task`."""
    rules = [DualRule(learner.loss, each) for each in theta]
    if learner.loss.has_curvature:
        return rules
    strengths = penalty * np.r_[0.0, task.penalty_factors]
    ridge, lasso = (1 - learner.l1_ratio) * strengths, learner.l1_ratio * strengths
    return [
        _with_kink(rule, task, signs, ridge, lasso)
        for rule, signs in zip(rules, class_signs(task.codes, len(theta)), strict=True)
    ]


def class_signs(codes: Vector, n_boundaries: int) -> Matrix:
    """Each row's y, of +1 or -1, for each boundary."""
    positive = np.arange(n_boundaries) if n_boundaries > 1 else np.array([1])
    return np.where(codes == positive[:, None], 1.0, -1.0)


def _with_kink(
    rule: DualRule, task: Task, signs: Vector, ridge: Vector, lasso: Vector
) -> DualRule:
    z = signs[:, None] * np.c_[np.ones(task.n_rows), task.x]
    cost, theta = task.weights / task.n_rows, rule.theta
    # In these units, columns on very different scales count alike.
    size = np.sqrt(cost @ z**2)
    size[size == 0] = 1.0
    z /= size
    target = (ridge * theta + lasso * np.sign(theta)) / size
    # The equation of a coefficient that a lasso has set to 0 holds only within this.
    slack = lasso * (theta == 0) / size
    best, least_error = rule, np.inf
    for tolerance in _TOLERANCES:
        rule = rule._replace(tolerance=tolerance)
        low, high = rule.limits(task.x, signs)
        free = low < high
        remainder = target - (cost * low * ~free) @ z
        on_kink = _solve_with_slack(
            z[free], cost[free], low[free], high[free], remainder, slack
        )
        duals = np.clip(z @ on_kink, low, high)
        error = np.maximum(np.abs((cost * duals) @ z - target) - slack, 0).max()
        error /= max(cost @ np.abs(duals), 1e-300)
        if error < least_error:
            smallest = _NEGLIGIBLE * np.abs(duals).max()
            best = rule._replace(on_kink=on_kink / size, smallest=smallest)
            least_error = error
        if error < _NEGLIGIBLE:
            break
    return best


def _solve_with_slack(
    z: Matrix, cost: Vector, low: Vector, high: Vector, target: Vector, slack: Vector
) -> Vector:
    """Equations with slack enter only once they are violated, each with a row of its
    own that takes up the slack.
    """
    entered, solution = slack == 0, np.zeros(len(target))
    while len(z):
        extra = np.diag(slack[entered])[slack[entered] > 0]
        ones = np.ones(len(extra))
        solution[entered] = _least_norm(
            np.vstack([z[:, entered], extra]),
            np.r_[cost, ones],
            np.r_[low, -ones],
            np.r_[high, ones],
            target[entered],
        )
        gap = np.abs((cost * np.clip(z @ solution, low, high)) @ z - target)
        violated = ~entered & (gap > slack)
        if not violated.any():
            break
        entered |= violated
    return solution


def _least_norm(
    z: Matrix, cost: Vector, low: Vector, high: Vector, target: Vector
) -> Vector:
    """The v for which ``a = clip(z v, low, high)`` solves ``z' (cost a) = target``.

    Of all solutions within the limits, that has the least weighted sum of squares, so
    identical rows share their part equally. It is found by Newton's method on the dual.
    """
    root = np.sqrt(cost)
    basis, values, axes = np.linalg.svd(root[:, None] * z, full_matrices=False)
    rank = (values > 1e-10 * values[0]).sum()
    basis, back = basis[:, :rank], axes[:rank].T / values[:rank]
    low, high, wanted = root * low, root * high, target @ back

    def gradient(at: Vector) -> Vector:
        return np.clip(basis @ at, low, high) @ basis - wanted + _RIDGE * at

    def slope(length: float, start: Vector, step: Vector) -> float:
        return float(gradient(start + length * step) @ step)

    point = wanted
    for _ in range(_MOST_STEPS):
        residual, position = gradient(point), basis @ point
        if np.linalg.norm(residual) <= 1e-8 * np.linalg.norm(wanted):
            break
        inside = basis[(low < position) & (position < high)]
        step = -np.linalg.solve(inside.T @ inside + _RIDGE * np.eye(rank), residual)
        if slope(1.0, point, step) > 0:
            step = step * brentq(slope, 0.0, 1.0, (point, step), xtol=1e-18, disp=False)
        point = point + step
    return back @ point
