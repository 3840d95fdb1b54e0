"""Cross-validation along the grid of penalties."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from largemargin.arrays import Array, Matrix, Vector, memory_blocks
from largemargin.selection.task import Fitter, classify, scores


@dataclass(frozen=True, eq=False)
class Path:
    """One loss at every penalty. Arrays have a first axis over the penalties."""

    penalties: Vector
    theta: Array
    training_error: Vector
    cv_error: Vector
    held_out_loss: Vector

    def ranking(self, tune: str) -> Vector:
        """Positions on the grid, best first. Ties in error go to the lower loss."""
        if tune == "loss":
            return np.argsort(self.held_out_loss, kind="stable")
        return np.lexsort((self.held_out_loss, exact_ties(self.cv_error)))


def exact_ties(errors: Array) -> Array:
    """Errors without the rounding that would split equal counts of mistakes."""
    return errors.round(12)


def cross_validate(
    fitter: Fitter, penalties: Vector, folds: Matrix, advance: Callable[[int], None]
) -> tuple[Path, Matrix]:
    """Return the path, and in how many repeats each row was misclassified."""
    task = fitter.task
    theta = fitter.fit(task.weights[None], penalties, None)[:, 0]
    advance(len(penalties))
    repeats, n_folds = len(folds), int(folds.max()) + 1
    mistakes = np.zeros((len(penalties), task.n_rows), dtype=np.uint16)
    errors, losses = np.zeros((2, len(penalties)))
    repeat_of, fold_of = np.divmod(np.arange(repeats * n_folds), n_folds)

    for block in memory_blocks(len(fold_of), task.n_rows):
        held_out = folds[repeat_of[block]] == fold_of[block, None]
        fits = fitter.fit_without(held_out, penalties, theta)
        for at, in_fold in enumerate(held_out):
            members = np.flatnonzero(in_fold)
            for part in memory_blocks(len(members), 4 * theta[..., 0].size):
                rows = members[part]
                values, codes = scores(fits[:, at], task.x[rows]), task.codes[rows]
                wrong = classify(values) != codes
                signs = np.where(codes == task.boundary_classes[:, None], 1.0, -1.0)
                with np.errstate(over="ignore"):
                    surrogate = fitter.loss.value(values * signs).mean(axis=1)
                mistakes[:, rows] += wrong
                errors += wrong @ task.weights[rows]
                losses += surrogate @ task.weights[rows]
        advance(len(penalties) * len(held_out))
    total = repeats * task.n_rows
    # Rounding in the weights must not take an error above 1.
    errors, losses = np.minimum(errors / total, 1.0), losses / total
    return Path(penalties, theta, task.error(theta), errors, losses), mistakes
