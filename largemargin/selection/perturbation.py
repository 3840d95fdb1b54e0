"""Refits under random Exp(1) weights: step 2 of Algorithm 1."""

from collections.abc import Callable

import numpy as np

from largemargin.arrays import Array, Matrix, Vector, memory_blocks
from largemargin.selection.instability import boundary_movements, moment_root
from largemargin.selection.task import Fitter, predictions_in_blocks
from largemargin.streams import Stream

_DRAWS_CHECKED = 8


def perturb(
    fitter: Fitter,
    penalties: Vector,
    theta: Array,
    training_error: Vector,
    n_resamples: int,
    seed: int,
    advance: Callable[[int], None],
) -> tuple[Array, Matrix]:
    """The perturbed coefficients (5) and W* (6), each indexed by penalty and draw.

    The weights come from the seed alone, in the same order for any block size.
    So all losses share them, and their differences are paired.
    """
    task, rng = fitter.task, Stream.DRAWS.generator(seed)
    draws = np.empty((len(penalties), n_resamples, *theta.shape[1:]))
    w_star = np.empty((len(penalties), n_resamples))
    for block in memory_blocks(n_resamples, task.n_rows):
        weights = _draw_weights(fitter, block.stop - block.start, rng)
        for at in range(len(penalties)):
            fits = fitter.fit(weights, penalties[[at]], theta[[at]])[0]
            total = -training_error[at] * weights.sum(axis=1)
            for rows, predicted in predictions_in_blocks(fits, task.x):
                wrong = (predicted != task.codes[rows]).astype(float)
                total += np.einsum("ij,ij->i", wrong, weights[:, rows])
            draws[at, block], w_star[at, block] = fits, total / np.sqrt(task.n_rows)
            advance(len(weights))
    return draws, w_star


def _draw_weights(fitter: Fitter, count: int, rng: np.random.Generator) -> Matrix:
    task = fitter.task
    weights = task.spread_to_rows(rng.standard_exponential((count, task.n_units)))
    weights *= task.weights
    return weights


def solver_noise(
    fitter: Fitter, penalty: float, theta: Matrix, draws: Array, seed: int
) -> float:
    """The share of DBI that is solver error, found by solving a few draws again.

    The second solution starts from 0, not from the full fit, so the two differ
    by about as much as either misses the optimum.
    """
    count = min(_DRAWS_CHECKED, len(draws))
    weights = _draw_weights(fitter, count, Stream.DRAWS.generator(seed))
    again = fitter.fit(weights, np.array([penalty]), None)[0]
    root = moment_root(fitter.task.x, fitter.task.weights)
    noise = boundary_movements(theta, again - draws[:count], root)
    spread = boundary_movements(theta, draws - draws.mean(axis=0), root)
    if not np.isfinite(spread).all():
        return 0.0
    return float(np.mean(noise**2) / max(np.mean(spread**2), 1e-300))
