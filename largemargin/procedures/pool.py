"""The candidates of an average: fitted, put on one scale, and scored out of fold."""

from collections.abc import Callable
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np
from scipy.special import log_softmax, softmax

from largemargin.evaluation.calibration import log_odds_line
from largemargin.fitting.fitter import Learner
from largemargin.fitting.folds import held_out_rows, n_splits
from largemargin.fitting.predictions import scores, scores_by_repeat
from largemargin.fitting.setup import Setup
from largemargin.fitting.task import Task
from largemargin.fitting.tuning import fit_path
from largemargin.losses import Logistic
from largemargin.runtime.arrays import Array, Matrix, Vector, cache_blocks, fit_blocks
from largemargin.runtime.workers import Workers


class Pool(NamedTuple):
    """Arrays have a first axis over the candidates."""

    learners: tuple[Learner, ...]
    penalties: Vector
    # As the solver gave them.
    raw_theta: Array
    # These two are in log odds.
    theta: Array
    fold_theta: Array
    log_loss: Vector
    # Of a row's probability from sample to sample, averaged over the rows.
    variance: Vector
    n_fits: int
    n_failed: int

    @property
    def is_learned(self) -> Vector:
        return np.array([learner.prior.is_learned for learner in self.learners])


def fit_pool(setup: Setup, workers: Workers) -> Pool:
    plan, several = setup.plan, setup.task.n_classes > 2
    learners = [
        learner._replace(
            multinomial=several and learner.loss == Logistic() and not learner.l1_ratio
        )
        for learner in plan.learners
        if setup.task.pairs or not learner.prior.uses_pairs
    ]
    counts = (learner.prior.n_penalties(plan.n_penalties) for learner in learners)
    total = sum(counts) * (1 + n_splits(setup.folds))
    parts = workers.map(partial(_fit_learner, setup), learners, total, "fit")
    each, *arrays, n_fits, n_failed = zip(*parts, strict=True)
    joined = [tuple(chain(*each)), *map(np.concatenate, arrays)]
    return Pool._make([*joined, sum(n_fits), sum(n_failed)])


def _fit_learner(
    setup: Setup, learner: Learner, advance: Callable[[int], None]
) -> Pool:
    task = setup.task
    folds = setup.folds
    fitter = setup.fitter(learner)
    grid = learner.prior.penalties(fitter, setup.grid(learner))
    raw, fold_theta = fit_path(fitter, grid, folds, advance)
    theta = in_log_odds(raw[:, None], task, task.weights[None])[:, 0]
    for block, held_out in held_out_rows(folds):
        fold_theta[:, block] = in_log_odds(
            fold_theta[:, block], task, task.weights_without(held_out), theta
        )
    return Pool(
        (learner,) * len(grid),
        grid,
        raw,
        theta,
        fold_theta,
        row_log_losses(fold_theta, task, folds) @ task.weights / task.n_rows,
        # Fits that each leave out one fold of k vary k - 1 times less than samples.
        int(folds.max()) * probability_variance(fold_theta, task),
        fitter.n_fits,
        fitter.n_failed,
    )


def in_log_odds(
    theta: Array, task: Task, weights: Matrix, near: Array | None = None
) -> Array:
    """Keep each fit's direction, and refit its scale and intercept on its own rows.

    `theta` is indexed by penalty and by row of `weights`. Refits that are `near`
    known log odds, one set for each penalty, are scaled in single precision.
    """
    scaled, kind = np.empty_like(theta), float if near is None else np.float32
    # Lengths in the columns' own sizes keep single precision in range.
    size = np.sqrt(np.einsum("ij,ij->j", task.x, task.x) / task.n_rows)
    length = np.linalg.norm(theta[..., 1:] * size, axis=-1, keepdims=True)
    length = length.max(axis=-2, keepdims=True)
    scaled[..., 1:] = theta[..., 1:] / np.where(length > 0, length, 1.0)
    scaled[..., 0] = 0.0
    start = None
    if near is not None:
        start = (
            np.linalg.norm(near[:, None, :, 1:] * size, axis=-1),
            near[:, None, :, 0],
        )
    for fits in fit_blocks(len(weights), theta[:, 0, :, 0].size * task.n_rows):
        part = scaled[:, fits]
        values = scores(part, task.x).astype(kind, copy=False)
        slope, offset = log_odds_line(
            values, task.indicators, weights[fits], True, start, task.design_effect
        )
        part *= slope[..., None]
        part[..., 0] = offset
    # A softmax is the same whatever is added to all classes.
    return (
        scaled if task.n_classes == 2 else scaled - scaled.mean(axis=-2, keepdims=True)
    )


def row_log_losses(fold_theta: Array, task: Task, folds: Matrix) -> Matrix:
    """Each candidate's out-of-fold log loss on each row."""
    total = np.zeros((len(fold_theta), task.n_rows))
    for values in scores_by_repeat(fold_theta, folds, task.x):
        if task.n_classes == 2:
            total += Logistic().value(np.where(task.indicators, values, -values))[:, 0]
        else:
            total -= (log_softmax(values, axis=1) * task.indicators).sum(axis=1)
    return total / len(folds)


def probability_variance(fold_theta: Array, task: Task) -> Vector:
    """Over the folds' fits; with several classes, half its sum over them."""
    total = np.zeros(len(fold_theta))
    for rows in cache_blocks(task.n_rows, fold_theta[..., 0].size, 256):
        values = scores(fold_theta, task.x[rows]).astype(np.float32)
        p = (
            np.tanh(values / 2) / 2
            if task.n_classes == 2
            else softmax(values, axis=2) * 0.5**0.5
        )
        total += p.var(axis=1, ddof=1).sum(axis=1) @ task.weights[rows]
    return total / task.n_rows
