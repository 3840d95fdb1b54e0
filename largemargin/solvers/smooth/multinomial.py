"""Multinomial logistic regression with a ridge, for a batch of fits."""

import numpy as np
from scipy.special import softmax

from largemargin.runtime.arrays import Array, Matrix, Vector, cache_blocks
from largemargin.solvers.problem import Problem, Solution

_TOLERANCE = 1e-7


def multinomial(
    problems: list[Problem],
    cost: Matrix,
    penalties: Vector,
    anchors: Array | None,
    factors: Matrix,
) -> Solution:
    """As `solve`, from each class's problem against the rest, for all at once."""
    first = problems[0]
    z = first.columns * first.sign
    indicators = np.array([each.sign > 0 for each in problems])
    ridges = first.strengths(penalties * first.n_rows, factors)
    shape = (len(penalties), len(cost), len(problems), first.n_params)
    found = Solution(np.empty(shape), np.empty(shape[:2], dtype=bool))
    start = np.zeros(shape[2:])
    for at in np.argsort(-penalties):
        start = start if anchors is None else anchors[at]
        ridge = np.broadcast_to(ridges[at], (len(cost), len(z)))
        # Each class's Hessian at the start makes the problem nearly round.
        p = softmax(start @ z, axis=0)
        bend = cost.mean(axis=0) * (p * (1 - p) + 1e-3)
        hessians = first.hessians(bend, np.tile(ridge.mean(axis=0), (len(p), 1)))
        roots = np.linalg.inv(np.linalg.cholesky(hessians))
        for fits in cache_blocks(len(cost), indicators.size // 8):
            found.theta[at, fits], found.converged[at, fits] = _minimise(
                z, indicators, cost[fits], ridge[fits], start, roots
            )
        start = found.theta[at, 0]
    found.theta[:] -= found.theta.mean(axis=2, keepdims=True)
    return found


def _minimise(
    z: Matrix,
    indicators: Matrix,
    cost: Matrix,
    ridge: Matrix,
    start: Matrix,
    roots: Array,
) -> tuple[Array, Vector]:
    """The fits share nothing, so L-BFGS can minimise the sum of their objectives."""
    from scipy.optimize import minimize

    def theta_at(moves: Vector) -> Array:
        return start[:, None] + moves.reshape(len(start), len(cost), -1) @ roots

    def objective(moves: Vector) -> tuple[float, Vector]:
        theta = theta_at(moves)
        values = (theta.reshape(-1, len(z)) @ z).reshape(len(start), len(cost), -1)
        values -= values.max(axis=0)
        p = np.exp(values)
        total = p.sum(axis=0)
        losses = np.log(total) - np.einsum("kfi,ki->fi", values, indicators)
        p *= cost / total
        p -= indicators[:, None] * cost
        gradient = (p.reshape(-1, z.shape[1]) @ z.T).reshape(
            theta.shape
        ) + ridge * theta
        return np.vdot(cost, losses) + np.vdot(ridge * theta, theta) / 2, (
            gradient @ roots.swapaxes(1, 2)
        ).ravel()

    # In these units, a squared gradient is about what is left to gain.
    limit = np.sqrt(_TOLERANCE * cost.shape[1] / start.size) / 10
    options = {"gtol": limit, "ftol": 0.0, "maxiter": 2000}
    best = minimize(
        objective,
        np.zeros(len(cost) * start.size),
        jac=True,
        method="L-BFGS-B",
        options=options,
    )
    left = np.abs(best.jac).reshape(len(start), len(cost), -1).max(axis=(0, 2))
    return theta_at(best.x).swapaxes(0, 1), left <= 10 * limit
