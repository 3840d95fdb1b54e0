"""A whole procedure, from rows to a classifier, to be run again on other rows."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from largemargin.design.matrix.products import Products
from largemargin.design.sample import Sample
from largemargin.design.solver_space.features import Features
from largemargin.evaluation.calibration import Calibration, link_probabilities
from largemargin.evaluation.measures import Scored
from largemargin.evaluation.recalibration import Recalibration
from largemargin.exceptions import ConvergenceWarning, Note
from largemargin.fitting.predictions import scores
from largemargin.losses import Loss
from largemargin.options.settings import AverageOptions, Options
from largemargin.records.average import Average
from largemargin.records.fitted import Fitted
from largemargin.records.kinds import Record, fits_of, own_classifier, run
from largemargin.records.recalibrated import recalibrated_like
from largemargin.records.selection import LossFit, Selection
from largemargin.runtime.arrays import Matrix, Vector
from largemargin.runtime.workers import Workers
from largemargin.tables.average_tables import weight_table
from largemargin.tables.notes import solver_notes


class Outcome(NamedTuple):
    fit: Fitted
    # Each loss's part in the classifier: 1 for a selected one, or else its weight.
    shares: dict[str, float]
    converged: bool

    @classmethod
    def of(cls, record: Selection | Average) -> "Outcome":
        converged = not any(map(solver_notes, fits_of(record)))
        if isinstance(record, Average):
            shares = weight_table(record).groupby("loss")["weight"].sum().to_dict()
            return cls(record, shares, converged)
        converged &= not record.decision.scores.n_failed
        return cls(record.winner, {record.selected: 1.0}, converged)


def convergence_notes(converged: Sequence[bool]) -> list[Note]:
    if all(converged):
        return []
    failed, count = len(converged) - sum(converged), len(converged)
    text = f"Some fits did not converge in {failed} of {count} repetitions."
    return [Note("not_converged", text, ConvergenceWarning)]


def options_to_repeat(record: Record) -> Options:
    """A single fit repeats its own loss, though a selection may have had others."""
    if isinstance(record, LossFit):
        return record.training.options.changed(losses=[record.link])
    return record.options


def one_loss_notes(record: Record) -> list[Note]:
    if not isinstance(record, LossFit) or len(record.training.options.plan.losses) == 1:
        return []
    text = (
        f"This repeats the tuning of the {record.label} loss alone. If a selection "
        "chose it, validate the selection, so that the choice is repeated too."
    )
    return [Note("one_loss_validated", text)]


def run_again(
    sample: Sample,
    options: Options,
    seed: int,
    recalibration: Recalibration | None = None,
) -> Outcome:
    """The whole procedure on other rows, which may allow fewer folds."""
    changes = {"random_state": seed}
    if n_folds := options.n_folds:
        n_clusters = n_folds if sample.groups is None else sample.groups.max() + 1
        changes["folds"] = max(min(n_folds, n_clusters, sample.class_sizes.min()), 2)
    n_candidates = len(options.plan.losses) * options.plan.n_candidates
    if isinstance(options, AverageOptions) or n_candidates == 1:
        # The draws have no say in the classifier.
        changes["n_resamples"] = 2
    record = run(sample, options.changed(**changes), Workers())
    fit = recalibrated_like(recalibration, own_classifier(record))
    return Outcome.of(record)._replace(fit=fit)


def scored_on(fit: Fitted, sample: Sample) -> Scored:
    """A fit on the rows of a sample, with probabilities that suit them as sampled."""
    values = fit.values(fit.coding.features(sample.coded_as(fit.coding.encoder).x))
    weights = np.ones(len(sample.codes)) if sample.weights is None else sample.weights
    return fit.scored(
        values, fit.method_as_sampled, sample.codes, weights, sample.groups
    )


class Scorer(NamedTuple):
    """What is needed to score rows as a fit does, without its own rows or draws."""

    products: Products | None
    features: Features
    theta: Matrix
    # A calibration, or else the loss whose link gives the probabilities.
    rule: Calibration | Loss
    # How much commoner each class is taken to be than it was in the fit's rows.
    tilts: Vector

    @classmethod
    def of(cls, fit: Fitted, tilts: Vector) -> "Scorer":
        features, method = fit.coding.features, fit.method_as_sampled
        line = fit.log_odds_line if method == "auto" else fit.calibrations[method]
        theta = features.on_scaled_columns(fit.estimate.theta)
        return cls(
            fit.coding.encoder.products,
            replace(features, span=None),
            theta,
            line or fit.link,
            tilts,
        )

    def probabilities(self, main_design: Matrix) -> Matrix:
        """From the design without any products: a row each, and a column per class."""
        x = main_design
        if self.products is not None:
            x = np.hstack([x, self.products(x)])
        values = scores(self.theta, self.features(x))
        if isinstance(self.rule, Calibration):
            probabilities = self.rule.probabilities(values) * self.tilts
        else:
            probabilities = link_probabilities(self.rule, values) * self.tilts
        return probabilities / probabilities.sum(axis=1, keepdims=True)
