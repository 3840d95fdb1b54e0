"""A classifier on its training rows: what a single fit and an average share."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from largemargin.evaluation.calibration import (
    Calibration,
    link_probabilities,
    uses_link,
)
from largemargin.evaluation.measures import Scored, estimate
from largemargin.evaluation.recalibration import Recalibration
from largemargin.exceptions import ArgumentError, DataError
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
from largemargin.fitting.resampled import Resampled, left_out_of_wide_file
from largemargin.losses import Exponential, Logistic, Loss
from largemargin.records.coding import Coding
from largemargin.records.held_out import HeldOut
from largemargin.records.rows import Rows
from largemargin.records.training import Training
from largemargin.records.usage import Usage
from largemargin.runtime.arrays import Array, Matrix, Vector, memory_blocks


class CoefficientPath(NamedTuple):
    """One learner's fits along its grid of penalties."""

    title: str
    penalties: Vector
    # None if wide data were saved without their rows.
    theta: Array | None
    penalty_used: float
    held_out_loss: Vector
    # The share of the model that rests on fits at `penalty_used`.
    weight_at_penalty: float = 1.0

    def coefficients(self) -> Array:
        if self.theta is None:
            raise left_out_of_wide_file("the coefficients at the other penalties")
        return self.theta


@dataclass(frozen=True, eq=False)
class Fitted(ABC):
    training: Training
    estimate: Resampled
    # Whether several classes' coefficients are those of one softmax.
    joint = False

    @property
    def recalibration(self) -> Recalibration | None:
        """The line that was fitted to other rows and applied to this fit, if any."""
        return None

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

    def values(self, features: Matrix) -> Matrix:
        """Decision values, of shape (boundaries, rows), from the solvers' features."""
        return scores(self.estimate.theta, features)

    def values_on(self, rows: Rows) -> Matrix:
        """Decision values of a table's rows, with NaN for the incomplete ones."""
        features = self.coding.features
        theta = features.on_scaled_columns(self.estimate.theta)
        return rows.map(lambda x: scores(theta, features.scaled_columns(x)).T).T

    def scored(
        self,
        values: Matrix,
        method: str,
        codes: Vector,
        weights: Vector,
        groups: Vector | None = None,
    ) -> Scored:
        """Rows with these decision values and true classes, ready to be measured."""
        chances = self.probabilities(values, method)
        return Scored(codes, values, classify(values), chances, weights, groups)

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
        sample, held_out = self.training.sample, self.out_of_fold
        values = held_out.values_to_cut if to_cut else held_out.values
        direct = to_cut or self.uses_link(method)
        chances = (
            self.probabilities(values, method)
            if direct
            else held_out.cross_fitted(method)
        )
        weights = np.ones(len(chances)) if sample.weights is None else sample.weights
        return Scored(
            sample.codes,
            values,
            classify(values),
            chances,
            weights,
            sample.groups,
            held_out.ties,
            held_out.class_shares,
            held_out.mistakes,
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

    @cached_property
    def tuning_root(self) -> Array | None:
        """Coefficients whose squares sum to the variance that choosing λ adds.

        None if λ was not chosen, or if the draws allow for it, as an average's do.
        """
        return None

    def further_roots(self, for_probabilities: bool) -> Array:
        """Coefficients whose squares sum to the variance that the draws leave out.

        Calibration undoes most of what λ does to the scale, and has an error instead.
        """
        theta = self.estimate.theta
        if for_probabilities and not self.uses_link("auto"):
            return self.slope_error * theta[None]
        return (
            np.empty((0, *theta.shape))
            if self.tuning_root is None
            else self.tuning_root
        )

    @cached_property
    def log_odds_line(self) -> Calibration | None:
        """What turns decision values into the default log odds, if a line does."""
        if not self.uses_link("auto"):
            return self.calibrations["auto"]
        count = len(self.estimate.theta)
        slope = {Logistic: 1.0, Exponential: 2.0}.get(type(self.link))
        if slope is None:
            return None
        return Calibration(np.full(count, slope), np.zeros(count), self.joint)

    def link_probabilities(self, values: Matrix) -> Matrix:
        return link_probabilities(self.link, values)

    def probabilities(self, values: Matrix, method: str) -> Matrix:
        """A row for each row and a column for each class. NaN values give NaN."""
        if (absent := np.isnan(values[0])).any():
            chances = self.probabilities(np.where(absent, 0.0, values), method)
            return np.where(absent[:, None], np.nan, chances)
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

    @cached_property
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
            x, slopes = task.x[:, columns], self.estimate.theta[:, columns]
            weighted = slopes @ (x.T * task.weights) @ x / task.n_rows
            agreement = (self.estimate.draws[..., columns] * weighted).sum(axis=(1, 2))
            variance = (slopes * weighted).sum(axis=1).mean()
            sizes.append([np.sqrt(max(variance, 0)), (agreement > 0).mean()])
        return np.array(sizes)

    @property
    def has_no_spread(self) -> Vector:
        """A lasso has no standard errors, and nor has a boundary that no draw moves."""
        return (self.estimate.n_unmoved == self.n_draws) | self.is_sparse

    def spread(self, linear: Callable[[Array], Array]) -> Matrix:
        """Standard errors of a `linear` function of the coefficients."""
        se = np.linalg.norm(linear(self.estimate.covariance_root), axis=0)
        return np.where(self.has_no_spread[:, None], np.nan, se)

    @cached_property
    def coefficient_errors(self) -> Array:
        """The draws' standard errors, and those widened for leverage, in data units."""
        if self.wide_errors is not None:
            return self.wide_errors
        units = self.coding.features.in_data_units
        plain = self.spread(units)
        return np.array([plain, plain * self.widening(units)])

    @cached_property
    def wide_errors(self) -> Array | None:
        """`coefficient_errors`, as a file of wide data without its rows gave them."""
        return None

    def row_errors(self, features: Matrix) -> Matrix:
        """Standard errors of the decision values of rows, widened for leverage."""
        theta = self.estimate.theta
        se = np.empty((len(theta), len(features)))
        width = 4 * (self.n_draws * len(theta) + 2 * theta.size)
        for block in memory_blocks(len(features), width):
            on_rows = partial(scores, x=features[block])
            se[:, block] = self.spread(on_rows) * self.widening(on_rows)
        return se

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
        estimate = self.estimate
        if method == "cis":
            return disagreement(
                estimate.draws, x, weights, len(self.coding.response.classes)
            ).item()
        root = moment_root(x, weights)
        if method == "direct":
            return total_variance(
                boundary_movements(estimate.theta, estimate.draws, root, True)
            )[0]
        return float(
            (
                boundary_movements(estimate.theta, estimate.covariance_root, root) ** 2
            ).sum()
        )

    def instability_on(self, rows: Rows, method: str) -> float:
        """Each measure is a mean over rows, so those of the blocks can be averaged."""
        total = n_rows = 0.0
        for block in rows.blocks():
            if size := len(block.design):
                features = self.coding.features(block.design)
                total += size * self.instability(features, np.ones(size), method)
                n_rows += size
        if not n_rows:
            raise DataError("The data have no row without missing values.")
        return total / n_rows
