"""Cross-validation along the grid of penalties."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from largemargin.fitting.fitter import Fitter
from largemargin.fitting.folds import held_out_rows, n_splits
from largemargin.fitting.predictions import classify, scores_by_repeat
from largemargin.fitting.task import Task
from largemargin.losses import Loss
from largemargin.runtime.arrays import Array, Matrix, Vector, memory_blocks


@dataclass(frozen=True, eq=False)
class PenaltyPath:
    """One loss at every penalty. Arrays have a first axis over the penalties."""

    penalties: Vector
    theta: Array
    training_error: Vector
    cv_error: Vector
    held_out_loss: Vector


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


TUNINGS = {
    "error": Tuning("CV error", _by_error),
    "loss": Tuning("held-out loss", _by_loss),
    "stability": Tuning("both stages", _by_error, enters_all=True),
}


def exact_ties(errors: Array) -> Array:
    """Errors without the rounding that would split equal counts of mistakes."""
    return errors.round(12)


def fit_path(
    fitter: Fitter, penalties: Vector, folds: Matrix, advance: Callable[[int], None]
) -> tuple[Array, Array]:
    """At each penalty, the fit to all rows, and the fit without each fold."""
    theta = fitter.fit(fitter.task.weights[None], penalties, None)[:, 0]
    advance(len(penalties))
    fold_theta = np.empty((len(theta), n_splits(folds), *theta.shape[1:]))
    for block, held_out in held_out_rows(folds):
        weights = fitter.task.weights_without(held_out)
        fold_theta[:, block] = fitter.fit(weights, penalties, theta)
        advance(len(penalties) * len(weights))
    return theta, fold_theta


class OutOfFold(NamedTuple):
    """Means over the repeats. Arrays have a first axis over the classifiers."""

    mistakes: Matrix
    error: Vector
    loss: Vector


def score_folds(fold_theta: Array, task: Task, folds: Matrix, loss: Loss) -> OutOfFold:
    mistakes, losses = (
        np.zeros((len(fold_theta), task.n_rows)),
        np.zeros(len(fold_theta)),
    )
    signs = np.where(task.sides, 1.0, -1.0)
    for some in memory_blocks(len(fold_theta), 4 * signs.size):
        for values in scores_by_repeat(fold_theta[some], folds, task.x):
            mistakes[some] += classify(values) != task.codes
            with np.errstate(over="ignore"):
                losses[some] += loss.value(values * signs).mean(axis=1) @ task.weights
    mistakes /= len(folds)
    # Rounding in the weights must not take an error above 1.
    error = np.minimum(mistakes @ task.weights / task.n_rows, 1.0)
    return OutOfFold(mistakes, error, losses / (len(folds) * task.n_rows))
