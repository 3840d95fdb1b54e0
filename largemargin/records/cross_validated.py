"""A classifier as its procedure fitted it: what a single fit and an average share."""

from abc import abstractmethod
from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np

from largemargin.evaluation.calibration import Calibration
from largemargin.evaluation.measures import estimate, interval
from largemargin.fitting.leverage import sandwich_roots
from largemargin.fitting.monotone import active_constraints
from largemargin.fitting.predictions import classify, predicted_shares
from largemargin.fitting.priors.effective_df import Component, effective_df
from largemargin.losses import Logistic
from largemargin.records.baseline.histograms import Histogram, score_histograms
from largemargin.records.fitted import CoefficientPath, Fitted
from largemargin.records.held_out import HeldOut
from largemargin.records.usage import Usage
from largemargin.runtime.arrays import Array, Matrix, Vector
from largemargin.runtime.derived import NOT_STORED, NotStored, derived


@dataclass(frozen=True, eq=False)
class FitSummaries:
    """The values of a `CrossValidated` that a file can hold in place of its rows."""

    calibrations: dict[str, Calibration] | NotStored = NOT_STORED
    headline: dict[str, float] | NotStored = NOT_STORED
    calibration_slope: Vector | NotStored | None = NOT_STORED
    predicted_classes: Vector | NotStored = NOT_STORED
    separated_classes: Vector | NotStored | None = NOT_STORED
    slope_error: float | NotStored = NOT_STORED
    tuning_root: Array | NotStored | None = NOT_STORED
    sandwich_roots: Array | NotStored | None = NOT_STORED
    wide_errors: Array | NotStored | None = NOT_STORED
    usage: Usage | NotStored | None = NOT_STORED
    curve_sizes: dict[str, Matrix] | NotStored = NOT_STORED
    curve_df: dict[str, Vector] | NotStored = NOT_STORED
    pair_sizes: Matrix | NotStored | None = NOT_STORED
    deviance: float | NotStored | None = NOT_STORED
    private_histograms: list[Histogram] | NotStored | None = NOT_STORED


@dataclass(frozen=True, eq=False)
class CrossValidated(Fitted):
    stored: FitSummaries = field(default=FitSummaries(), kw_only=True)

    @property
    @abstractmethod
    def penalty_path(self) -> CoefficientPath: ...

    @property
    @abstractmethod
    def typical_penalty(self) -> float:
        """The one at which leverage is judged."""

    @property
    @abstractmethod
    def penalty_choice(self) -> tuple[Vector, str]:
        """Every penalty that was tried, and in words what was done with them."""

    @abstractmethod
    def weighted_refits(self) -> tuple[Array, Vector]:
        """The fits whose columns are counted, and each one's share."""

    @abstractmethod
    def components(self) -> list[Component]:
        """The penalised fits that make up the classifier, or that stand for them."""

    @property
    def original(self) -> Self:
        return self

    @property
    def is_class_weighted(self) -> bool:
        return self.training.options.class_weight is not None

    @cached_property
    def fold_fits(self) -> HeldOut:
        return HeldOut(self.training, self.estimate)

    @derived
    def wide_errors(self) -> Array | None:
        return None

    @derived
    def headline(self) -> dict[str, float]:
        """The out-of-fold measures that a summary prints."""
        scored = self.held_out()
        names = (
            ["balanced_error"]
            if self.coding.multiclass
            else ["sensitivity", "specificity"]
        )
        return {name: estimate(scored, name).value for name in ["auc", *names]}

    @derived
    def calibration_slope(self) -> Vector | None:
        """Out of fold, with its 95% limits, if the probabilities are the loss's own."""
        is_testable = not (self.coding.multiclass or self.scaled_on_folds)
        if not (is_testable and self.uses_link("auto") and self.training.has_rows):
            return None
        return interval(self.held_out(), "calibration_slope", 0.95)

    @derived
    def deviance(self) -> float | None:
        """Of an unpenalised logistic fit. It is NaN if the fit has no likelihood."""
        options = self.training.options
        if not (options.is_unpenalised and self.link == Logistic()):
            return None
        weighted = options.weights is not None or self.is_class_weighted
        if weighted or self.coding.multiclass:
            return np.nan
        task = self.training.task
        margins = np.where(task.indicators, 1, -1) * self.values(task.x)
        return float(2 * self.link.value(margins).sum())

    @property
    def likelihood_measures(self) -> dict[str, float]:
        """The deviance and the AIC, as glm gives them; or nothing, with a penalty."""
        if self.deviance is None:
            return {}
        n_parameters = 1 + np.count_nonzero(self.coding.features.multiplier)
        return {"deviance": self.deviance, "AIC": self.deviance + 2 * n_parameters}

    @derived
    def predicted_classes(self) -> Vector:
        """Whether each class is predicted for any training row."""
        task = self.training.task
        return predicted_shares(self.theta[None], task.x, task.n_classes).sum(0) > 0

    @derived
    def separated_classes(self) -> Vector | None:
        """Of several classes, whether the fit tells each from the rest with no error.

        None for two classes, and for a file without rows from before release 0.5.0.
        """
        if not (self.coding.multiclass and self.training.has_rows):
            return None
        task = self.training.task
        values = self.values(task.x)
        predicted = classify(values) == np.arange(task.n_classes)[:, None]
        by_own_boundary = ((values > 0) == task.indicators).all(axis=1)
        return by_own_boundary | (predicted == task.indicators).all(axis=1)

    @derived
    def calibrations(self) -> dict[str, Calibration]:
        return {
            method: self.out_of_fold.calibration(method)
            for method in ("auto", "calibrated")
        }

    @derived
    def slope_error(self) -> float:
        """The relative standard error of the slope that calibrates "auto", if any does.

        The draws leave it out, as they refit the boundary alone. It is NaN in a file of
        format 1 that has no rows.
        """
        if self.uses_link("auto"):
            return 0.0
        if not self.training.has_rows:
            return np.nan
        task, values = self.training.task, self.out_of_fold.values
        line = self.calibrations["auto"]
        odds = values.T if self.coding.multiclass else np.c_[0 * values[0], values[0]]
        probabilities = line.probabilities(values)
        lead = odds - (probabilities * odds).sum(axis=1, keepdims=True)
        score = task.weights * lead[np.arange(task.n_rows), task.codes]
        score = score if task.groups is None else np.bincount(task.groups, score)
        information = task.weights @ (probabilities * lead**2).sum(axis=1)
        return float(np.linalg.norm(score) / (information * line.slope[0] + 1e-300))

    @derived
    def tuning_root(self) -> Array | None:
        """Coefficients whose squares sum to the variance that choosing λ adds.

        None if λ was not chosen, or if the draws allow for it, as an average's do.
        """
        return None

    def extra_covariance_root(self, for_probabilities: bool) -> Array:
        """Coefficients whose squares sum to the variance that the draws leave out.

        Calibration undoes most of what λ does to the scale, and has an error instead.
        """
        theta = self.theta
        if for_probabilities and not self.uses_link("auto"):
            return self.slope_error * theta[None]
        return (
            np.empty((0, *theta.shape))
            if self.tuning_root is None
            else self.tuning_root
        )

    @derived
    def usage(self) -> Usage | None:
        if self.coding.features.kernel_map is not None:
            return None
        refits, shares = self.weighted_refits()
        return Usage.of(
            self.columns_used(refits), shares, self.coding.encoder.column_terms
        )

    @derived
    def curve_sizes(self) -> dict[str, Matrix]:
        """For each curve: its contribution's spread, and the share of it off a line."""
        if not self.coding.encoder.curve_terms:
            return {}
        sample, found = self.training.sample, {}
        root = np.sqrt(sample.row_weights(None) / len(sample.x))[:, None]
        for term in sample.encoder.curve_terms:
            in_term = np.equal(sample.encoder.column_terms, term)
            lines = np.hstack(
                [root, root * sample.x[:, in_term & ~sample.encoder.bends]]
            )
            effect = root * (
                sample.x[:, in_term] @ self.coefficients[:, 1:][:, in_term].T
            )
            total, bent = (
                np.linalg.norm(
                    effect - x @ np.linalg.lstsq(x, effect, rcond=None)[0], axis=0
                )
                for x in (root, lines)
            )
            found[term] = np.array([total, (bent / np.maximum(total, 1e-300)) ** 2])
        return found

    @derived
    def curve_df(self) -> dict[str, Vector]:
        """Each curve's effective degrees of freedom, by boundary.

        Empty for a result that an earlier release saved with pairs, or without rows.
        """
        training, (encoder, _, features) = self.training, self.coding
        if not (encoder.curve_terms and training.has_rows):
            return {}
        setup, components = training.setup(), self.components()
        if any(c.learner.prior != c.learner.prior.for_new_fits for c in components):
            return {}
        fixed = active_constraints(training.task, self.theta)
        by_column = sum(
            each.share
            * effective_df(setup.fitter(each.learner), each, features.span, fixed)
            for each in components
        )
        terms = np.array(encoder.column_terms)[features.origins]
        return {
            term: np.maximum(by_column @ (terms == term), 0.0)
            for term in encoder.curve_terms
        }

    @derived
    def pair_sizes(self) -> Matrix | None:
        """For each pair that was found, in order of first appearance, two numbers.

        They are the standard deviation of its part of the decision value, and the share
        of the draws whose part is positively correlated with that.
        """
        encoder = self.coding.encoder
        if encoder.products is None:
            return None
        task, pairs, sizes = self.training.task, encoder.products.pairs, []
        for pair in dict.fromkeys(pairs):
            columns = np.flatnonzero([other == pair for other in pairs]) - len(pairs)
            x, slopes = task.x[:, columns], self.theta[:, columns]
            weighted = slopes @ (x.T * task.weights) @ x / task.n_rows
            agreement = (self.estimate.draws[..., columns] * weighted).sum(axis=(1, 2))
            variance = (slopes * weighted).sum(axis=1).mean()
            sizes.append([np.sqrt(max(variance, 0)), (agreement > 0).mean()])
        return np.array(sizes)

    def _histograms(self, private: bool) -> list[Histogram]:
        """Of the training rows' decision values, for each boundary."""
        training, held_out = self.training, self.out_of_fold.values
        fitted = self.values_on(training.rows(None))
        return score_histograms(training.sample, fitted, held_out, private)

    @cached_property
    def histograms(self) -> list[Histogram]:
        return self._histograms(private=False)

    @derived
    def private_histograms(self) -> list[Histogram] | None:
        """None if a release before 0.5.0 left out the rows."""
        return self._histograms(private=True) if self.training.has_rows else None

    @derived
    def sandwich_roots(self) -> Array | None:
        if self.training.resampling.leaves_out or self.is_sparse:
            return None
        return sandwich_roots(
            self.training.task, self.link, self.typical_penalty, self.theta
        )
