"""Refits of the hinge, which solve only for the rows near the margin.

A refit moves the boundary a little, so most rows stay on their side of the margin,
where the hinge is a straight line. Those rows add up to one linear term, and the exact
solver needs only the few others.

Shapes: `cost` has a row of weights for each draw, `anchors` a solution for each
penalty, and `ridges` a row for each penalty and draw. A *fit* is one penalty with one
draw.
"""

from typing import NamedTuple

import numpy as np

from largemargin.losses import Loss
from largemargin.runtime.arrays import Array, Matrix, Vector, cache_blocks
from largemargin.solvers.algebra import row_dots
from largemargin.solvers.problem import OwnRows, Problem, Solution
from largemargin.solvers.smooth.descent import Descent
from largemargin.solvers.svm.hinge import RoundedHinge
from largemargin.solvers.svm.interior_point import interior_point

# What the tangents may hide, as a share of the objective.
_MOST_GAP = 1e-8
# With fewer fits times rows, the bookkeeping costs more than it saves.
_WORTH_SHRINKING = 20_000
# A fit that fails its check is tried again with this many times the rows.
_GROWTH = 2.5


class _Forecast(NamedTuple):
    """A batch of fits, each with a rough solution."""

    theta: Matrix
    # For each fit: the position of its penalty, and of its row of costs.
    penalty_of: Vector
    cost_of: Vector
    # For each penalty: the width of the rounding, and how freely each margin moves.
    width: Matrix
    mobility: Matrix

    def for_fits(self, fits: Vector | slice) -> "_Forecast":
        return self._replace(
            theta=self.theta[fits],
            penalty_of=self.penalty_of[fits],
            cost_of=self.cost_of[fits],
        )


def hinge_near(
    problem: Problem, loss: Loss, cost: Matrix, ridges: Array, anchors: Matrix
) -> Solution:
    """Minimise each row of `cost` under each of `ridges`, from that one's anchor.

    A few steps on a rounded hinge forecast each fit. For all but the rows nearest its
    margin, the hinge is replaced by a tangent. That can only lower the objective, so
    a solution at which it does not is exact. Other fits are tried with more rows, and
    those that still fail are left to the caller, as not converged.
    """
    (n_params, n_rows), shape = problem.columns.shape, (len(ridges), len(cost))
    theta = np.repeat(anchors, len(cost), axis=0)
    converged = np.zeros(len(theta), dtype=bool)
    excess = problem.margins(anchors) - 1.0
    n_free = _rows_likely_to_cross(excess, n_params)
    if 5 * n_free < n_rows and len(theta) * n_rows > _WORTH_SHRINKING:
        forecast = _forecast(problem, cost, ridges, anchors, excess)
        theta, unsolved = forecast.theta.copy(), np.arange(len(theta))
        while unsolved.size and 2 * n_free < n_rows:
            for block in cache_blocks(len(unsolved), n_free // 2):
                fits = unsolved[block]
                theta[fits], converged[fits] = _solve_near_margin(
                    problem, cost, ridges, forecast.for_fits(fits), theta[fits], n_free
                )
            unsolved, n_free = np.flatnonzero(~converged), int(_GROWTH * n_free)
        theta[unsolved] = forecast.theta[unsolved]
    return Solution(theta.reshape(*shape, n_params), converged.reshape(shape))


def _rows_likely_to_cross(excess: Matrix, n_params: int) -> int:
    """A rule of thumb. `excess` has each row's margin less 1, for each penalty."""
    n_inside = (excess < 0).sum(axis=1).max()
    return int(20 + 1.5 * n_params + (n_inside * n_params**3) ** 0.25)


def _forecast(
    problem: Problem, cost: Matrix, ridges: Array, anchors: Matrix, excess: Matrix
) -> _Forecast:
    """Quasi-Newton steps on a rounded hinge, in single precision where that is safe."""
    (n_params, n_rows), rough = problem.columns.shape, problem.single or problem
    # The corner is rounded over few rows, but its curvature is judged on many.
    few, many = 3 * n_params, 2 * n_params + 2 * (n_rows * n_params) ** 0.5
    counts = [min(int(count), n_rows // 2) for count in (few, many)]
    widths = np.partition(np.abs(excess), counts, axis=1)[:, counts].T[..., None]
    narrow, broad = np.maximum(widths, 1e-3)
    cost = cost.astype(rough.columns.dtype)
    slopes = RoundedHinge(narrow).slope(excess + 1)
    curvature = RoundedHinge(broad).curvature(excess + 1)
    fits = Descent(
        problem, cost, ridges, anchors, slopes, curvature, own_hessians=False
    )
    loss = RoundedHinge(narrow[fits.penalty_of].astype(cost.dtype))
    n_steps = n_params // 2 + 1
    if problem.has_many_rows:
        # The shared Hessian then suits every fit, except in rare columns.
        n_steps = n_steps + 5 if problem.has_rare_columns else 5
    for _ in range(n_steps):
        fits.step(rough, loss, cost)
    mobility = _mobility(rough.columns, fits.inverses.astype(cost.dtype))
    return _Forecast(fits.theta, fits.penalty_of, fits.cost_of, narrow, mobility)


def _mobility(columns: Matrix, inverse_hessians: Array) -> Matrix:
    """By penalty and row: the root of its leverage, relative to the mean."""
    n_params, n_rows = columns.shape
    leverage = np.empty((len(inverse_hessians), n_rows), columns.dtype)
    for at, inverse in enumerate(inverse_hessians):
        for rows in cache_blocks(n_rows, n_params // 2, 256):
            block = columns[:, rows]
            leverage[at, rows] = np.abs(np.einsum("ji,ji->i", inverse @ block, block))
    return np.sqrt(leverage / leverage.mean(axis=1, keepdims=True))


def _split_rows(
    problem: Problem, cost: Matrix, forecast: _Forecast, last: Matrix, n_free: int
) -> tuple[Matrix, Matrix]:
    """For each fit: the positions of its free rows, and the tangent of all the others.

    The tangent ``t`` adds ``t[0] - t[1:] @ theta`` to the objective. Rows count as
    nearer the margin if they are mobile, or moved far in the `last` try.
    """
    start, weights = forecast.theta, cost[forecast.cost_of]
    width = forecast.width[forecast.penalty_of]
    excess, reach = problem.margins(start) - 1.0, forecast.mobility[forecast.penalty_of]
    if (last != start).any():
        moved = np.abs(problem.margins(last - start))
        reach = reach + moved / (moved.mean(axis=1, keepdims=True) + 1e-300)
    distance = np.abs(excess, dtype=np.float32)
    # More rows in the rounded corner than are free must be ties, right on it.
    has_ties = np.count_nonzero(distance < width, axis=1) > n_free
    distance /= reach
    distance[weights == 0] = np.inf
    free = np.argpartition(distance, n_free, axis=1)[:, :n_free]
    np.put_along_axis(weights, free, 0.0, axis=1)
    # The hinge's slope is -1 inside the margin and 0 beyond. Ties lie in between.
    tied_slopes = RoundedHinge(width[has_ties]).slope(excess[has_ties] + 1)
    tied_weights = -tied_slopes * weights[has_ties]
    weights *= excess < 0
    weights[has_ties] = tied_weights
    return free, np.c_[weights.sum(axis=1), problem.combine(weights)]


def _solve_near_margin(
    problem: Problem,
    cost: Matrix,
    ridges: Array,
    forecast: _Forecast,
    last: Matrix,
    n_free: int,
) -> Solution:
    """Solve for each fit's `n_free` nearest rows, and verify on all rows."""
    start, ridge = forecast.theta, ridges[forecast.penalty_of, forecast.cost_of]
    free = np.empty((len(start), n_free), dtype=np.intp)
    tangent = np.empty((len(start), problem.n_params + 1))
    blocks = list(cache_blocks(len(start), problem.n_rows // 4))
    for fits in blocks:
        free[fits], tangent[fits] = _split_rows(
            problem, cost, forecast.for_fits(fits), last[fits], n_free
        )

    free_rows = OwnRows(problem.z[free], problem.column_size)
    free_cost = cost[forecast.cost_of[:, None], free]
    # The free rows must be able to balance the tangent's pull, or the intercept runs
    # away.
    signs = free_rows.z[..., 0]
    up, down = ((free_cost * (signs == sign)).sum(axis=1) for sign in (1, -1))
    tried = (down > tangent[:, 1]) & (up > -tangent[:, 1])
    theta, converged = start.copy(), tried.copy()
    theta[tried], converged[tried] = interior_point(
        free_rows.for_fits(tried),
        free_cost[tried],
        ridge[tried],
        start[tried],
        tangent[tried],
    )[0]

    for fits in blocks:
        hinges = np.maximum(1.0 - problem.margins(theta[fits]), 0.0)
        true_loss = row_dots(cost[forecast.cost_of[fits]], hinges)
        free_hinges = np.take_along_axis(hinges, free[fits], axis=1)
        solved_loss = row_dots(free_cost[fits], free_hinges)
        solved_loss += tangent[fits, 0] - row_dots(tangent[fits, 1:], theta[fits])
        converged[fits] &= true_loss - solved_loss <= _MOST_GAP * true_loss
    return Solution(theta, converged)
