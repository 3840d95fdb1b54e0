"""Cross-validation along the grid of penalties."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, cast

import numpy as np

from largemargin.fitting.fitter import Fitter
from largemargin.fitting.folds import held_out_rows, n_splits
from largemargin.fitting.predictions import classify, scores_by_repeat
from largemargin.fitting.task import Task
from largemargin.losses import Loss
from largemargin.runtime.arrays import Array, Matrix, Vector, memory_blocks
from largemargin.runtime.streams import Stream

_N_REWEIGHINGS = 200


@dataclass(frozen=True, eq=False)
class PenaltyPath:
    """One loss at every penalty. Arrays have a first axis over the penalties."""

    penalties: Vector
    # None if wide data were saved without their rows.
    theta: Array | None
    training_error: Vector
    cv_error: Vector
    held_out_loss: Vector
    # As glmnet's, from the spread of the folds' errors. Release 0.2.0 did not keep it.
    fold_se: Vector | None = None


class Tuning(NamedTuple):
    """A way to choose each loss's penalty."""

    description: str
    # Positions on the grid, best first.
    ranking: Callable[[PenaltyPath], Vector]
    # Whether every penalty goes on to the two stages, or the best alone.
    enters_all: bool = False


def _by_error(path: PenaltyPath) -> Vector:
    return np.lexsort((path.held_out_loss, exact_ties(path.cv_error)))


def _by_loss(path: PenaltyPath) -> Vector:
    return np.argsort(path.held_out_loss, kind="stable")


def _within_one_se(path: PenaltyPath) -> Vector:
    ranking = _by_error(path)
    bar = (path.cv_error + cast(Vector, path.fold_se))[ranking[0]]
    near = np.flatnonzero(exact_ties(path.cv_error - bar) <= 0)
    return np.r_[near[::-1], ranking[~np.isin(ranking, near)]]


TUNINGS = {
    "error": Tuning("CV error", _by_error),
    "loss": Tuning("held-out loss", _by_loss),
    "1se": Tuning("the one-standard-error rule", _within_one_se),
    "stability": Tuning("both stages", _by_error, enters_all=True),
}


def exact_ties(errors: Array) -> Array:
    """Errors without the rounding that would split equal counts of mistakes."""
    return errors.round(12)


def fit_path(
    fitter: Fitter,
    penalties: Vector,
    folds: Matrix,
    advance: Callable[[int], None],
    theta: Array | None = None,
) -> tuple[Array, Array]:
    """At each penalty, the fit to all rows, unless given, and without each fold."""
    if theta is None:
        theta = fitter.fit(fitter.task.weights[None], penalties, None)[:, 0]
        advance(len(penalties))
    fold_theta = np.empty((len(theta), n_splits(folds), *theta.shape[1:]))
    for block, held_out in held_out_rows(folds):
        weights = fitter.task.weights_without(held_out)
        fold_theta[:, block] = fitter.fit(weights, penalties, theta)
        advance(len(penalties) * len(weights))
    return theta, fold_theta


class OutOfFold(NamedTuple):
    """Arrays have a first axis over the classifiers."""

    # The share of the repeats that get each row wrong.
    mistakes: Matrix
    # These three have a column for each repeat.
    error: Matrix
    loss: Matrix
    fold_se: Matrix


def score_folds(fold_theta: Array, task: Task, folds: Matrix, loss: Loss) -> OutOfFold:
    count, signs = len(fold_theta), np.where(task.indicators, 1.0, -1.0)
    found = OutOfFold(np.zeros((count, task.n_rows)), *np.zeros((3, count, len(folds))))
    share = task.weights / task.n_rows
    for some in memory_blocks(count, 4 * signs.size):
        for at, values in enumerate(scores_by_repeat(fold_theta[some], folds, task.x)):
            wrong, sizes = classify(values) != task.codes, np.bincount(folds[at], share)
            by_fold = (
                np.array([np.bincount(folds[at], each * share) for each in wrong])
                / sizes
            )
            # Rounding in the weights must not take an error above 1.
            error = found.error[some, at] = np.minimum(by_fold @ sizes, 1.0)
            found.fold_se[some, at] = np.sqrt(
                (by_fold - error[:, None]) ** 2 @ sizes / (len(sizes) - 1)
            )
            found.mistakes[some] += wrong / len(folds)
            with np.errstate(over="ignore"):
                found.loss[some, at] = loss.value(values * signs).mean(axis=1) @ share
    return found


def penalty_shares(
    fitter: Fitter, path: PenaltyPath, folds: Matrix, tuning: Tuning, seed: int
) -> Vector:
    """How often each penalty would be chosen, if the rows were weighed anew.

    A result keeps the folds' fits at its own penalty only, so these are made again.
    """
    task, signs = fitter.task, np.where(fitter.task.indicators, 1.0, -1.0)
    _, fold_theta = fit_path(fitter, path.penalties, folds, lambda _: None, path.theta)
    mistakes, losses = np.zeros((2, len(fold_theta), task.n_rows))
    for values in scores_by_repeat(fold_theta, folds, task.x):
        mistakes += classify(values) != task.codes
        with np.errstate(over="ignore"):
            losses += np.fmin(fitter.learner.loss.value(values * signs), 1e100).mean(
                axis=1
            )
    rng, wins = Stream.TUNING.generator(seed), np.zeros(len(fold_theta))
    for _ in range(_N_REWEIGHINGS):
        weights = (
            task.weights
            * task.spread_to_rows(rng.standard_exponential((1, task.n_units)))[0]
        )
        weights /= weights.sum() * len(folds)
        reweighed = replace(
            path, cv_error=mistakes @ weights, held_out_loss=losses @ weights
        )
        wins[tuning.ranking(reweighed)[0]] += 1
    return wins / _N_REWEIGHINGS
