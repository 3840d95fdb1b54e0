"""Damped Newton (IRLS) with a line search, for losses that have curvature."""

import numpy as np

from largemargin.losses import Loss
from largemargin.runtime.arrays import Matrix, Vector
from largemargin.solvers.algebra import row_dots
from largemargin.solvers.problem import OwnRows, Problem, Solution, objectives
from largemargin.solvers.sparse.lasso_step import lasso_step

# A fit ends when a step promises less than this share of the objective.
TOLERANCE = 1e-11
MAX_ITERATIONS = 300
_MAX_BACKTRACKS = 40
_BOLD_ITERATIONS = 20


def irls(
    problem: Problem | OwnRows,
    loss: Loss,
    cost: Matrix,
    ridge: Matrix,
    start: Matrix,
    lasso: Matrix | None = None,
) -> Solution:
    """Minimise each fit of the batch, from its row of `start`."""
    if (smoother := loss.smoother()) is not None:
        start = irls(problem, smoother, cost, ridge, start, lasso).theta
    found = Solution(start.copy(), np.zeros(len(start), dtype=bool))
    live = np.arange(len(start))
    theta, margin = start, problem.margins(start)
    objective = objectives(loss, cost, ridge, theta, margin, lasso)
    damping = np.full(len(start), 0.1)

    for iteration in range(MAX_ITERATIONS):
        slope = loss.slope(margin)
        gradient = problem.combine(cost * slope) + ridge * theta
        # Where the loss is straight, borrowed curvature keeps the step finite.
        curvature = np.maximum(loss.curvature(margin), -damping[:, None] * slope)
        system = problem.system(cost * curvature, ridge)
        if lasso is None:
            step = -system.solver()(gradient)
            promised = -row_dots(gradient, step)
        else:
            bold = iteration < _BOLD_ITERATIONS
            target, promised = lasso_step(system, gradient, lasso, theta, bold)
            step = target - theta
        done = np.abs(promised) <= TOLERANCE * np.abs(objective)

        theta, margin, objective, length = _line_search(
            problem, loss, cost, ridge, lasso, theta, step, objective, promised, done
        )
        damping = np.where(length == 1, 0.2 * damping, np.clip(4 * damping, 1e-6, 1))
        found.theta[live], found.converged[live] = theta, done
        going = ~done & np.isfinite(promised)
        if not going.any():
            break
        if not going.all():
            live, theta, margin, objective, damping, cost, ridge = (
                each[going]
                for each in (live, theta, margin, objective, damping, cost, ridge)
            )
            problem, lasso = problem.for_fits(going), _some(lasso, going)
    return found


def _some(lasso: Matrix | None, fits: Vector) -> Matrix | None:
    return None if lasso is None else lasso[fits]


def _line_search(
    problem: Problem | OwnRows,
    loss: Loss,
    cost: Matrix,
    ridge: Matrix,
    lasso: Matrix | None,
    theta: Matrix,
    step: Matrix,
    objective: Vector,
    promised: Vector,
    done: Vector,
) -> tuple[Matrix, Matrix, Vector, Vector]:
    """Shorten each step until it keeps a part of its promise (Armijo's rule)."""
    length = np.ones(len(theta))
    moved = theta + step
    margin = problem.margins(moved)
    reached = objectives(loss, cost, ridge, moved, margin, lasso)
    rounding = 1e-14 * np.abs(objective)
    for attempt in range(1, _MAX_BACKTRACKS + 1):
        enough = reached <= objective - 0.1 * length * promised + rounding
        short = np.flatnonzero(~enough & (length > 0))
        if not short.size:
            break
        # Go to the low point of the parabola through the two values and the slope.
        fall = length[short] * promised[short]
        shrink = 0.5 * fall / (reached[short] - objective[short] + fall)
        length[short] *= np.fmin(np.fmax(shrink, 0.1), 0.5)
        moved[short] = theta[short] + length[short, None] * step[short]
        stuck = short[done[short] | (attempt == _MAX_BACKTRACKS)]
        length[stuck], moved[stuck] = 0.0, theta[stuck]
        margin[short] = problem.for_fits(short).margins(moved[short])
        reached[short] = objectives(
            loss,
            cost[short],
            ridge[short],
            moved[short],
            margin[short],
            _some(lasso, short),
        )
    return moved, margin, reached, length
