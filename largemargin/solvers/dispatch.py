"""Choose a method from what the loss offers, and feed it the batch in blocks."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from largemargin.losses import Loss
from largemargin.runtime.arrays import (
    Array,
    Matrix,
    Vector,
    cache_blocks,
    memory_blocks,
)
from largemargin.solvers.problem import MANY_ROWS, Problem, Solution
from largemargin.solvers.smooth.irls import irls
from largemargin.solvers.smooth.quasi_newton import quasi_newton
from largemargin.solvers.sparse.empty_fit import best_intercepts
from largemargin.solvers.sparse.lasso import FEW_COLUMNS, elastic_net
from largemargin.solvers.subgradient import subgradient
from largemargin.solvers.svm.hinge import RoundedHinge, hinge
from largemargin.solvers.svm.hinge_dual import hinge_dual
from largemargin.solvers.svm.hinge_near import hinge_near
from largemargin.solvers.ties import settle_hinge, settle_straight

SOLVERS = ("auto", "subgradient")
_PENALTIES_PER_STAGE = 4
# With very many rows, one in this many gives the start. A prime avoids most patterns.
_THINNING = 7
# Stands in for a penalty of 0. It is too small to move a fit that has an optimum, but
# gives one to a fold that lacks a level, or whose classes happen to separate.
_LEAST_PENALTY = 1e-14

_Minimiser = Callable[[Problem, Loss, Array, Array, Array], Solution]


class _Method(NamedTuple):
    general: _Minimiser
    # A faster way for refits near a known solution. What it leaves goes to `general`.
    shortcut: _Minimiser | None = None
    settle: Callable[[Problem, Loss, Array, Array, Array, Array], None] | None = None
    # Whether the shortcut works with no known solution too.
    starts_cold: bool = False


def uses_subgradients(loss: Loss, solver: str) -> bool:
    return solver == "subgradient" or not (loss.is_hinge or loss.has_curvature)


def _method(problem: Problem, loss: Loss, solver: str) -> _Method:
    if loss.is_hinge:
        if solver == "subgradient":
            return _Method(subgradient, None, settle_hinge)
        if problem.is_wide:
            return _Method(hinge, hinge_dual, settle_hinge, starts_cold=True)
        return _Method(hinge, hinge_near, settle_hinge)
    if uses_subgradients(loss, solver):
        return _Method(subgradient)
    # No shared Hessian describes a loss that is nearly kinked.
    return _Method(irls, None if loss.smoother() else quasi_newton, settle_straight)


def solve(
    problem: Problem,
    loss: Loss,
    weights: Matrix,
    penalties: Vector,
    anchors: Matrix | None = None,
    solver: str = "auto",
    factors: Matrix | None = None,
    l1_ratio: float = 0.0,
) -> Solution:
    """Minimise ``mean(g * L(margin)) + penalty * sum(factor * P(w))`` over a grid.

    ``P(w)`` is ``l1_ratio * |w| + (1 - l1_ratio) * w**2 / 2``.

    There is one fit for each of the `penalties` and each row ``g`` of `weights`,
    so theta has the shape (penalties, weight rows, coefficients). `anchors` holds
    a nearby solution for each penalty, if one is known. The penalty `factors` of the
    slopes have one row for all fits, or one for each row of `weights`.
    """
    method, shape = _method(problem, loss, solver), (len(penalties), len(weights))
    found = Solution(np.zeros((*shape, problem.n_params)), np.zeros(shape, dtype=bool))
    # n times the objective has the same minimum, and needs no copy of the weights.
    penalties = np.where(penalties == 0, _LEAST_PENALTY, penalties)
    strength = problem.strengths(penalties * problem.n_rows, factors)
    ridge, lasso = (
        np.broadcast_to(strength * share, found.theta.shape)
        for share in (1 - l1_ratio, l1_ratio)
    )
    # Trial steps may overflow. They are then rejected, or flagged unconverged.
    with np.errstate(all="ignore"):
        if l1_ratio:
            rough = uses_subgradients(loss, solver)
            _with_lasso(problem, loss, weights, ridge, lasso, anchors, rough, found)
        else:
            _with_ridge(problem, loss, weights, ridge, anchors, method, found)
        if method.settle:
            method.settle(problem, loss, weights, ridge, found.theta, lasso)
    return found


def _with_ridge(
    problem: Problem,
    loss: Loss,
    cost: Matrix,
    ridge: Array,
    anchors: Matrix | None,
    method: _Method,
    found: Solution,
) -> None:
    theta, converged = found
    if anchors is None and method.starts_cold:
        anchors = theta[:, 0].copy()
    if (
        anchors is None
        and method.shortcut
        and (problem.has_many_rows or problem.is_wide)
    ):
        typical = cost.mean(axis=0)[None], ridge.mean(axis=1)
        anchors, exact = _pilot_path(problem, loss, *typical)
        converged[:] = exact.all() and len(cost) == 1
    if anchors is not None:
        theta[:] = anchors[:, None]
    if anchors is not None and method.shortcut and not converged.all():
        width = 16 * problem.n_params + (0 if problem.has_many_rows else problem.n_rows)
        for at in memory_blocks(len(ridge), 4 * problem.n_rows):
            for fits in memory_blocks(len(cost), 4 * width * len(ridge[at])):
                theta[at, fits], converged[at, fits] = method.shortcut(
                    problem, loss, cost[fits], ridge[at, fits], anchors[at]
                )

    penalty_of, weights_of = np.nonzero(~converged)
    width = max(problem.n_rows, problem.n_params**2 // 16) // 2
    for block in cache_blocks(len(penalty_of), width):
        left = penalty_of[block], weights_of[block]
        theta[left], converged[left] = method.general(
            problem, loss, cost[left[1]], ridge[left], theta[left]
        )


def _with_lasso(
    problem: Problem,
    loss: Loss,
    cost: Matrix,
    ridge: Array,
    lasso: Array,
    anchors: Matrix | None,
    by_subgradients: bool,
    found: Solution,
) -> None:
    """Go down the penalties a few at a time, each batch starting from the last."""
    theta, converged = found
    order, last = np.argsort(-lasso[:, 0].sum(axis=1)), np.zeros(theta.shape[1:])
    if anchors is None:
        last[:, 0] = best_intercepts(problem, loss, cost)
    # Fits on working sets are padded to the largest, so like sizes go together.
    whole = anchors is not None and problem.n_params <= FEW_COLUMNS
    size = len(order) if whole else _PENALTIES_PER_STAGE
    for stage in np.split(order, range(size, len(order), size)):
        theta[stage] = last if anchors is None else anchors[stage, None]
        penalty_of, weights_of = np.indices((len(stage), len(cost))).reshape(2, -1)
        for block in cache_blocks(len(penalty_of), max(problem.z.shape) // 4):
            at, rows = stage[penalty_of[block]], weights_of[block]
            theta[at, rows], converged[at, rows] = elastic_net(
                problem,
                loss,
                cost[rows],
                ridge[at, rows],
                theta[at, rows],
                lasso[at, rows],
                by_subgradients,
            )
        last = theta[stage[-1]]


def _pilot_path(problem: Problem, loss: Loss, cost: Matrix, ridge: Matrix) -> Solution:
    """A fit for each penalty, from the next heavier; or only a start for one."""
    if problem.n_rows >= _THINNING * max(MANY_ROWS, 100 * problem.n_params):
        fewer = Problem(problem.columns[:, ::_THINNING].copy())
        start = _pilot_path(fewer, loss, cost[:, ::_THINNING] * _THINNING, ridge).theta
        return Solution(start, np.zeros(len(ridge), dtype=bool))
    smooth = loss if loss.has_curvature else RoundedHinge.for_refits(problem)
    path = Solution(np.zeros(ridge.shape), np.zeros(len(ridge), dtype=bool))
    theta = path.theta[:1]
    for at in np.argsort(-ridge.sum(axis=1)):
        near = quasi_newton(problem, smooth, cost, ridge[[at], None], theta)
        theta, converged = near.theta[0], near.converged[0]
        if not converged.all():
            theta, converged = irls(problem, smooth, cost, ridge[[at]], theta)
        path.theta[at], path.converged[at] = theta[0], converged[0] and smooth is loss
    return path
