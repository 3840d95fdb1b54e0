"""Refits that start close: one Hessian at the full fit, corrected by BFGS.

A few gradient passes then replace a Hessian per fit and iteration. A fit that
does not settle is left for IRLS.
"""

import numpy as np

from largemargin.losses import Loss
from largemargin.runtime.arrays import Array, Matrix
from largemargin.solvers.algebra import row_dots
from largemargin.solvers.problem import Problem, Solution, objectives
from largemargin.solvers.smooth.descent import Descent

# A fit ends when a step promises less than the first share of the objective, and
# the penalty's convexity proves that less than the second is left to gain.
TOLERANCE = 1e-9
PROVEN = 5e-8
MAX_PASSES = 60
_LAST_STEP = 1e-8
# Passes are in single precision until the fits have this little to gain. With many
# rows its rounding averages out, and they stay so.
_ROUGH = 1e-5


def quasi_newton(
    problem: Problem, loss: Loss, cost: Matrix, ridges: Array, anchors: Matrix
) -> Solution:
    """Minimise each row of `cost` under each of `ridges`, from that one's anchor."""
    if not ridges[..., 1:].all():
        # An unpenalised column leaves nothing to prove a fit by.
        return Solution.unsolved(anchors, len(cost))
    rough = problem.single if len(cost) > 1 else None
    costs, margin = cost.astype(np.float32) if rough else cost, problem.margins(anchors)
    typical = np.broadcast_to(costs.mean(axis=0).astype(float), margin.shape)
    fits = Descent(
        problem, costs, ridges, anchors, loss.slope(margin), loss.curvature(margin)
    )
    objective = np.abs(objectives(loss, typical, ridges.mean(axis=1), anchors, margin))
    objective = objective[fits.penalty_of]
    found = Solution(fits.theta.copy(), np.zeros(len(objective), dtype=bool))
    live, many = np.arange(len(objective)), problem.has_many_rows
    mass = costs.sum(axis=1)[fits.cost_of]
    # The intercept has no ridge, and is judged by the least one.
    convexity = fits.ridge.copy()
    convexity[:, 0] = fits.ridge[:, 1:].min(axis=1, initial=np.inf)
    # Past this many passes, Newton's method is the quicker way for what is left.
    passes = min(MAX_PASSES, 8 + problem.n_params // 2 + 25 * many)
    for count in range(passes):
        promised = row_dots(fits.gradient, fits.uphill) / objective
        at_most = row_dots(fits.gradient, fits.gradient / convexity[live]) / objective
        done = (np.abs(promised) <= TOLERANCE) & (at_most <= 2 * PROVEN)
        done &= many or not rough
        if not (going := ~done & (promised >= 0)).all():
            # The last step is not checked, so it is taken only if it is tiny.
            last = fits.uphill[done]
            moved = ((last * problem.column_size) ** 2).sum(axis=1) * mass[live[done]]
            tiny = moved <= _LAST_STEP * objective[done]
            found.theta[live[done]] = fits.theta[done] - last * tiny[:, None]
            found.converged[live[done]] = True
            live, objective, promised = live[going], objective[going], promised[going]
            fits.keep(going)
            if not live.size:
                break
        if rough and (
            2 * count > passes or (not many and np.mean(promised < _ROUGH) > 0.4)
        ):
            rough, costs = None, cost
        # A promise above the whole objective cannot be kept.
        fits.step(rough or problem, loss, costs, np.maximum(promised, 1.0))
    found.theta[live] = fits.theta
    shape = (len(ridges), len(cost))
    return Solution(found.theta.reshape(*shape, -1), found.converged.reshape(shape))
