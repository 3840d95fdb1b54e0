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
from largemargin.solvers.empty_fit import best_intercepts
from largemargin.solvers.hinge import RoundedHinge, hinge
from largemargin.solvers.hinge_dual import hinge_dual
from largemargin.solvers.hinge_near import hinge_near
from largemargin.solvers.irls import irls
from largemargin.solvers.lasso import FEW_COLUMNS, elastic_net
from largemargin.solvers.problem import MANY_ROWS, Problem, Solution
from largemargin.solvers.quasi_newton import quasi_newton
from largemargin.solvers.subgradient import subgradient
from largemargin.solvers.ties import settle_hinge, settle_straight

SOLVERS = ("auto", "subgradient")
_PENALTIES_PER_STAGE = 4
# With very many rows, one in this many gives the start. A prime avoids most patterns.
_THINNING = 7

_Minimiser = Callable[[Problem, Loss, Array, Array, Array], Solution]


class _Method(NamedTuple):
    general: _Minimiser
    # A faster way for refits near a known solution. What it leaves goes to `general`.
    shortcut: Callable[..., Solution] | None = None
    settle: Callable[[Problem, Loss, Array, Array, Array, Array], None] | None = None


def uses_subgradients(loss: Loss, solver: str) -> bool:
    return solver == "subgradient" or not (loss.is_hinge or loss.has_curvature)


def _method(problem: Problem, loss: Loss, solver: str) -> _Method:
    if loss.is_hinge:
        if solver == "subgradient":
            return _Method(subgradient, None, settle_hinge)
        return _Method(
            hinge, hinge_dual if problem.is_wide else hinge_near, settle_hinge
        )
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
    emphasis: Matrix | None = None,
    l1_ratio: float = 0.0,
) -> Solution:
    """Minimise ``mean(g * L(margin)) + penalty * P(w)`` over a grid.

    ``P(w)`` is ``l1_ratio * |w|_1 + (1 - l1_ratio) * |w|**2 / 2``.
    There is one fit for each of the `penalties` and each row ``g`` of `weights`,
    so theta has the shape (penalties, weight rows, coefficients). `anchors` holds
    a nearby solution for each penalty, if one is known. `emphasis` multiplies the
    penalty of each coefficient, with a row for each row of `weights`.
    """
    method = _method(problem, loss, solver)
    near = method.shortcut is quasi_newton and anchors is not None
    if emphasis is not None and not (near and problem.has_many_rows):
        method = method._replace(shortcut=None)
    # n times the objective has the same minimum, and needs no copy of the weights.
    cost, strength = weights, penalties * problem.n_rows
    ridge, lassos = problem.ridge(strength * (1 - l1_ratio)), strength * l1_ratio
    shape = (len(penalties), len(weights))
    found = Solution(np.zeros((*shape, problem.n_params)), np.zeros(shape, dtype=bool))
    # Trial steps may overflow. They are then rejected, or flagged unconverged.
    with np.errstate(all="ignore"):
        if l1_ratio:
            rough = uses_subgradients(loss, solver)
            _with_lasso(problem, loss, cost, ridge, lassos, anchors, rough, found)
        else:
            _with_ridge(problem, loss, cost, ridge, emphasis, anchors, method, found)
        if method.settle:
            method.settle(problem, loss, cost, ridge, found.theta, lassos)
    return found


def _with_ridge(
    problem: Problem,
    loss: Loss,
    cost: Matrix,
    ridge: Matrix,
    emphasis: Matrix | None,
    anchors: Matrix | None,
    method: _Method,
    found: Solution,
) -> None:
    theta, converged = found
    if anchors is None and method.shortcut is hinge_dual:
        anchors = theta[:, 0].copy()
    if (
        anchors is None
        and method.shortcut
        and (problem.has_many_rows or problem.is_wide)
    ):
        anchors, exact = _pilot_path(problem, loss, cost.mean(axis=0)[None], ridge)
        converged[:] = exact.all() and len(cost) == 1
    if anchors is not None:
        theta[:] = anchors[:, None]
    if anchors is not None and method.shortcut and not converged.all():
        width = 16 * problem.n_params + (0 if problem.has_many_rows else problem.n_rows)
        for at in memory_blocks(len(ridge), 4 * problem.n_rows):
            for fits in memory_blocks(len(cost), 4 * width * len(ridge[at])):
                more = () if emphasis is None else (emphasis[fits],)
                theta[at, fits], converged[at, fits] = method.shortcut(
                    problem, loss, cost[fits], ridge[at], anchors[at], *more
                )
    penalty_of, weights_of = np.nonzero(~converged)
    width = max(problem.n_rows, problem.n_params**2 // 16) // 2
    for block in cache_blocks(len(penalty_of), width):
        left = penalty_of[block], weights_of[block]
        own = ridge[left[0]] * (1.0 if emphasis is None else emphasis[left[1]])
        theta[left], converged[left] = method.general(
            problem, loss, cost[left[1]], own, theta[left]
        )


def _with_lasso(
    problem: Problem,
    loss: Loss,
    cost: Matrix,
    ridge: Matrix,
    lassos: Vector,
    anchors: Matrix | None,
    by_subgradients: bool,
    found: Solution,
) -> None:
    """Go down the penalties a few at a time, each batch starting from the last."""
    theta, converged = found
    order, last = np.argsort(-lassos), np.zeros(theta.shape[1:])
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
                ridge[at],
                theta[at, rows],
                lassos[at],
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
    for at in np.argsort(-ridge[:, -1]):
        near = quasi_newton(problem, smooth, cost, ridge[[at]], theta)
        theta, converged = near.theta[0], near.converged[0]
        if not converged.all():
            theta, converged = irls(problem, smooth, cost, ridge[[at]], theta)
        path.theta[at], path.converged[at] = theta[0], converged[0] and smooth is loss
    return path
