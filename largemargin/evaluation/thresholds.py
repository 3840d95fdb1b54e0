"""Sensitivity and specificity at every cut, the best cut, and how both vary."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from largemargin.evaluation.measures import Scored
from largemargin.runtime.arrays import Matrix, Vector
from largemargin.runtime.streams import Stream

N_RESAMPLES = 400


class Cuts:
    """Rows sorted by a ranking, to be cut between any two of its distinct values."""

    def __init__(self, ranking: Vector, positive: Vector) -> None:
        # Equal rows can differ in a last digit, and no cut may fall there.
        order = np.argsort(ranking)
        ordered, rank = ranking[order], np.empty(len(order), dtype=int)
        starts = np.r_[True, np.diff(ordered) > 1e-13 * np.abs(ordered[1:])]
        self.levels, rank[order] = ordered[starts], np.cumsum(starts) - 1
        self._cell = 2 * rank + positive

    @property
    def thresholds(self) -> Vector:
        """For a ranking by probability: the midpoints, from below all to above all."""
        ends = np.r_[0.0, self.levels, 1.0]
        return np.clip((ends[:-1] + ends[1:]) / 2, 1e-300, 1 - 1e-16)

    def mistakes(self, weights: Vector) -> tuple[Vector, Vector]:
        """The weight of false negatives and of false positives, at each cut."""
        cells = np.bincount(self._cell, weights, 2 * len(self.levels)).reshape(-1, 2)
        negative, positive = np.vstack([[0, 0], cells.cumsum(axis=0)]).T
        return positive, negative[-1] - negative

    def rates(self, weights: Vector) -> tuple[Vector, Vector]:
        """Sensitivity and specificity, at each cut."""
        missed, alarms = self.mistakes(weights)
        return 1 - missed / missed[-1], 1 - alarms / alarms[0]


class Goal(NamedTuple):
    """At most one is set. With none, the goal is Youden's index."""

    cost_ratio: float | None = None
    sensitivity: float | None = None
    specificity: float | None = None

    def best(self, cuts: Cuts, weights: Vector) -> int:
        sensitivity, specificity = cuts.rates(weights)
        if self.cost_ratio is not None:
            missed, alarms = cuts.mistakes(weights / weights.sum())
            gain = -(self.cost_ratio * missed + alarms) / (1 + self.cost_ratio)
        elif self.sensitivity is not None:
            enough = sensitivity >= self.sensitivity - 1e-12
            gain = np.where(enough, specificity + 1e-9 * sensitivity, -1)
        elif self.specificity is not None:
            enough = specificity >= self.specificity - 1e-12
            gain = np.where(enough, sensitivity + 1e-9 * specificity, -1)
        else:
            gain = sensitivity + specificity
        tied = np.flatnonzero(gain >= gain.max() - 1e-13)
        return int(tied[len(tied) // 2])


def resampled_weights(scored: Scored, seed: int) -> Iterator[Vector]:
    """Bootstrap weights for whole clusters: Exp(1), so that no class can vanish."""
    rng = Stream.MEASURES.generator(seed)
    for _ in range(N_RESAMPLES):
        weights = rng.standard_exponential(scored.n_units)
        yield scored.weights * (
            weights if scored.groups is None else weights[scored.groups]
        )


def roc_band(scored: Scored, cuts: Cuts, seed: int) -> Matrix:
    """False positive rates, and the pointwise 95% limits of sensitivity at each."""
    grid, heights = np.linspace(0, 1, 201), []
    for weights in resampled_weights(scored, seed):
        sensitivity, specificity = cuts.rates(weights)
        heights.append(np.interp(grid, 1 - specificity[::-1], sensitivity[::-1]))
    return np.vstack([grid, np.quantile(heights, [0.025, 0.975], axis=0)])
