"""Shor's r-algorithm: a subgradient method that needs no curvature.

Plain subgradient steps zigzag across kinks. This method walks along a direction
until the objective turns upwards, then shrinks space across the kink it has just
crossed, so that later steps run along it.
"""

import numpy as np

from largemargin.losses import Loss
from largemargin.runtime.arrays import Matrix
from largemargin.solvers.algebra import row_dots, row_products
from largemargin.solvers.problem import Problem, Solution, objectives

# A fit ends when its steps can change the objective by less than this share.
TOLERANCE = 1e-10
MAX_PASSES_PER_PARAMETER = 300
_SHRINKAGE = 3.0


def subgradient(
    problem: Problem,
    loss: Loss,
    cost: Matrix,
    ridge: Matrix,
    start: Matrix,
    lasso: Matrix | None = None,
) -> Solution:
    """Minimise each fit of the batch, keeping the best point visited."""
    count = len(start)
    found = Solution(start.copy(), np.zeros(count, dtype=bool))
    least = np.full(count, np.inf)
    live, theta = np.arange(count), start.copy()
    bend = problem.column_size**2 + ridge / problem.n_rows
    space = np.eye(problem.n_params) / np.sqrt(bend)[:, None]
    stride, strides_taken = np.full(count, 0.1), np.zeros(count)
    direction, previous = np.zeros_like(theta), np.zeros_like(theta)

    for _ in range(MAX_PASSES_PER_PARAMETER * (problem.n_params + 5)):
        margin = problem.margins(theta)
        objective = objectives(loss, cost, ridge, theta, margin, lasso)
        gradient = problem.combine(cost * loss.slope(margin)) + ridge * theta
        if lasso is not None:
            gradient += lasso * np.sign(theta)
        better = objective < least[live]
        found.theta[live[better]] = theta[better]
        least[live[better]] = objective[better]

        turning = row_dots(gradient, direction) <= 0
        across = _unit(row_products(space.swapaxes(1, 2), gradient - previous))
        across *= (turning & (strides_taken > 0))[:, None]
        moved = (1.0 / _SHRINKAGE - 1.0) * row_products(space, across)
        space += moved[:, :, None] * across[:, None, :]
        seen = row_products(space.swapaxes(1, 2), gradient)
        direction[turning] = row_products(space, _unit(seen))[turning]
        previous[turning] = gradient[turning]
        stride *= np.where(strides_taken >= 3, 1.2, 1.0) ** ~turning
        strides_taken = np.where(turning, 1, strides_taken + 1)
        theta -= stride[:, None] * direction

        reach = stride * np.linalg.norm(seen, axis=1)
        done = turning & (reach <= TOLERANCE * np.abs(least[live]))
        found.converged[live[done]] = True
        going = ~done & np.isfinite(reach)
        if not going.any():
            break
        if not going.all():
            live, theta, cost, ridge, space = (
                each[going] for each in (live, theta, cost, ridge, space)
            )
            lasso = None if lasso is None else lasso[going]
            stride, strides_taken, direction, previous = (
                each[going] for each in (stride, strides_taken, direction, previous)
            )
    return found


def _unit(vectors: Matrix) -> Matrix:
    lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
    return vectors / np.where(lengths > 0, lengths, 1.0)
