"""Cross-validation along the grid of penalties."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from largemargin.runtime.arrays import Array, Matrix, Vector, memory_blocks
from largemargin.selection.fitter import Fitter
from largemargin.selection.folds import held_out_rows
from largemargin.selection.votes import classify, scores


@dataclass(frozen=True, eq=False)
class Path:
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
    ranking: Callable[[Path], Vector]
    # Whether every penalty goes on to the two stages, or the best alone.
    enters_all: bool = False


def _by_error(path: Path) -> Vector:
    return np.lexsort((path.held_out_loss, exact_ties(path.cv_error)))


def _by_loss(path: Path) -> Vector:
    return np.argsort(path.held_out_loss, kind="stable")


TUNINGS = {
    "error": Tuning("CV error", _by_error),
    "loss": Tuning("held-out loss", _by_loss),
    "stability": Tuning("both stages", _by_error, enters_all=True),
}


def exact_ties(errors: Array) -> Array:
    """Errors without the rounding that would split equal counts of mistakes."""
    return errors.round(12)


def cross_validate(
    fitter: Fitter, penalties: Vector, folds: Matrix, advance: Callable[[int], None]
) -> tuple[Path, Matrix, Array]:
    """The path, in how many repeats each row was misclassified, and the folds' fits."""
    task = fitter.task
    theta = fitter.fit(task.weights[None], penalties, None)[:, 0]
    advance(len(penalties))
    repeats, n_folds = len(folds), int(folds.max()) + 1
    mistakes = np.zeros((len(penalties), task.n_rows), dtype=np.uint16)
    errors, losses = np.zeros((2, len(penalties)))

    fold_theta = np.empty((len(theta), repeats * n_folds, *theta.shape[1:]))
    for block, held_out in held_out_rows(folds):
        fits = fold_theta[:, block] = fitter.fit(
            task.weights_without(held_out), penalties, theta
        )
        for at, in_fold in enumerate(held_out):
            members = np.flatnonzero(in_fold)
            for part in memory_blocks(len(members), 4 * theta[..., 0].size):
                rows = members[part]
                values, codes = scores(fits[:, at], task.x[rows]), task.codes[rows]
                wrong = classify(values) != codes
                signs = np.where(codes == task.boundary_classes[:, None], 1.0, -1.0)
                with np.errstate(over="ignore"):
                    surrogate = fitter.family.loss.value(values * signs).mean(axis=1)
                mistakes[:, rows] += wrong
                errors += wrong @ task.weights[rows]
                losses += surrogate @ task.weights[rows]
        advance(len(penalties) * len(held_out))
    total = repeats * task.n_rows
    # Rounding in the weights must not take an error above 1.
    errors, losses = np.minimum(errors / total, 1.0), losses / total
    return (
        Path(penalties, theta, task.error(theta), errors, losses),
        mistakes,
        fold_theta,
    )
