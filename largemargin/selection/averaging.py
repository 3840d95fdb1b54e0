"""The weighted mean of a pool of candidates."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.special import softmax

from largemargin.fitting.perturbation import Perturbations, held_out_w_star
from largemargin.fitting.resampled import Resampled
from largemargin.fitting.setup import Setup
from largemargin.fitting.task import SampleSizes
from largemargin.fitting.tuning import score_folds
from largemargin.losses import Logistic
from largemargin.runtime.arrays import Array, Matrix, Vector, memory_blocks
from largemargin.runtime.workers import Workers
from largemargin.selection.pool import Pool, in_log_odds, row_log_losses

# The weights are proportional to exp(-n (D + KAPPA * stability * V) / TEMPERATURE).
KAPPA = 6.0
TEMPERATURE = 2.0
# Neighbouring candidates move alike, so this many stand for all in the draws.
N_REFITTED = 8


def candidate_weights(
    pool: Pool, sizes: SampleSizes, stability: float, log_loss: Array | None = None
) -> Array:
    """A set of weights for each row of `log_loss`, if that replaces the pool's."""
    log_loss = pool.log_loss if log_loss is None else log_loss
    size = sizes.n_rows / sizes.mean_square_weight
    score = log_loss + KAPPA * stability * pool.variance
    return softmax(-size * score / TEMPERATURE, axis=-1)


def weighted_mean(
    pool: Pool, setup: Setup, stability: float, workers: Workers
) -> tuple[Resampled, Vector]:
    """The average with its refits, and the candidates' weights."""
    task, draws = setup.task, setup.perturbations
    weights = candidate_weights(pool, task.sizes(), stability)
    theta, fold_theta = (
        np.tensordot(weights, each, 1) for each in (pool.theta, pool.fold_theta)
    )
    mistakes = score_folds(fold_theta[None], task, setup.folds, Logistic()).mistakes[0]

    refitted, shares = _representatives(pool, weights)
    total = len(refitted) * draws.count
    deviations, failed = zip(
        *workers.map(partial(_deviations, pool, setup), refitted, total, "fit"),
        strict=True,
    )
    refits = np.tensordot(shares, deviations, 1)
    # Each draw also estimates the weights anew, from its own mean log losses.
    redrawn = _redrawn_log_losses(pool, setup.folds, draws)
    refits += np.tensordot(
        candidate_weights(pool, task.sizes(), stability, redrawn), pool.theta, 1
    )
    counts = {
        "n_fits": pool.n_fits + total * len(theta),
        "n_failed": pool.n_failed + sum(failed),
    }
    w_star = held_out_w_star(mistakes, draws)
    return Resampled.of(
        setup, theta, fold_theta, mistakes, refits, w_star, **counts
    ), weights


def _representatives(pool: Pool, weights: Vector) -> tuple[list[int], Vector]:
    """A systematic resample of the candidates in order of penalty, with its shares."""
    order = np.argsort(pool.penalties, kind="stable")
    steps = (np.arange(N_REFITTED) + 0.5) / N_REFITTED
    hit = order[np.searchsorted(np.cumsum(weights[order]), steps)]
    chosen, counts = np.unique(hit, return_counts=True)
    return chosen.tolist(), counts / N_REFITTED


def _deviations(
    pool: Pool, setup: Setup, at: int, advance: Callable[[int], None]
) -> tuple[Array, int]:
    """How each draw moves one candidate's log odds, and how many fits failed."""
    fitter, moved = setup.fitter(pool.learners[at]), []
    for _, weights in setup.perturbations:
        fits = fitter.fit(weights, pool.penalties[[at]], pool.raw_theta[[at]])
        moved.append(in_log_odds(fits, setup.task, weights, pool.theta[[at]])[0])
        advance(len(weights))
    return np.concatenate(moved) - pool.theta[at], fitter.n_failed


def _redrawn_log_losses(
    pool: Pool, folds: Matrix, perturbations: Perturbations
) -> Matrix:
    task = perturbations.task
    redrawn = np.empty((perturbations.count, len(pool.theta)))
    for some in memory_blocks(len(pool.theta), task.n_rows * pool.theta.shape[1]):
        losses = row_log_losses(pool.fold_theta[some], task, folds)
        for block, weights in perturbations:
            redrawn[block, some] = weights @ losses.T / weights.sum(axis=1)[:, None]
    return redrawn
