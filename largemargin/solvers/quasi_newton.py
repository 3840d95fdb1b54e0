"""Refits that start close: one Hessian at the full fit, corrected by BFGS.

A few gradient passes then replace a Hessian per fit and iteration. A fit that
does not settle is left for IRLS.
"""

import numpy as np

from largemargin.losses import Loss
from largemargin.runtime.arrays import Array, Matrix
from largemargin.solvers.algebra import inverses, row_dots, row_products
from largemargin.solvers.problem import Problem, Solution, objectives

# A fit ends when a step promises less than the first share of the objective, and
# the penalty's convexity proves that less than the second is left to gain.
TOLERANCE = 1e-9
PROVEN = 5e-8
MAX_PASSES = 25


def quasi_newton(
    problem: Problem,
    loss: Loss,
    cost: Matrix,
    ridges: Matrix,
    anchors: Matrix,
    passes: int | None = None,
) -> Solution:
    """Minimise each row of `cost` under each of `ridges`, from that one's anchor.

    A fit that does not settle stays at its anchor, unless a number of `passes` asks
    for a forecast.
    """
    penalty_of, weights_of = np.indices((len(ridges), len(cost))).reshape(2, -1)
    margin = problem.margins(anchors)
    typical = np.broadcast_to(cost.mean(axis=0), margin.shape)
    objective = np.abs(objectives(loss, typical, ridges, anchors, margin))[penalty_of]
    theta, ridge = anchors[penalty_of], ridges[penalty_of]
    curvature = loss.curvature(margin)
    if problem.has_many_rows:
        # Reweighting many rows hardly changes the Hessian, so the fits share one.
        inverse = inverses(problem.hessians(typical * curvature, ridges))[penalty_of]
    else:
        row_weights = (curvature[:, None] * cost).reshape(len(theta), -1)
        inverse = inverses(problem.hessians(row_weights, ridge))
    # At an anchor all fits have the same slopes, which scale the smaller matrix.
    pulls = [
        problem.combine(cost * slope)
        if len(cost) < problem.n_params
        else cost @ (problem.columns * slope).T
        for slope in loss.slope(margin)
    ]
    gradient = np.concatenate(pulls) + ridge * theta

    found = Solution(theta.copy(), np.zeros(len(theta), dtype=bool))
    live = np.arange(len(theta))
    for left in reversed(range(passes or MAX_PASSES)):
        step = -row_products(inverse, gradient)
        promised = -row_dots(gradient, step) / objective
        at_most = row_dots(gradient, gradient) / (2.0 * ridge[:, -1] * objective)
        done = (np.abs(promised) <= TOLERANCE) & (at_most <= PROVEN)
        theta = theta + step
        found.theta[live[done]], found.converged[live[done]] = theta[done], True
        # A promise above the whole objective means that the fit has gone astray.
        going = ~done & (promised > 1e-20) & (promised < 1.0)
        if passes and not left:
            found.theta[live[going]] = theta[going]
        if not (left and going.any()):
            break
        if not going.all():
            live, theta, step, gradient, inverse, ridge, objective = (
                each[going]
                for each in (live, theta, step, gradient, inverse, ridge, objective)
            )
        previous = gradient
        gradient = (
            problem.gradients(loss, cost, weights_of[live], theta) + ridge * theta
        )
        _bfgs_update(inverse, step, gradient - previous)
    shape = (len(ridges), len(cost))
    return Solution(found.theta.reshape(*shape, -1), found.converged.reshape(shape))


def _bfgs_update(inverse: Array, step: Matrix, change: Matrix) -> None:
    """Correct each inverse Hessian, in place, so that it maps `change` to `step`."""
    bend = row_dots(step, change)
    rate = np.where(bend > 0, 1.0 / bend, 0.0)[:, None]
    mapped = row_products(inverse, change)
    half = rate * (0.5 * (1 + rate * row_dots(change, mapped)[:, None]) * step - mapped)
    inverse += np.stack([step, half], axis=2) @ np.stack([half, step], axis=1)
