"""Learn a prior variance for each block of columns, from each fit's own rows."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from largemargin.fitting.priors.blocks import Blocks
from largemargin.fitting.priors.evidence import Directions, best_variances
from largemargin.fitting.priors.posterior import (
    Likelihood,
    Posterior,
    residuals_and_variances,
)
from largemargin.fitting.task import Task
from largemargin.runtime.arrays import Array, Matrix, Vector, memory_blocks

# By `Kind`. Every fold starts here too, so that no held-out label has a say.
_FIRST_VARIANCES = np.exp([-3.0, -5.0, -6.0])
# A round is one logistic fit, and a few updates of the variances near it. Each update
# goes this share of the way, since correlated blocks would otherwise overshoot.
_UPDATES, _STEP = 3, 0.8
# Where the classes nearly separate, the variances keep growing for more rounds.
_FEWEST_ROUNDS, _MOST_ROUNDS, _STILL_GROWING = 2, 8, 1.5
# What stands for the infinite prior variance of a column with no penalty.
_FLAT = 1e4
_MOST_LEVERAGE = 0.8

# From row weights, each column's prior precision and a start, to logistic fits.
LogisticFits = Callable[[Matrix, Matrix, Array | None], Array]


class Learned(NamedTuple):
    """A row for each fit, and a column for each block."""

    # As the data suggest them.
    variances: Matrix
    # How many times more the block's scores vary than the likelihood says.
    inflation: Matrix

    def in_use(self, blocks: Blocks) -> Matrix:
        """Under the likelihood as it is, and with the user's penalty factors."""
        return self.variances / (self.inflation * blocks.penalty_factors)


class VarianceLearner:
    """Learns the variances of one task, and keeps those of the fit to all its rows."""

    def __init__(self, task: Task, fit: LogisticFits) -> None:
        self.task, self.blocks, self._fit = task, Blocks.of(task), fit
        # The fit to all rows in each round, from which the solver starts other fits.
        self._anchors: list[Array] = []
        self.whole = self._learn(task.weights[None])

    def precisions(self, weights: Matrix) -> Matrix:
        """One over each column's prior variance, for each row of `weights`."""
        task = self.task
        if np.array_equal(weights, task.weights[None]):
            return self._precisions(self.whole)
        width = len(task.indicators) * (
            task.n_rows + task.x.shape[1] * min(task.x.shape)
        )
        parts = memory_blocks(len(weights), 4 * width)
        return np.vstack([self._precisions(self._learn(weights[at])) for at in parts])

    @cached_property
    def theta(self) -> Matrix:
        """The fit to all rows under their variances."""
        weights = self.task.weights[None]
        return self._fit(weights, self.precisions(weights), self._anchors[-1])[0]

    @cached_property
    def penalty(self) -> float:
        """That of the plain ridge whose columns have the same mean prior variance."""
        precisions = self._precisions(self.whole)[0, self.blocks.of_column >= 0]
        mean = np.mean(1 / precisions) if len(precisions) else 1.0
        return float(1 / (self.task.n_rows * mean))

    def _precisions(self, learned: Learned) -> Matrix:
        variances = self.blocks.by_column(learned.in_use(self.blocks), 1.0)
        return (self.task.penalty_factors > 0) / variances

    def _learn(self, weights: Matrix) -> Learned:
        blocks, is_first = self.blocks, not self._anchors
        variances = np.tile(_FIRST_VARIANCES[blocks.kinds], (len(weights), 1))
        inflation = _inflation(self.task, blocks, weights)
        live = np.arange(len(weights))
        for count in range(_MOST_ROUNDS):
            learned = Learned(variances[live], inflation[live])
            near = self._anchors[: count + 1][-1] if self._anchors else None
            theta = self._fit(weights[live], self._precisions(learned), near)
            if is_first:
                self._anchors.append(theta[0])
            if not len(blocks):
                break
            likelihood = Likelihood.near(theta, self.task, weights[live])
            before = learned.variances.sum(axis=1)
            for _ in range(_UPDATES):
                posterior = self._posterior(likelihood, learned)
                means = posterior.times(posterior.scale * likelihood.h)
                best = self._best(posterior, means, learned)
                learned.variances[:] *= (best / learned.variances) ** _STEP
            variances[live] = learned.variances
            if count + 1 >= _FEWEST_ROUNDS:
                live = live[learned.variances.sum(axis=1) > _STILL_GROWING * before]
                if not len(live):
                    break
        return Learned(variances, inflation)

    def _posterior(self, likelihood: Likelihood, learned: Learned) -> Posterior:
        variances = self.blocks.by_column(learned.in_use(self.blocks), _FLAT)
        return Posterior(likelihood.information, likelihood.is_wide, variances)

    def _best(self, posterior: Posterior, means: Array, learned: Learned) -> Matrix:
        blocks = self.blocks
        directions = [Directions.of(posterior, means, at) for _, at in blocks.by_size]
        present = learned.in_use(blocks)
        return best_variances(blocks, directions, present, learned.inflation)

    def precisions_of_draws(self, weights: Matrix) -> Matrix:
        """As `precisions`, for weights that are a random change of the task's.

        Learning anew in every draw would be far too slow. So each takes one update from
        the whole fit's variances, with its own scores and the whole fit's information.
        """
        task, whole = self.task, self.whole
        if not len(self.blocks):
            return self.precisions(task.weights[None]).repeat(len(weights), axis=0)
        likelihood, posterior, scores = self._near_whole_fit

        def updated(h: Array) -> Matrix:
            return self._best(posterior, posterior.times(posterior.scale * h), whole)

        # The whole fit's own variances would move a little too.
        unchanged, ratios = updated(likelihood.h), []
        for some in memory_blocks(
            len(weights), 128 * self.theta.size + 2 * scores.size
        ):
            rows = weights[some]
            rows = (rows / rows.mean(axis=1, keepdims=True) - task.weights)[:, None]
            change = (rows * scores).reshape(-1, task.n_rows) @ task.x
            h = likelihood.h + change.reshape(len(rows), len(scores), -1)
            ratios.append(updated(h) / unchanged)
        variances = whole.variances * np.vstack(ratios)
        return self._precisions(whole._replace(variances=variances))

    @cached_property
    def _near_whole_fit(self) -> tuple[Likelihood, Posterior, Matrix]:
        """With the rows' residuals, about as large as if each had been left out."""
        task, theta = self.task, self.theta
        likelihood = Likelihood.near(theta[None], task, task.weights[None])
        posterior = self._posterior(likelihood, self.whole)
        columns = np.arange(task.x.shape[1])[:, None]
        leverage = (1 - posterior.diagonal_blocks(columns)).sum() / task.indicators.size
        residuals = residuals_and_variances(task, theta)[0]
        return likelihood, posterior, residuals / (1 - min(leverage, _MOST_LEVERAGE))


def _inflation(task: Task, blocks: Blocks, weights: Matrix) -> Matrix:
    """By fit and block: the design effect of the weights, times that of the clusters.

    Clusters cost most where a column varies only between them, so each block has its
    own. It is the variance of its scores summed by cluster, over that of single rows'.
    """
    inflation = np.repeat(_weight_effect(task, weights)[:, None], len(blocks), axis=1)
    if task.groups is None:
        return inflation
    used = np.flatnonzero(blocks.of_column >= 0)
    for of_fit, row_weights in zip(inflation, weights, strict=True):
        share = row_weights / row_weights.sum()
        adder = csr_array((row_weights, (task.groups, np.arange(task.n_rows))))
        clustered, apart = np.zeros((2, len(used)))
        for some in memory_blocks(len(used), 4 * task.n_rows):
            x = task.x[:, used[some]]
            x -= share @ x
            for indicator in task.indicators:
                score = x * (indicator - share @ indicator)[:, None]
                score -= share @ score
                clustered[some] += ((adder @ score) ** 2).sum(axis=0)
                apart[some] += row_weights**2 @ score**2
        of_fit *= np.maximum(
            _sums(blocks, clustered) / _sums(blocks, apart + 1e-300), 1
        )
    return inflation


def _weight_effect(task: Task, weights: Matrix) -> Vector:
    """By fit: the variance of a weighted score, over what the likelihood says.

    Kish's formula would overstate it in a case-control sample, where the rows with
    large weights have small residuals.
    """
    shares = weights @ task.indicators.T / weights.sum(axis=1, keepdims=True)
    effects = np.empty(len(weights))
    for at, (row_weights, share) in enumerate(zip(weights, shares, strict=True)):
        squares = ((task.indicators - share[:, None]) ** 2).sum(axis=0)
        effects[at] = row_weights**2 @ squares / (row_weights @ squares)
    return effects


def _sums(blocks: Blocks, of_used_columns: Vector) -> Vector:
    return np.bincount(blocks.of_column[blocks.of_column >= 0], of_used_columns)
