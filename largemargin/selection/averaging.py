"""The weighted mean of a pool of candidates, as one candidate with its evidence."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.special import softmax

from largemargin.losses import Logistic
from largemargin.runtime.arrays import Array, Matrix, Vector, memory_blocks
from largemargin.runtime.workers import Workers
from largemargin.selection.evidence import Candidate, Evidence, Plan, error_covariance
from largemargin.selection.fitter import Family, Fitter, Problems
from largemargin.selection.instability import (
    boundary_movements,
    moment_root,
    stays_put,
    stretched,
    total_variance,
)
from largemargin.selection.perturbation import Perturbations, held_out_w_star
from largemargin.selection.pool import Pool, in_log_odds, row_log_losses
from largemargin.selection.task import Census, Task
from largemargin.selection.tuning import Path
from largemargin.selection.votes import classify, scores_by_repeat

# The weights are proportional to exp(-n (D + KAPPA * stability * V) / TEMPERATURE).
KAPPA = 6.0
TEMPERATURE = 2.0
# Neighbouring candidates move alike, so this many stand for all in the draws.
N_REFITTED = 8


class Averaged(Logistic):
    """An average is in log odds, so it has the logistic loss's link."""

    label = "averaged"


def candidate_weights(
    pool: Pool, census: Census, stability: float, log_loss: Array | None = None
) -> Array:
    """A set of weights for each row of `log_loss`, if that replaces the pool's."""
    log_loss = pool.log_loss if log_loss is None else log_loss
    size = census.n_rows / census.mean_square_weight
    score = log_loss + KAPPA * stability * pool.variance
    return softmax(-size * score / TEMPERATURE, axis=-1)


def mistake_shares(fold_theta: Array, task: Task, folds: Matrix) -> Vector:
    """The share of the repeats in which each row is misclassified out of fold."""
    repeats = scores_by_repeat(fold_theta, folds, task.x)
    return np.mean([classify(values) != task.codes for values in repeats], axis=0)


def average_evidence(
    pool: Pool,
    task: Task,
    plan: Plan,
    folds: Matrix,
    stability: float,
    workers: Workers,
) -> Evidence:
    census, root = task.census(), moment_root(task.x, task.weights)
    weights = candidate_weights(pool, census, stability)
    theta, fold_theta = (
        np.tensordot(weights, each, 1) for each in (pool.theta, pool.fold_theta)
    )
    mistakes = mistake_shares(fold_theta, task, folds)
    error = min(mistakes @ task.weights / task.n_rows, 1.0)
    path = Path(
        np.exp([weights @ np.log(pool.penalties)]),
        theta[None],
        task.error(theta[None]),
        np.array([error]),
        np.array([weights @ pool.log_loss]),
    )

    resampling, wide = plan.resampling_for(root, task.n_rows)
    perturbations = Perturbations(task, resampling, plan.n_resamples, plan.seed)
    refitted, shares = _representatives(pool, weights)
    job = partial(_deviations, pool, Problems.of(task), plan.solver, perturbations)
    total = len(refitted) * plan.n_resamples
    deviations, failed = zip(*workers.map(job, refitted, total, "fit"), strict=True)
    refits = np.tensordot(shares, deviations, 1)
    # Each draw also estimates the weights anew, from its own mean log losses.
    redrawn = _redrawn_log_losses(pool, folds, perturbations)
    refits += np.tensordot(
        candidate_weights(pool, census, stability, redrawn), pool.theta, 1
    )
    stretch = resampling.stretch(task.n_units)
    moves = boundary_movements(theta, stretched(theta, refits, stretch), root)
    w_star = held_out_w_star(task, mistakes[None] - error, plan.n_resamples, plan.seed)
    candidate = Candidate(
        Family(Averaged(), min(family.l1_ratio for family in pool.families)),
        path,
        0,
        fold_theta,
        refits,
        stretch,
        stays_put(theta, refits, root),
        w_star[0],
        *total_variance(moves),
        n_fits=pool.n_fits + total * len(theta),
        n_failed=pool.n_failed + sum(failed),
        solver_noise=0.0,
    )
    covariance = error_covariance(task, [candidate], [mistakes])
    return Evidence(census, plan, (candidate,), covariance, root, resampling, wide)


def _representatives(pool: Pool, weights: Vector) -> tuple[list[int], Vector]:
    """Candidates at even steps of the weight, in order of penalty, and their shares."""
    order = np.argsort(pool.penalties, kind="stable")
    steps = (np.arange(N_REFITTED) + 0.5) / N_REFITTED
    hit = order[np.searchsorted(np.cumsum(weights[order]), steps)]
    chosen, counts = np.unique(hit, return_counts=True)
    return chosen.tolist(), counts / N_REFITTED


def _deviations(
    pool: Pool,
    problems: Problems,
    solver: str,
    perturbations: Perturbations,
    at: int,
    advance: Callable[[int], None],
) -> tuple[Array, int]:
    """How each draw moves one candidate's log odds, and how many fits failed."""
    fitter, moved = Fitter(problems, pool.families[at], solver), []
    for _, weights in perturbations:
        fits = fitter.fit(weights, pool.penalties[[at]], pool.raw_theta[[at]])
        moved.append(in_log_odds(fits, problems.task, weights, pool.theta[[at]])[0])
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
