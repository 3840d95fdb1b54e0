"""Refits on many rows: share one Hessian, and correct it per fit by BFGS.

With many rows each refit lies close to the full fit, so a few gradient passes
replace a Hessian per fit. A fit that does not settle is left for IRLS.
"""

import numpy as np

from largemargin.arrays import Array, Matrix, Vector
from largemargin.losses import Loss
from largemargin.solvers import irls
from largemargin.solvers.problem import (
    Problem,
    Solution,
    objectives,
    row_dots,
    row_products,
)

MAX_PASSES = 25


def quasi_newton(
    problem: Problem, loss: Loss, cost: Matrix, ridge: Vector, anchor: Vector
) -> Solution:
    """Minimise each fit from `anchor`, the solution for weights like these."""
    found = Solution(np.tile(anchor, (len(cost), 1)), np.zeros(len(cost), dtype=bool))
    margin = problem.margins(anchor[None])
    typical = cost.mean(axis=0, keepdims=True)
    hessian = problem.hessians(typical * loss.curvature(margin), ridge[None])[0]
    size = np.sqrt(np.outer(np.diag(hessian), np.diag(hessian)))
    if not (size > 0).all() or np.linalg.cond(hessian / size) > 1e10:
        return found
    inverse = np.tile(np.linalg.inv(hessian / size) / size, (len(cost), 1, 1))
    objective = abs(objectives(loss, typical, ridge[None], anchor[None], margin)[0])

    live, theta = np.arange(len(cost)), found.theta.copy()
    # At the anchor all fits have the same slopes, so the first pass is one product.
    gradient = cost @ (problem.z * loss.slope(margin).T) + ridge * anchor
    for _ in range(MAX_PASSES):
        step = -row_products(inverse, gradient)
        promised = -row_dots(gradient, step)
        done = np.abs(promised) <= irls.TOLERANCE * objective
        theta = theta + step
        found.theta[live[done]], found.converged[live[done]] = theta[done], True
        # A promise above the whole objective means that the fit has gone astray.
        going = ~done & (promised > 0) & (promised < objective)
        if not going.any():
            break
        live, theta, step, gradient, inverse = (
            each[going] for each in (live, theta, step, gradient, inverse)
        )
        previous, gradient = gradient, problem.gradients(loss, cost, ridge, theta, live)
        inverse = _bfgs_update(inverse, step, gradient - previous)
    return found


def _bfgs_update(inverse: Array, step: Matrix, change: Matrix) -> Array:
    """Correct each inverse Hessian so that it maps `change` to `step`."""
    bend = row_dots(step, change)
    rate = np.where(bend > 0, 1.0 / bend, 0.0)[:, None]
    mapped = row_products(inverse, change)
    half = rate * (0.5 * (1 + rate * row_dots(change, mapped)[:, None]) * step - mapped)
    correction = step[:, :, None] * half[:, None, :]
    return inverse + correction + correction.transpose(0, 2, 1)
