"""The candidates of an average: fitted, put on one scale, and scored out of fold."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from largemargin.evaluation.calibration import platt
from largemargin.losses import Logistic
from largemargin.runtime.arrays import Array, Matrix, Vector, cache_blocks
from largemargin.runtime.workers import Workers
from largemargin.selection.evidence import Plan
from largemargin.selection.fitter import Family, Fitter, Problems
from largemargin.selection.folds import held_out_rows, n_splits
from largemargin.selection.task import Task
from largemargin.selection.votes import scores, scores_by_repeat


@dataclass(frozen=True, eq=False)
class Pool:
    """Arrays have a first axis over the candidates."""

    families: tuple[Family, ...]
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


def gather_pool(task: Task, plan: Plan, folds: Matrix, workers: Workers) -> Pool:
    job = partial(_fit_family, Problems.of(task), plan, folds)
    total = len(plan.families) * plan.n_penalties * (1 + n_splits(folds))
    parts = workers.map(job, plan.families, total, "fit")
    arrays = ["penalties", "raw_theta", "theta", "fold_theta", "log_loss", "variance"]
    return Pool(
        families=tuple(family for part in parts for family in part.families),
        n_fits=sum(part.n_fits for part in parts),
        n_failed=sum(part.n_failed for part in parts),
        **{name: np.concatenate([getattr(p, name) for p in parts]) for name in arrays},
    )


def _fit_family(
    problems: Problems,
    plan: Plan,
    folds: Matrix,
    family: Family,
    advance: Callable[[int], None],
) -> Pool:
    task, fitter = problems.task, Fitter(problems, family, plan.solver)
    penalties = plan.grid(problems, family)
    raw = fitter.fit(task.weights[None], penalties, None)
    theta = in_log_odds(raw, task, task.weights[None])[:, 0]
    advance(len(penalties))
    fold_theta = np.empty((len(theta), n_splits(folds), *theta.shape[1:]))
    for block, held_out in held_out_rows(folds):
        weights = task.weights_without(held_out)
        fits = fitter.fit(weights, penalties, raw[:, 0])
        fold_theta[:, block] = in_log_odds(fits, task, weights, theta)
        advance(len(penalties) * len(weights))
    return Pool(
        (family,) * len(penalties),
        penalties,
        raw[:, 0],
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
    scaled[..., 1:] = theta[..., 1:] / np.where(length > 0, length, 1.0)
    scaled[..., 0] = 0.0
    start = None
    if near is not None:
        start = (
            np.linalg.norm(near[:, None, :, 1:] * size, axis=-1),
            near[:, None, :, 0],
        )
    for fits in cache_blocks(len(weights), theta[:, 0, :, 0].size * task.n_rows // 4):
        part = scaled[:, fits]
        values = scores(part, task.x).astype(kind, copy=False)
        slope, offset = platt(values, task.sides, weights[fits, None], True, start)
        part *= slope[..., None]
        part[..., 0] = offset
    return scaled


def row_log_losses(fold_theta: Array, task: Task, folds: Matrix) -> Matrix:
    """Each candidate's out-of-fold log loss on each row."""
    total = np.zeros((len(fold_theta), task.n_rows))
    for values in scores_by_repeat(fold_theta, folds, task.x):
        total += Logistic().value(np.where(task.sides, values, -values)).sum(axis=1)
    return total * _boundary_share(task) / len(folds)


def probability_variance(fold_theta: Array, task: Task) -> Vector:
    total = np.zeros(len(fold_theta))
    for rows in cache_blocks(task.n_rows, fold_theta[..., 0].size, 256):
        doubled = np.tanh(scores(fold_theta / 2, task.x[rows]).astype(np.float32))
        total += doubled.var(axis=1, ddof=1).sum(axis=1) @ task.weights[rows] / 4
    return total * _boundary_share(task) / task.n_rows


def _boundary_share(task: Task) -> float:
    """The one boundary of two classes stands for two that mirror each other."""
    return 1.0 if task.n_classes == 2 else 0.5
