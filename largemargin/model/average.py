"""Averaging the candidates, and the record that it leaves."""

from dataclasses import dataclass, replace
from typing import cast

from largemargin.design.sample import Sample
from largemargin.model.fitted import Fitted
from largemargin.model.training import Training, set_up
from largemargin.options.settings import AverageOptions
from largemargin.runtime.arrays import Vector
from largemargin.runtime.workers import Workers
from largemargin.selection.averaging import average_evidence, candidate_weights
from largemargin.selection.pool import Pool, gather_pool
from largemargin.selection.screening import error_standard_errors


@dataclass(frozen=True, eq=False)
class Average:
    # The training's, but for any change by `under`.
    options: AverageOptions
    fit: Fitted

    @property
    def pool(self) -> Pool:
        return cast(Pool, self.fit.pool)

    @property
    def weights(self) -> Vector:
        return cast(Vector, self.fit.weights)

    def under(self, workers: Workers, stability: float) -> "Average":
        options = replace(self.options, stability=stability)
        return _weigh(self.pool, self.fit.training, options, workers)


def average(sample: Sample, options: AverageOptions, workers: Workers) -> Average:
    training = set_up(sample, options)
    # Fit every loss at every penalty, and score each out of fold as log odds.
    pool = gather_pool(training.task, options.plan, training.folds, workers)
    # Weigh them by accuracy and steadiness, and perturb the weighted mean.
    return _weigh(pool, training, options.without_rows(), workers)


def _weigh(
    pool: Pool, training: Training, options: AverageOptions, workers: Workers
) -> Average:
    evidence = average_evidence(
        pool, training.task, options.plan, training.folds, options.stability, workers
    )
    se = float(error_standard_errors(evidence)[0])
    weights = candidate_weights(pool, evidence.census, options.stability)
    fit = Fitted(training, evidence, evidence.candidates[0], se, pool, weights)
    return Average(options, fit)
