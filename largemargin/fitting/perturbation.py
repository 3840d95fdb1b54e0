"""Refits under random weights: step 2 of Algorithm 1, or the jackknife."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from largemargin.fitting.fitter import Fitter
from largemargin.fitting.instability import boundary_movements
from largemargin.fitting.predictions import predictions_in_blocks
from largemargin.fitting.task import Task
from largemargin.runtime.arrays import Array, Matrix, Vector, memory_blocks
from largemargin.runtime.streams import Stream

_DRAWS_CHECKED = 8


# Past this mean leverage a fit so nearly interpolates that weights hardly move it.
MOST_LEVERAGE = 0.2


class Resampling(NamedTuple):
    name: str
    description: str
    # The row weights of this many draws.
    weights: Callable[[Task, int, np.random.Generator], Matrix]
    leaves_out: bool = False

    def stretch(self, n_units: int) -> float:
        """What makes a refit's deviation from the fit as large as a new sample's."""
        return (n_units / _n_left_out(n_units) - 1) ** 0.5 if self.leaves_out else 1.0


def _exponential(task: Task, count: int, rng: np.random.Generator) -> Matrix:
    weights = task.spread_to_rows(rng.standard_exponential((count, task.n_units)))
    weights *= task.weights
    return weights


def _n_left_out(n_units: int) -> int:
    return max(1, round(n_units / 10))


def _jackknife(task: Task, count: int, rng: np.random.Generator) -> Matrix:
    left_out = np.zeros((count, task.n_rows), dtype=bool)
    marks = np.arange(task.n_units) < _n_left_out(task.n_units)
    for rows in left_out:
        # A class must keep a row. The folds have shown that one can.
        while not rows.any() or not np.bincount(task.codes, ~rows).all():
            rows[:] = task.spread_to_rows(rng.permutation(marks)[None])
    return task.weights_without(left_out)


EXPONENTIAL = Resampling("exponential", "Exp(1) weights", _exponential)
JACKKNIFE = Resampling("jackknife", "jackknife, a tenth left out", _jackknife, True)
RESAMPLINGS = {"auto": None} | {each.name: each for each in (EXPONENTIAL, JACKKNIFE)}


def has_high_leverage(task: Task, root: Matrix, penalty: float) -> bool:
    """Whether the squared loss's mean leverage is too high for Exp(1) weights.

    It is judged for one loss and with no labels, so that all losses share the draws.
    Unequal weights leave fewer effective rows. Clusters have a leverage too, from the
    columns that vary between them.
    """
    sizes = task.sizes()
    if len(root) <= MOST_LEVERAGE * sizes.effective_units:
        return False
    axes, spreads, _ = np.linalg.svd(root[1:], full_matrices=False)
    if penalty == 0:
        # A constant or aliased column adds no direction, and so no leverage.
        varies = spreads > 1e-7 * spreads.max(initial=0)
        axes, spreads = axes[:, varies], spreads[varies]
    shrunk = 1 / (spreads**2 + penalty / 2)
    if 1 + spreads**2 @ shrunk > MOST_LEVERAGE * task.n_rows / sizes.mean_square_weight:
        return True
    if task.groups is None:
        return False
    sums = csr_array((task.weights, (task.groups, np.arange(task.n_rows)))) @ task.x
    between = (1 / task.sum_by_unit(task.weights)) @ (sums @ axes) ** 2 / task.n_rows
    return bool(between @ shrunk > MOST_LEVERAGE * sizes.effective_units)


@dataclass(eq=False)
class Perturbations:
    """The random weights, in blocks of draws.

    They come from the seed alone, in the same order for any block size. So all
    losses share them, and their differences are paired.
    """

    task: Task
    resampling: Resampling
    count: int
    seed: int
    _only_block: Matrix | None = None

    @classmethod
    def given(cls, task: Task, weights: Matrix) -> "Perturbations":
        """Rows of weights that are not random, such as those that delete a row."""
        return cls(task, JACKKNIFE, len(weights), 0, weights)

    def __iter__(self) -> Iterator[tuple[slice, Matrix]]:
        if self._only_block is not None:
            yield slice(0, self.count), self._only_block
            return
        task, rng = self.task, Stream.DRAWS.generator(self.seed)
        for block in memory_blocks(self.count, task.n_rows):
            weights = self.resampling.weights(task, block.stop - block.start, rng)
            if len(weights) == self.count:
                self._only_block = weights
            yield block, weights
            del weights


def perturb(
    fitter: Fitter,
    penalty: float,
    theta: Matrix,
    perturbations: Perturbations,
    advance: Callable[[int], None],
    known: tuple[Array, Vector] | None = None,
) -> tuple[Array, Vector]:
    """The perturbed coefficients (5), and W* (6). The first draws' may be `known`."""
    task, found = fitter.task, [known] if known else []
    codes, training_error = task.codes.astype(np.int8), task.error(theta[None])
    for block, weights in perturbations:
        weights = weights[max(len(known[0]) - block.start, 0) if known else 0 :]
        if len(weights):
            refits = fitter.fit(weights, np.array([penalty]), theta[None])[0]
            total = -training_error * weights.sum(axis=1)
            for rows, predicted in predictions_in_blocks(refits, task.x):
                total += np.einsum(
                    "ij,ij->i", predicted != codes[rows], weights[:, rows]
                )
            found.append((refits, total / np.sqrt(task.n_rows)))
            advance(len(weights))
        # Free this block before the next is drawn.
        del weights
    refits, w_star = map(np.concatenate, zip(*found, strict=True))
    return refits, w_star


def held_out_w_star(mistakes: Vector, draws: Perturbations) -> Vector:
    """W* from each row's out-of-fold mistake less the CV error.

    A fit that interpolates has no training errors for (6) to work with.
    """
    task = draws.task
    residual = mistakes - mistakes @ task.weights / task.n_rows
    blocks = Perturbations(task, EXPONENTIAL, draws.count, draws.seed)
    return np.hstack([weights @ residual for _, weights in blocks]) / np.sqrt(
        task.n_rows
    )


def solver_noise(
    fitter: Fitter,
    penalty: float,
    theta: Matrix,
    draws: Array,
    root: Matrix,
    made: Perturbations,
) -> float:
    """The share of DBI that is solver error, found by solving a few draws again.

    The second solution starts from 0, not from the full fit, so the two differ
    by about as much as either misses the optimum.
    """
    count = min(_DRAWS_CHECKED, len(draws))
    first = Perturbations(made.task, made.resampling, count, made.seed)
    weights = np.vstack([each for _, each in first])
    again = fitter.fit(weights, np.array([penalty]), None)[0]
    noise = boundary_movements(theta, again - draws[:count], root)
    spread = boundary_movements(theta, draws - draws.mean(axis=0), root)
    if not np.isfinite(spread).all():
        return 0.0
    return float(np.mean(noise**2) / max(np.mean(spread**2), 1e-300))
