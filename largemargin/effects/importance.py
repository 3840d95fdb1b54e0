"""How much each variable contributes to the variation in the decision value.

It is the standard deviation of the variable's part of the decision value. In general
that is the root of half the mean squared change, when each row takes the variable's
value from another row. So a variable is credited with its interactions too.

Sampling noise adds to that spread, and adds more to a variable with many columns. The
noise of all but one degree of freedom is therefore subtracted, which puts a factor or a
curve on the same footing as a straight line.
"""

import math
from collections.abc import Iterable

import numpy as np

from largemargin.effects.changes import Changer, slopes_of
from largemargin.effects.uncertainty import Uncertainty
from largemargin.effects.variables import Variable
from largemargin.evaluation.measures import around
from largemargin.records.fitted import Fitted
from largemargin.runtime.arrays import Matrix, memory_blocks
from largemargin.runtime.streams import Stream

# Rows are paired at random until there are about this many pairs, or rounds.
_ENOUGH_SWAPS, _MOST_ROUNDS = 10_000, 20


def importances(fit: Fitted, variables: Iterable[Variable], level: float) -> Matrix:
    """A row for each variable: the estimate, its limits, and the uncorrected size."""
    fit.coding.encoder.check_repeatable()
    uncertainty = Uncertainty.of(fit, for_probabilities=False)
    theta = np.concatenate([fit.estimate.theta[None], uncertainty.directions])
    slopes, n_boundaries = slopes_of(fit, theta), theta.shape[1]
    if n_boundaries > 1:
        # What moves all classes alike moves no prediction.
        slopes = slopes - slopes.mean(axis=1, keepdims=True)
    products, noises = [], []
    for variable in variables:
        changer = Changer(fit, [variable])
        changing = slopes[..., changer.columns]
        weighted = changing @ _change_moments(fit, changer) / n_boundaries
        products.append((weighted * changing[0]).sum(axis=(1, 2)))
        draws = slice(1, 1 + len(uncertainty.draws))
        noises.append((weighted[draws] * changing[draws]).sum(axis=(1, 2)).mean())
    by_direction = np.transpose(products)
    size = np.sqrt(np.maximum(by_direction[0], 0))
    derivatives = by_direction[1:] / np.where(size > 0, size, np.inf)
    se = uncertainty.standard_errors(derivatives)
    se = np.where(uncertainty.is_unknown.all(), np.nan, se)
    _, lower, upper = around(size, se, level, uncertainty.degrees_of_freedom)
    # Noise at right angles to the fitted shape can only add to its size.
    across = np.maximum(
        noises - (derivatives[: len(uncertainty.draws)] ** 2).mean(axis=0), 0
    )
    corrected = np.sqrt(np.maximum(np.maximum([size, lower], 0) ** 2 - across, 0))
    return np.c_[corrected.T, upper, size]


def _change_moments(fit: Fitted, changer: Changer) -> Matrix:
    """M such that ``w @ M @ w`` is the variable's variance, for its slopes w."""
    task, n_columns = fit.training.task, len(changer.columns)
    if changer.is_separable:
        x, share = changer.before(slice(None)), fit.population_weights / task.n_rows
        x = x - share @ x
        return (x.T * share) @ x
    rng = Stream.EFFECTS.generator(fit.training.options.plan.seed)
    n_rounds = min(math.ceil(_ENOUGH_SWAPS / task.n_rows), _MOST_ROUNDS)
    takers = np.tile(np.arange(task.n_rows), n_rounds)
    givers = np.concatenate([rng.permutation(task.n_rows) for _ in range(n_rounds)])
    moments, total = np.zeros((n_columns, n_columns)), 0.0
    for block in memory_blocks(len(takers), 4 * (n_columns + task.x.shape[1])):
        rows, donors = takers[block], givers[block]
        change = changer.swapped(rows, donors) - changer.before(rows)
        defined = ~np.isnan(change).any(axis=1)
        weights = fit.population_weights[[rows, donors]].prod(axis=0)[defined]
        moments += (change[defined].T * weights) @ change[defined]
        total += weights.sum()
    return moments / (2 * total)
