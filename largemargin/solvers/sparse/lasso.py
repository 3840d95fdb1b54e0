"""The elastic net: each fit works on a few columns, and is verified on all."""

import numpy as np

from largemargin.losses import Loss
from largemargin.runtime.arrays import Matrix, Vector, cache_blocks
from largemargin.runtime.limits import MAX_DIMENSION
from largemargin.solvers.problem import OwnRows, Problem, Solution, objectives
from largemargin.solvers.smooth.irls import irls
from largemargin.solvers.subgradient import subgradient
from largemargin.solvers.svm.hinge import RoundedHinge, hinge_with_lasso

# Up to this many columns, all fits share all of them.
FEW_COLUMNS = 64


def elastic_net(
    problem: Problem,
    loss: Loss,
    cost: Matrix,
    ridge: Matrix,
    start: Matrix,
    lasso: Matrix,
    by_subgradients: bool,
) -> Solution:
    """Minimise each fit of the batch, from its row of `start`."""
    if by_subgradients:
        found = subgradient(problem, loss, cost, ridge, start, lasso)
    elif problem.n_params <= FEW_COLUMNS:
        found = _minimise(problem, loss, cost, ridge, start, lasso)[0]
    else:
        found = _on_working_sets(problem, loss, cost, ridge, start, lasso)
    if by_subgradients or loss.is_hinge:
        _round_to_zero(problem, loss, cost, ridge, found.theta, lasso)
    return found


def _minimise(
    rows: Problem | OwnRows,
    loss: Loss,
    cost: Matrix,
    ridge: Matrix,
    start: Matrix,
    lasso: Matrix,
) -> tuple[Solution, Matrix]:
    """The solution, and the loss's slope on each row."""
    if loss.is_hinge:
        return hinge_with_lasso(rows, cost, ridge, start, lasso)
    found = irls(rows, loss, cost, ridge, start, lasso)
    return found, loss.slope(rows.margins(found.theta))


def _on_working_sets(
    problem: Problem,
    loss: Loss,
    cost: Matrix,
    ridge: Matrix,
    start: Matrix,
    lasso: Matrix,
) -> Solution:
    """Screen the columns by their gradient, and add any that were wrongly left out."""
    found = Solution(start.copy(), np.zeros(len(start), dtype=bool))
    smooth = RoundedHinge(0.5) if loss.is_hinge else loss
    gradient = np.abs(problem.combine(cost * smooth.slope(problem.margins(start))))
    live, kept = np.arange(len(start)), start != 0
    while True:
        kept |= lasso[live] == 0
        count = kept.sum(axis=1).max()
        size = min(count + max(24, count // 2), problem.n_params)
        gradient = np.where(kept, np.inf, gradient / lasso[live])
        chosen = np.sort(np.argpartition(gradient, -size, axis=1)[:, -size:], axis=1)
        slopes = np.empty((len(live), problem.n_rows))
        dual = size > 2 * problem.n_rows and bool(ridge[live, 1:].all())
        for block in cache_blocks(len(live), size * problem.n_rows // 8):
            fits, columns = live[block], chosen[block]
            cells = fits[:, None], columns
            z = problem.columns[columns].swapaxes(1, 2)
            rows = OwnRows(z, problem.column_size[columns], dual)
            part, slopes[block] = _minimise(
                rows, loss, cost[fits], ridge[cells], found.theta[cells], lasso[cells]
            )
            if dual and (stuck := ~part.converged).any() and size <= MAX_DIMENSION:
                # The dual's equations lose digits that the hinge's last steps need.
                arguments = cost[fits], ridge[cells], part.theta, lasso[cells]
                primal = rows.for_fits(stuck)._replace(dual=False)
                again, slopes[block][stuck] = _minimise(
                    primal, loss, *(a[stuck] for a in arguments)
                )
                part.theta[stuck], part.converged[stuck] = again
            found.theta[cells], found.converged[fits] = part
        gradient = np.abs(problem.combine(cost[live] * slopes))
        np.put_along_axis(gradient, chosen, 0.0, axis=1)
        wrong = (gradient > lasso[live] * (1 + 1e-8)).any(axis=1) & found.converged[
            live
        ]
        if not wrong.any():
            return found
        live, gradient = live[wrong], gradient[wrong]
        if loss.is_hinge:
            # The hinge's slopes are not unique, so a column that leaves may come back.
            kept = np.zeros(gradient.shape, dtype=bool)
            np.put_along_axis(kept, chosen[wrong], True, axis=1)
        else:
            kept = found.theta[live] != 0


def _round_to_zero(
    problem: Problem,
    loss: Loss,
    cost: Matrix,
    ridge: Matrix,
    theta: Matrix,
    lasso: Matrix,
) -> None:
    """Set to 0 the most coefficients that can be with no loss to the objective."""

    def objective(at: Matrix) -> Vector:
        return objectives(loss, cost, ridge, at, problem.margins(at), lasso)

    allowed, size = objective(theta) * (1 + 2e-8), np.abs(theta) * problem.column_size
    size[lasso == 0] = np.inf
    # This little is rounding, though on separable rows the tiny objective can feel it.
    theta[size < 1e-11] = 0.0
    for least in (1e-9, 1e-7, 1e-5):
        rounded = np.where(size < least, 0.0, theta)
        harmless = objective(rounded) <= allowed
        theta[harmless] = rounded[harmless]
