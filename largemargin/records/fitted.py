"""A classifier on its training rows: what a single fit and an average share."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from largemargin.evaluation.calibration import (
    Calibration,
    link_probabilities,
    uses_link,
)
from largemargin.evaluation.measures import Scored, estimate
from largemargin.exceptions import ArgumentError
from largemargin.fitting.fitter import Learner
from largemargin.fitting.instability import (
    boundary_movements,
    moment_root,
    total_variance,
)
from largemargin.fitting.leverage import sandwich_roots, widening
from largemargin.fitting.predictions import (
    classify,
    disagreement,
    predicted_shares,
    scores,
)
from largemargin.fitting.resampled import Resampled
from largemargin.losses import Loss
from largemargin.records.coding import Coding
from largemargin.records.held_out import HeldOut
from largemargin.records.training import Training
from largemargin.records.usage import Usage
from largemargin.runtime.arrays import Array, Matrix, Vector


class CoefficientPath(NamedTuple):
    title: str
    penalties: Vector
    theta: Array
    penalty_used: float
    held_out_loss: Vector


@dataclass(frozen=True, eq=False)
class Fitted(ABC):
    training: Training
    estimate: Resampled
    # Whether several classes' coefficients are those of one softmax.
    joint = False

    @property
    @abstractmethod
    def label(self) -> str: ...

    @property
    @abstractmethod
    def learners(self) -> Sequence[Learner]: ...

    @property
    @abstractmethod
    def link(self) -> Loss:
        """The loss whose link turns decision values into probabilities."""

    @property
    @abstractmethod
    def typical_penalty(self) -> float:
        """The one at which leverage is judged."""

    @property
    @abstractmethod
    def path(self) -> CoefficientPath: ...

    @abstractmethod
    def weighted_refits(self) -> tuple[Array, Vector]:
        """The fits whose columns are counted, and each one's share."""

    @property
    def is_sparse(self) -> bool:
        return all(learner.l1_ratio for learner in self.learners)

    @property
    def n_draws(self) -> int:
        return self.training.options.n_resamples

    @property
    def method_as_sampled(self) -> str:
        """The probabilities that suit the rows as they are, with no class weights."""
        return "auto" if self.training.options.class_weight is None else "calibrated"

    def values(self, x: Matrix) -> Matrix:
        """Decision values, a row for each boundary."""
        return scores(self.estimate.theta, x)

    def refuse_if_sparse(self, what: str) -> None:
        if self.is_sparse:
            raise ArgumentError(
                f"{what} from the draws are not valid with l1_ratio above 0, since a "
                "lasso sets coefficients to exactly 0. Report selection_frequencies() "
                "instead, or fit with l1_ratio=0."
            )

    @property
    def coding(self) -> Coding:
        return self.training.coding

    @cached_property
    def headline(self) -> dict[str, float]:
        """The out-of-fold measures that a summary prints."""
        scored = self.held_out()
        names = (
            ["balanced_error"]
            if self.coding.multiclass
            else ["sensitivity", "specificity"]
        )
        return {name: estimate(scored, name).value for name in ["auc", *names]}

    @cached_property
    def predicted_classes(self) -> Vector:
        """Whether each class is predicted for any training row."""
        task = self.training.task
        return (
            predicted_shares(self.estimate.theta[None], task.x, task.n_classes).sum(0)
            > 0
        )

    @cached_property
    def out_of_fold(self) -> HeldOut:
        return HeldOut(self.training, self.estimate)

    def held_out(self, method: str = "auto", to_cut: bool = False) -> Scored:
        """Values `to_cut` are on the fit's own scale, and have its own calibration."""
        sample, own = self.training.sample, self.out_of_fold
        values = own.values_to_cut if to_cut else own.values
        direct = to_cut or self.uses_link(method)
        chances = (
            self.probabilities(values, method) if direct else own.cross_fitted(method)
        )
        weights = np.ones(len(chances)) if sample.weights is None else sample.weights
        return Scored(
            sample.codes,
            values,
            classify(values),
            chances,
            weights,
            sample.groups,
            own.ties,
            own.class_shares,
            own.mistakes,
        )

    @property
    def coefficients(self) -> Matrix:
        return self.coding.features.in_data_units(self.estimate.theta)

    @cached_property
    def calibrations(self) -> dict[str, Calibration]:
        return {
            method: self.out_of_fold.calibration(method)
            for method in ("auto", "calibrated")
        }

    def uses_link(self, method: str) -> bool:
        """The links of one-against-the-rest fits are not comparable."""
        return uses_link(
            self.link,
            method,
            auto=not (self.coding.multiclass and self.calibrations["auto"].joint),
        )

    @cached_property
    def slope_error(self) -> float:
        """The relative standard error of the slope that calibrates "auto", if any does.

        The draws leave it out, as they refit the boundary alone. It is NaN in a file of
        format 1 that has no rows.
        """
        if self.uses_link("auto"):
            return 0.0
        if self.training.kept is None:
            return np.nan
        task, values = self.training.task, self.out_of_fold.values
        line = self.calibrations["auto"]
        odds = values.T if self.coding.multiclass else np.c_[0 * values[0], values[0]]
        chances = line.probabilities(values)
        lead = odds - (chances * odds).sum(axis=1, keepdims=True)
        score = task.weights * lead[np.arange(task.n_rows), task.codes]
        score = score if task.groups is None else np.bincount(task.groups, score)
        information = task.weights @ (chances * lead**2).sum(axis=1)
        return float(np.linalg.norm(score) / (information * line.slope[0] + 1e-300))

    def link_probabilities(self, values: Matrix) -> Matrix:
        return link_probabilities(self.link, values)

    def probabilities(self, values: Matrix, method: str) -> Matrix:
        link = self.uses_link(method)
        chances = (
            self.link_probabilities(values)
            if link
            else self.calibrations[method].probabilities(values)
        )
        # Far from the boundary, rounding alone would make a class impossible.
        return chances.clip(1e-300, 1 - 1e-16) if method == "auto" else chances

    def columns_used(self, theta: Array) -> Array:
        """Whether each design column is in any boundary."""
        return (self.coding.features.in_data_units(theta)[..., 1:] != 0).any(axis=-2)

    @cached_property
    def usage(self) -> Usage | None:
        if self.coding.features.kernel_map is not None:
            return None
        refits, shares = self.weighted_refits()
        return Usage.of(
            self.columns_used(refits), shares, self.coding.encoder.column_terms
        )

    @cached_property
    def curve_sizes(self) -> dict[str, Matrix]:
        """For each curve: its contribution's spread, and the share of it off a line."""
        if not self.coding.encoder.curve_terms:
            return {}
        sample, found = self.training.sample, {}
        root = np.sqrt(sample.row_weights(None) / len(sample.x))[:, None]
        for term in sample.encoder.curve_terms:
            own = np.equal(sample.encoder.column_terms, term)
            lines = np.hstack([root, root * sample.x[:, own & ~sample.encoder.bends]])
            effect = root * (sample.x[:, own] @ self.coefficients[:, 1:][:, own].T)
            total, bent = (
                np.linalg.norm(
                    effect - x @ np.linalg.lstsq(x, effect, rcond=None)[0], axis=0
                )
                for x in (root, lines)
            )
            found[term] = np.array([total, (bent / np.maximum(total, 1e-300)) ** 2])
        return found

    @property
    def has_no_spread(self) -> Vector:
        """A lasso has no standard errors, and nor has a boundary that no draw moves."""
        return (self.estimate.n_unmoved == self.n_draws) | self.is_sparse

    def spread(self, linear: Callable[[Array], Array]) -> Matrix:
        """Standard errors of a `linear` function of the coefficients."""
        se = np.linalg.norm(linear(self.estimate.covariance_root), axis=0)
        return np.where(self.has_no_spread[:, None], np.nan, se)

    @property
    def standard_errors(self) -> Matrix:
        return self.spread(self.coding.features.in_data_units)

    @property
    def degrees_of_freedom(self) -> float:
        """Of a standard error: it rests on few draws, and maybe on few clusters."""
        sizes, df = self.training.sizes, self.n_draws - 1
        if sizes.n_clusters is None:
            return df
        return 1 / (1 / df + 1 / max(sizes.effective_units - 1, 1))

    def widening(self, linear: Callable[[Array], Array]) -> Matrix | float:
        """The allowance for leverage, for a `linear` function of the coefficients."""
        roots = self.sandwich_roots
        return 1.0 if roots is None else widening(linear(roots))

    @cached_property
    def sandwich_roots(self) -> Array | None:
        if self.training.resampling.leaves_out or self.is_sparse:
            return None
        return sandwich_roots(
            self.training.task, self.link, self.typical_penalty, self.estimate.theta
        )

    def instability(self, x: Matrix, weights: Vector, method: str = "plugin") -> float:
        own = self.estimate
        if method == "cis":
            return disagreement(
                own.draws, x, weights, len(self.coding.response.classes)
            ).item()
        root = moment_root(x, weights)
        if method == "direct":
            return total_variance(boundary_movements(own.theta, own.draws, root, True))[
                0
            ]
        return float(
            (boundary_movements(own.theta, own.covariance_root, root) ** 2).sum()
        )
