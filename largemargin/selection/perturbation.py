"""Refits under random Exp(1) weights: step 2 of Algorithm 1."""

from collections.abc import Callable, Iterator

import numpy as np

from largemargin.runtime.arrays import Array, Matrix, Vector, memory_blocks
from largemargin.runtime.streams import Stream
from largemargin.selection.fitter import Fitter
from largemargin.selection.instability import boundary_movements
from largemargin.selection.task import Task
from largemargin.selection.votes import predictions_in_blocks

_DRAWS_CHECKED = 8


class Perturbations:
    """The Exp(1) weights, in blocks of draws.

    They come from the seed alone, in the same order for any block size. So all
    losses share them, and their differences are paired.
    """

    def __init__(self, task: Task, count: int, seed: int) -> None:
        self.task, self.count, self.seed = task, count, seed
        self._only_block: Matrix | None = None

    def __iter__(self) -> Iterator[tuple[slice, Matrix]]:
        if self._only_block is not None:
            yield slice(None), self._only_block
            return
        task, rng = self.task, Stream.DRAWS.generator(self.seed)
        for block in memory_blocks(self.count, task.n_rows):
            shape = block.stop - block.start, task.n_units
            weights = task.spread_to_rows(rng.standard_exponential(shape))
            weights *= task.weights
            if len(weights) == self.count:
                self._only_block = weights
            yield block, weights


def perturb(
    fitter: Fitter,
    penalties: Vector,
    theta: Array,
    training_error: Vector,
    perturbations: Perturbations,
    advance: Callable[[int], None],
) -> tuple[Array, Matrix]:
    """The perturbed coefficients (5) and W* (6), each indexed by penalty and draw."""
    task, n_resamples = fitter.task, perturbations.count
    draws = np.empty((len(penalties), n_resamples, *theta.shape[1:]))
    w_star = np.empty((len(penalties), n_resamples))
    codes = task.codes.astype(np.int8)
    for block, weights in perturbations:
        for at in range(len(penalties)):
            fits = fitter.fit(weights, penalties[[at]], theta[[at]])[0]
            total = -training_error[at] * weights.sum(axis=1)
            for rows, predicted in predictions_in_blocks(fits, task.x):
                wrong = predicted != codes[rows]
                total += np.einsum("ij,ij->i", wrong, weights[:, rows])
            draws[at, block], w_star[at, block] = fits, total / np.sqrt(task.n_rows)
            advance(len(weights))
    return draws, w_star


def solver_noise(
    fitter: Fitter, penalty: float, theta: Matrix, draws: Array, root: Matrix, seed: int
) -> float:
    """The share of DBI that is solver error, found by solving a few draws again.

    The second solution starts from 0, not from the full fit, so the two differ
    by about as much as either misses the optimum.
    """
    count = min(_DRAWS_CHECKED, len(draws))
    weights = np.vstack([each for _, each in Perturbations(fitter.task, count, seed)])
    again = fitter.fit(weights, np.array([penalty]), None)[0]
    noise = boundary_movements(theta, again - draws[:count], root)
    spread = boundary_movements(theta, draws - draws.mean(axis=0), root)
    if not np.isfinite(spread).all():
        return 0.0
    return float(np.mean(noise**2) / max(np.mean(spread**2), 1e-300))
