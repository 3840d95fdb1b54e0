"""Make a solution definite where the optimum is degenerate or not unique."""

import itertools

import numpy as np

from largemargin.losses import Loss
from largemargin.runtime.arrays import Array, Matrix, Vector, cache_blocks
from largemargin.solvers.algebra import row_dots
from largemargin.solvers.problem import Problem, objectives

_BALANCED = 1e-12


def settle_hinge(
    problem: Problem,
    loss: Loss,
    cost: Matrix,
    ridges: Array,
    theta: Array,
    lassos: Array,
) -> None:
    """Round ``w`` to 0 where that is optimal, and centre a free intercept."""
    positive = 1.0 * (problem.sign > 0)
    blocks = cache_blocks(len(cost), problem.n_rows, 4)
    for fits, at in itertools.product(blocks, range(len(ridges))):
        weights, solved = cost[fits], theta[at, fits]
        margin = problem.margins(solved)
        up, total = weights @ positive, weights.sum(axis=1)
        # Left at 1e-10, a w that should be 0 would give a DBI made of rounding.
        constant = 2.0 * np.minimum(up, total - up) * (1.0 - 1e-13)
        empty = constant <= objectives(
            loss, weights, ridges[at, fits], solved, margin, lassos[at, fits]
        )
        solved[empty] = 0.0
        lead = (2.0 * up / total - 1.0)[empty]
        solved[empty, 0] = np.sign(lead) * (np.abs(lead) > _BALANCED)

        # The intercept is free if the objective is level just above or below it.
        level = np.zeros(len(solved), dtype=bool)
        for nudge in (-1e-5, 1e-5):
            short = margin < 1.0 - nudge * problem.sign
            level |= np.abs((weights * short) @ problem.sign) <= _BALANCED * total
        for fit in np.flatnonzero(level & ~empty):
            solved[fit, 0] += _shift_to_midpoint(
                problem.sign, weights[fit], margin[fit]
            )


def _shift_to_midpoint(sign: Vector, cost: Vector, margin: Vector) -> float:
    """Given w, the best intercepts are a weighted quantile of the rows' kinks."""
    kinks = (sign * (1.0 - margin))[cost > 0]
    order = np.argsort(kinks)
    slope = np.cumsum(cost[cost > 0][order]) - cost[sign > 0].sum()
    noise = _BALANCED * cost.sum() * np.sqrt(len(cost))
    ends = np.searchsorted(slope, [-noise, noise]).clip(max=len(kinks) - 1)
    return float(kinks[order[ends]].mean())


def settle_straight(
    problem: Problem,
    loss: Loss,
    cost: Matrix,
    ridges: Array,
    theta: Array,
    lassos: Array,
) -> None:
    """Centre the intercept when balanced classes all lie where the loss is straight.

    A heavily penalised LUM fit does this, and is then level in its intercept.
    """
    if loss.curvature(np.zeros((1, 1))).any():
        return
    balanced = np.flatnonzero(
        np.abs(cost @ problem.sign) <= _BALANCED * cost.sum(axis=1)
    )
    weights = cost[balanced]
    for solved in theta if balanced.size else ():
        centred = solved[balanced]
        margin = np.where(weights > 0, problem.margins(centred), -np.inf)
        negative, positive = (margin[:, problem.sign == s].max(axis=1) for s in (-1, 1))
        centred[:, 0] += 0.5 * (negative - positive)
        straight = row_dots(weights, loss.curvature(problem.margins(centred))) == 0
        solved[balanced[straight]] = centred[straight]
