"""The weighted mean of a pool of candidates."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from largemargin.evaluation.calibration import log_odds_line, matching_offsets
from largemargin.fitting.folds import held_out_rows
from largemargin.fitting.monotone import made_monotone
from largemargin.fitting.out_of_fold import on_scale_of
from largemargin.fitting.perturbation import Perturbations, held_out_w_star
from largemargin.fitting.predictions import scores, scores_by_repeat
from largemargin.fitting.resampled import Resampled
from largemargin.fitting.setup import Setup
from largemargin.fitting.task import Task
from largemargin.fitting.tuning import score_folds
from largemargin.losses import Logistic
from largemargin.procedures.pool import Pool, in_log_odds, row_log_losses
from largemargin.runtime.arrays import Array, Matrix, Vector, fit_blocks, memory_blocks
from largemargin.runtime.workers import Workers

# A candidate's weight is proportional to exp(-n (D + KAPPA * stability * V) /
# TEMPERATURE), for its out-of-fold log loss D and the variance V of its probabilities
# over samples. These constants were chosen on the tuning data of docs/evidence.md.
#
# How much log loss a unit of variance is worth, at stability=1. Learned variances have
# already removed much of it. At the higher price, the weights would move to their
# heaviest penalties, and give back part of the gain in accuracy.
KAPPA, KAPPA_IF_LEARNED = 4.0, 2.0
# The prior weight of the fit at each of `LearnedPrior.MULTIPLES`. Any other has 1.
_LEARNED_WEIGHTS = (2.0, 15.0, 3.0, 1.0)
# At 1 the weights would be likelihood ratios, and nearly all go to the luckiest
# candidate. A higher temperature spreads them, which is where most of the stability
# comes from.
TEMPERATURE = 3.0
# Neighbouring candidates move alike, so this many stand for all in the draws.
N_REFITTED = 8
# On noise the calibration slope can be negative, which would reverse the order of the
# rows. It is kept above this.
_LEAST_SLOPE = 0.01
# The weights were chosen on the same folds as the slope, so a faint association is
# partly luck. The slope is shrunk by X / (X + this), for its chi-squared statistic X.
_CHI_SQUARED_BY_LUCK = 1.3


def candidate_weights(
    pool: Pool, task: Task, stability: float, log_loss: Array | None = None
) -> Array:
    """A set of weights for each row of `log_loss`, if that replaces the pool's."""
    log_loss = pool.log_loss if log_loss is None else log_loss
    learned = pool.is_learned
    kappa = KAPPA_IF_LEARNED if learned.any() else KAPPA
    cost = task.effective_size * (log_loss + kappa * stability * pool.variance)
    prior = np.ones(len(learned))
    prior[learned] = np.resize(_LEARNED_WEIGHTS, learned.sum())
    return softmax(np.log(prior) - cost / TEMPERATURE, axis=-1)


class Mean(NamedTuple):
    """A weighted mean of the candidates, before and after its last step."""

    unscaled: Matrix
    # Its out-of-fold values, repeat after repeat, which give the slope.
    held_out: Matrix
    theta: Matrix
    fold_theta: Array

    @classmethod
    def of(cls, pool: Pool, weights: Vector, setup: Setup) -> "Mean":
        """Each candidate was scaled on its own rows, so their mean is too sure."""
        task, folds = setup.task, setup.folds
        theta, fold_theta = (
            np.tensordot(weights, each, 1) for each in (pool.theta, pool.fold_theta)
        )
        if task.monotone:
            theta = made_monotone(task, theta[None], theta, task.weights)[0]
            for block, left_out in held_out_rows(folds):
                fold_theta[block] = [
                    made_monotone(task, fit[None], fit, rows)[0]
                    for fit, rows in zip(
                        fold_theta[block], task.weights_without(left_out), strict=True
                    )
                ]
        aligned = on_scale_of(theta, fold_theta, setup.moment_root)
        held_out = np.hstack(list(scores_by_repeat(aligned, folds, task.x)))
        slope = _slope(held_out, task, task.weights[None])
        for block, left_out in held_out_rows(folds):
            fold_theta[block] = _rescaled(
                fold_theta[block], slope, task, task.weights_without(left_out)
            )
        return cls(
            theta,
            held_out,
            _rescaled(theta[None], slope, task, task.weights[None])[0],
            fold_theta,
        )


def _slope(held_out: Matrix, task: Task, weights: Matrix) -> Matrix:
    """The shrunk calibration slope of out-of-fold values, for each row of `weights`."""
    repeats = held_out.shape[1] // task.n_rows
    values = np.broadcast_to(
        held_out.astype(np.float32), (len(weights), *held_out.shape)
    )
    indicators, weights = np.tile(task.indicators, repeats), np.tile(weights, repeats)
    slope, _ = log_odds_line(values, indicators, weights, copies=task.design_effect)
    share = weights / weights.sum(axis=1, keepdims=True)
    values = held_out - held_out.mean(axis=1, keepdims=True)
    prior = share @ indicators.T
    covariance = share @ (values * indicators).T - prior * (share @ values.T)
    r_squared = covariance**2 / np.maximum(
        prior * (1 - prior) * values.var(axis=1), 1e-300
    )
    chi_squared = task.effective_size * (r_squared * (covariance > 0)).mean(
        axis=1, keepdims=True
    )
    return np.maximum(
        slope * chi_squared / (chi_squared + _CHI_SQUARED_BY_LUCK), _LEAST_SLOPE
    )


def _rescaled(theta: Array, slope: Matrix, task: Task, weights: Matrix) -> Array:
    """With the intercepts at which each class's mean probability is its share."""
    scaled = theta * slope[..., None]
    scaled[..., 0] = theta[..., 0] * np.minimum(slope, 1)
    for fits in fit_blocks(len(weights), task.indicators.size):
        scaled[fits, :, 0] += matching_offsets(
            scores(scaled[fits], task.x), task.indicators, weights[fits]
        )
    return scaled


def weighted_mean(
    pool: Pool, setup: Setup, stability: float, workers: Workers
) -> tuple[Resampled, Vector]:
    """The average with its refits, and the candidates' weights."""
    task, draws = setup.task, setup.perturbations
    weights = candidate_weights(pool, task, stability)
    mean = Mean.of(pool, weights, setup)
    mistakes = score_folds(
        mean.fold_theta[None], task, setup.folds, Logistic()
    ).mistakes[0]

    refitted, shares = representatives(pool, weights)
    total = len(refitted) * draws.count
    deviations, failed = zip(
        *workers.map(partial(_deviations, pool, setup), refitted, total, "fit"),
        strict=True,
    )
    # Each draw also estimates the weights and the last step anew, on its own rows.
    redrawn = candidate_weights(
        pool, task, stability, _redrawn_log_losses(pool, setup.folds, draws)
    )
    refits = np.tensordot(shares, deviations, 1) + np.tensordot(redrawn, pool.theta, 1)
    refits = made_monotone(task, refits, mean.unscaled, task.weights)
    refits = on_scale_of(mean.unscaled, refits, setup.moment_root)
    for block, rows in draws:
        for fits in fit_blocks(len(rows), task.indicators.size):
            slope = _slope(mean.held_out, task, rows[fits])
            refits[block][fits] = _rescaled(
                refits[block][fits], slope, task, rows[fits]
            )
    counts = {
        "n_fits": pool.n_fits + total * len(mean.theta),
        "n_failed": pool.n_failed + sum(failed),
    }
    w_star = held_out_w_star(mistakes, draws)
    return Resampled.of(
        setup, mean.theta, mean.fold_theta, mistakes, refits, w_star, **counts
    ), weights


def representatives(pool: Pool, weights: Vector) -> tuple[list[int], Vector]:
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
    task, learner, moved = setup.task, pool.learners[at], []
    penalty, raw, theta = pool.penalties[at], pool.raw_theta[at], pool.theta[at]
    fitter = setup.fitter(learner._replace(prior=learner.prior.for_new_fits))
    if fitter.learner != learner:
        penalty = fitter.variances.penalty
        raw = fitter.variances.theta
        theta = in_log_odds(raw[None, None], task, task.weights[None])[0, 0]
    for _, weights in setup.perturbations:
        fits = fitter.refit(weights, penalty, raw)[None]
        moved.append(in_log_odds(fits, task, weights, theta[None])[0])
        advance(len(weights))
    return np.concatenate(moved) - theta, fitter.n_failed


def _redrawn_log_losses(
    pool: Pool, folds: Matrix, perturbations: Perturbations
) -> Matrix:
    """By draw and candidate: the out-of-fold log loss under that draw's weights."""
    task = perturbations.task
    redrawn = np.empty((perturbations.count, len(pool.theta)))
    for some in memory_blocks(len(pool.theta), task.n_rows * pool.theta.shape[1]):
        losses = row_log_losses(pool.fold_theta[some], task, folds)
        for block, weights in perturbations:
            redrawn[block, some] = weights @ losses.T / weights.sum(axis=1)[:, None]
    return redrawn
