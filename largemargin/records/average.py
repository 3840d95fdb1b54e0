"""Averaging the candidates, and the record that it leaves."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from largemargin.design.sample import Sample
from largemargin.evaluation.calibration import Calibration, uses_link
from largemargin.exceptions import Note, show
from largemargin.fitting.fitter import Learner
from largemargin.fitting.monotone import evidence_against
from largemargin.fitting.priors.effective_df import Component
from largemargin.losses import Logistic, Loss
from largemargin.options.settings import AverageOptions
from largemargin.procedures.averaging import representatives, weighted_mean
from largemargin.procedures.pair_search import with_pairs
from largemargin.procedures.pool import Pool, fit_pool
from largemargin.records.cross_validated import CrossValidated
from largemargin.records.fitted import CoefficientPath
from largemargin.records.samples.training import Training, set_up
from largemargin.runtime.arrays import Array, Matrix, Vector
from largemargin.runtime.workers import Workers

# On one degree of freedom, a one-sided p-value of about 0.001.
_CLEAR_VIOLATION = 10.0


@dataclass(frozen=True, eq=False)
class Average(CrossValidated):
    # The training's, but for any change by `reweighted`.
    options: AverageOptions
    pool: Pool
    weights: Vector
    # Those that release 0.2.0 saved are log odds against the rest.
    joint: bool = True
    scaled_on_folds = True

    @property
    def label(self) -> str:
        return "averaged"

    @property
    def learners(self) -> Sequence[Learner]:
        return self.pool.learners

    @property
    def link(self) -> Loss:
        return Logistic()

    def uses_link(self, method: str) -> bool:
        return uses_link(self.link, method)

    def link_probabilities(self, values: Matrix) -> Matrix:
        return Calibration(
            np.ones(len(values)), np.zeros(len(values)), self.joint
        ).probabilities(values)

    @property
    def typical_penalty(self) -> float:
        return float(np.exp(self.weights @ np.log(self.pool.penalties)))

    @property
    def penalty_path(self) -> CoefficientPath:
        pool, top = self.pool, self.weights.argmax()
        rows = [learner == pool.learners[top] for learner in pool.learners]
        title = (
            f"The {pool.learners[top].label} fits, which include the top-weighted "
            "candidate"
        )
        return CoefficientPath(
            title,
            pool.penalties[rows],
            None if pool.theta is None else pool.theta[rows],
            pool.penalties[top],
            pool.log_loss[rows],
            self.weights[pool.penalties == pool.penalties[top]].sum(),
        )

    @property
    def penalty_choice(self) -> tuple[Vector, str]:
        return self.pool.penalties[~self.pool.is_learned], "averaged over"

    def weighted_refits(self) -> tuple[Array, Vector]:
        fits = self.pool.fold_theta
        return np.concatenate(list(fits)), np.repeat(self.weights, fits.shape[1])

    def components(self) -> list[Component]:
        pool = self.pool
        return [
            Component(pool.learners[at], pool.penalties[at], pool.raw_theta[at], share)
            for at, share in zip(*representatives(pool, self.weights), strict=True)
        ]

    def reweighted(self, workers: Workers, stability: float) -> "Average":
        options = self.options.changed(stability=stability)
        setup = self.training.setup()
        estimate, weights = weighted_mean(self.pool, setup, options.stability, workers)
        return Average(self.training, estimate, options, self.pool, weights)


def average(sample: Sample, options: AverageOptions, workers: Workers) -> Average:
    n_classes = len(sample.response.classes)
    options = options.suited_to(bool(sample.encoder.curve_terms), n_classes)
    if sample.encoder.products:
        # A repetition of the whole procedure looks for its own pairs.
        sample = sample.coded_as(sample.encoder.with_products(None, []))
    training = set_up(sample, options)
    if options.interactions:
        features = training.coding.features
        paired = with_pairs(sample, features, training.task, options.solver)
        if paired is not sample:
            del training
            training = set_up(paired, options)
    setup = training.setup()
    # Fit every loss at every penalty, and score each out of fold as log odds.
    pool = fit_pool(setup, workers)
    # Weigh them by accuracy and stability, and perturb the weighted mean.
    estimate, weights = weighted_mean(pool, setup, options.stability, workers)
    if notes := _monotone_notes(training, np.tensordot(weights, pool.theta, 1)):
        training = replace(training, notes=(*notes, *training.notes))
    return Average(training, estimate, options.without_rows(), pool, weights)


def _monotone_notes(training: Training, unconstrained: Matrix) -> list[Note]:
    directions = training.options.directions
    return [
        Note(
            "against_monotone",
            f"The probability of {training.coding.outcome(-1)} was constrained to be "
            f"{directions[name]} in {show(name)}, but the data clearly go the other "
            "way over part or all of its range. The fit is flat there, and its "
            "intervals assume the constraint. Check the direction and the positive "
            "class, and compare with a fit without monotone.",
        )
        for name, statistic in evidence_against(training.task, unconstrained).items()
        if statistic > _CLEAR_VIOLATION
    ]
