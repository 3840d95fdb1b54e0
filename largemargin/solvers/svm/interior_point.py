"""A primal-dual interior-point method for the hinge (Mehrotra's steps).

Each row has a `shortfall` below the margin 1 and a `surplus` above it, with
``surplus - shortfall = margin - 1``, and a variable `dual` between 0 and 1 (minus
the slope of its hinge), with ``spare = 1 - dual``. At the optimum
``dual * surplus = spare * shortfall = 0`` and the duals balance the penalty.
Each iteration is one weighted least-squares solve per fit.
"""

from typing import Any, NamedTuple

import numpy as np

from largemargin.runtime.arrays import Array, Matrix, Vector
from largemargin.solvers.algebra import row_dots
from largemargin.solvers.problem import OwnRows, Problem, Solution
from largemargin.solvers.systems import DualSystem, Hessians

# Bounds on the duality gap, as shares of the objective: the aim, and what still
# counts as converged when rounding stops the method short of it.
TOLERANCE = 1e-9
ACCEPTABLE = 5e-8
MAX_ITERATIONS = 200
# Steps that go almost to a bound are fastest, but now and then they cycle.
_BOLD_ITERATIONS = 25
# The first iterations are in single precision, until some fit is this close.
_ROUGH_GAP, _ROUGH_ITERATIONS = 5e-4, 10
_COLD_SLACK, _WARM_SLACK = 1.0, 0.05


class WithLasso(NamedTuple):
    """Adds a row for each slope, since ``|w| = w + 2 max(-w, 0)`` is a hinge at 0."""

    rows: Problem | OwnRows

    def kinks(self, count: int) -> Any:
        return 1.0 * (np.arange(count) < self.rows.z.shape[-2])

    def margins(self, theta: Matrix) -> Matrix:
        scaled = theta * self.rows.column_size
        return np.hstack([self.rows.margins(theta), scaled[:, 1:]])

    def combine(self, row_weights: Matrix) -> Matrix:
        of_rows, added = self._split(row_weights)
        return self.rows.combine(of_rows) + added * self.rows.column_size

    def for_fits(self, fits: Vector) -> "WithLasso":
        return WithLasso(self.rows.for_fits(fits))

    def system(self, row_weights: Matrix, ridge: Matrix) -> Hessians | DualSystem:
        of_rows, added = self._split(row_weights)
        return self.rows.system(of_rows, ridge + added * self.rows.column_size**2)

    @property
    def column_size(self) -> Array:
        return self.rows.column_size

    def _split(self, row_weights: Matrix) -> tuple[Matrix, Matrix]:
        n_rows = self.rows.z.shape[-2]
        added = row_weights[:, n_rows - 1 :].copy()
        added[:, 0] = 0.0
        return row_weights[:, :n_rows], added


def interior_point(
    problem: Problem | OwnRows | WithLasso,
    cost: Matrix,
    ridge: Matrix,
    start: Matrix,
    fixed: Matrix,
) -> tuple[Solution, Matrix]:
    """Minimise each hinge objective plus the term ``level - fixed @ theta``.

    Column 0 of `fixed` is that level, and the others multiply theta. The term
    stands for rows left out because they are known to fall short of the margin.
    The rows' dual variables are returned too.
    """
    kinks, tolerance = 1.0, TOLERANCE
    if isinstance(problem, WithLasso):
        # What is left of a coefficient that should be 0 must be too small to matter.
        kinks, tolerance = problem.kinks(cost.shape[1]), TOLERANCE / 100
    duals = np.zeros_like(cost)
    best, least_gap = start.copy(), np.full(len(start), np.inf)
    live, theta = np.arange(len(start)), start
    # A row of weight 0 is pinned to the margin 1, where it never limits a step.
    counted: Matrix = 1.0 * (cost > 0)
    excess = (problem.margins(theta) - kinks) * counted
    # A light row is allowed more slack, so that all rows near their bounds together.
    relative = np.where(cost > 0, cost / cost.mean(axis=1)[:, None], 1.0)
    allowance: Matrix = 1.0 / np.maximum(relative, 1e-3)
    level = np.where(start.any(axis=1), _WARM_SLACK, _COLD_SLACK)[:, None] * allowance
    allowance /= 2.0 * row_dots(cost, allowance)[:, None]
    dual, surplus, shortfall = _central_start(excess, level)
    spare: Matrix = 1.0 - dual
    exact, exact_cost = problem, cost
    rough = None if isinstance(problem, WithLasso) else problem.single
    if rough:
        problem = rough
        cost, counted, allowance, dual, spare, surplus, shortfall = (
            each.astype(np.float32)
            for each in (cost, counted, allowance, dual, spare, surplus, shortfall)
        )

    for iteration in range(MAX_ITERATIONS):
        if rough and ((least_gap < _ROUGH_GAP).any() or iteration == _ROUGH_ITERATIONS):
            # Nothing has been proven yet. Go on in double precision.
            problem, cost, rough, least_gap[:] = exact, exact_cost, None, np.inf
            drift = (problem.margins(theta) - kinks) * counted - surplus + shortfall
            surplus = surplus + drift.clip(0)
            shortfall = shortfall - drift.clip(None, 0)
            whole = dual.astype(float) + spare
            dual, spare = dual / whole, spare / whole
        dual_cost, spare_cost = cost * dual, cost * spare
        imbalance = problem.combine(dual_cost) + fixed[:, 1:] - ridge * theta
        slack = row_dots(dual_cost, surplus) + row_dots(spare_cost, shortfall)
        objective = row_dots(cost, shortfall) + fixed[:, 0]
        objective += row_dots(0.5 * ridge * theta - fixed[:, 1:], theta)
        # Once the slack is small, a coefficient has under 1% of its size left to move;
        # less, if its penalty outweighs the imbalance.
        force = np.abs(imbalance)
        reach = np.fmin(0.01 * (np.abs(theta) + 1 / problem.column_size), force / ridge)
        gap = (slack + row_dots(force, reach)) / np.abs(objective)

        better = gap < least_gap[live]
        best[live[better]], least_gap[live[better]] = theta[better], gap[better]
        duals[live[better]] = dual[better]
        going = (gap > tolerance) & (better | (least_gap[live] > ACCEPTABLE))
        going |= bool(rough)
        if not going.any():
            break
        if not going.all():
            live, theta, ridge, fixed, imbalance, slack, objective = (
                each[going]
                for each in (live, theta, ridge, fixed, imbalance, slack, objective)
            )
            cost, counted, allowance = cost[going], counted[going], allowance[going]
            problem, dual, spare = problem.for_fits(going), dual[going], spare[going]
            surplus, shortfall = surplus[going], shortfall[going]

        per_dual, per_spare = 1.0 / dual, 1.0 / spare
        stiffness = 1.0 / (surplus * per_dual + shortfall * per_spare)
        row_weights = cost * stiffness
        solve = problem.system(row_weights, ridge).solver()

        # Predictor: aim straight at the optimum, to see how much slack can go.
        aim = shortfall - surplus
        step = solve(imbalance + problem.combine(row_weights * aim))
        d_dual = stiffness * (aim - problem.margins(step) * counted)
        gain, drop = d_dual * per_dual, d_dual * per_spare
        length = _longest(
            -gain.min(1), drop.max(1), 1 + gain.max(1), 1 - drop.min(1), share=1.0
        )
        upper = d_dual * surplus * (1.0 + gain)
        lower = d_dual * shortfall * (drop - 1.0)
        left = 1.0 - length - length**2 * row_dots(cost, upper + lower) / slack
        # Less slack than is needed would stiffen the support vectors until rounding
        # drowns a light ridge, in the directions that it alone holds.
        needed = 0.2 * tolerance * np.abs(objective)
        aimed = np.maximum(left**4 * slack, np.minimum(needed, slack))
        target = aimed.astype(cost.dtype)[:, None] * allowance

        # Corrector: aim at that much slack, allowing for the second-order terms.
        d_surplus = (upper + target) * per_dual - surplus
        d_shortfall = (lower + target) * per_spare - shortfall
        aim = d_surplus - d_shortfall
        step = solve(imbalance + problem.combine(row_weights * aim))
        d_dual = stiffness * (aim - problem.margins(step) * counted)
        gain, drop = d_dual * per_dual, d_dual * per_spare
        d_surplus -= surplus * gain
        d_shortfall += shortfall * drop
        boldest = np.clip(1.0 - 3.0 * least_gap[live], 0.98, 1.0 - 1e-5)
        length = _longest(
            -gain.min(1),
            drop.max(1),
            -(d_surplus / surplus).min(1),
            -(d_shortfall / shortfall).min(1),
            share=boldest if iteration < _BOLD_ITERATIONS else 0.8,
        ).astype(cost.dtype)[:, None]

        theta = theta + length * step
        d_dual *= length
        dual += d_dual
        spare -= d_dual
        surplus += length * d_surplus
        shortfall += length * d_shortfall
    return Solution(best, least_gap <= ACCEPTABLE), duals


def _central_start(excess: Matrix, level: Matrix) -> tuple[Matrix, Matrix, Matrix]:
    """The point where both products of every row equal its `level` of slack."""
    both = 2.0 * level + np.sqrt(excess**2 + 4.0 * level**2)
    surplus, shortfall = 0.5 * (both + excess), 0.5 * (both - excess)
    return shortfall / both, surplus, shortfall


def _longest(*fall_rates: Vector, share: Vector | float) -> Vector:
    """The step, at most 1, that uses `share` of the way to the nearest bound."""
    return share / np.maximum(np.maximum.reduce(fall_rates), share)
