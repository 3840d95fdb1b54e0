"""A classifier on its training rows: what a single fit and an average share."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, cast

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
    held_out_scores,
    predicted_shares,
    scores,
)
from largemargin.fitting.resampled import Resampled
from largemargin.losses import Loss
from largemargin.model.coding import Coding
from largemargin.model.training import Training
from largemargin.model.usage import Usage
from largemargin.runtime.arrays import Array, Matrix, Vector


class CoefficientPath(NamedTuple):
    title: str
    penalties: Vector
    theta: Array
    penalty_used: float


@dataclass(frozen=True, eq=False)
class Fitted(ABC):
    training: Training
    estimate: Resampled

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

    def held_out(self, method: str = "auto") -> Scored:
        sample, values = self.training.sample, self.out_of_fold
        chances = self.cross_fitted(method)
        weights = np.ones(len(chances)) if sample.weights is None else sample.weights
        return Scored(
            sample.codes, values, classify(values), chances, weights, sample.groups
        )

    @property
    def coefficients(self) -> Matrix:
        return self.coding.features.in_data_units(self.estimate.theta)

    @cached_property
    def out_of_fold(self) -> Matrix:
        training = self.training
        return held_out_scores(
            cast(Array, self.estimate.fold_theta), training.folds, training.task.x
        )

    @cached_property
    def calibrations(self) -> dict[str, Calibration]:
        return {m: self._calibration(m, slice(None)) for m in ("auto", "calibrated")}

    def probabilities(self, values: Matrix, method: str) -> Matrix:
        if uses_link(self.link, method):
            return link_probabilities(self.link, values)
        return self.calibrations[method].probabilities(values)

    def cross_fitted(self, method: str) -> Matrix:
        """Of the out-of-fold values, with each fold calibrated on the others."""
        values = self.out_of_fold
        if uses_link(self.link, method):
            return self.probabilities(values, method)
        part = self.training.folds[0] % 10
        chances = np.empty((len(part), self.training.task.n_classes))
        for rows in (part == each for each in np.unique(part)):
            chances[rows] = self._calibration(method, ~rows).probabilities(
                values[:, rows]
            )
        return chances

    def _calibration(self, method: str, rows: Any) -> Calibration:
        # To agree with predict, "auto" keeps the boundary and the class weights.
        task, in_place = self.training.task, method == "auto"
        weights = task.weights if in_place else self.training.sample.row_weights(None)
        return Calibration.learn(
            self.out_of_fold[:, rows], task.sides[:, rows], weights[rows], in_place
        )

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

    def spread(self, linear: Callable[[Array], Array]) -> Matrix:
        """Standard errors of a `linear` function of the coefficients.

        A lasso has none, and nor has a boundary that no draw moves.
        """
        pinned = (self.estimate.n_unmoved == self.n_draws)[:, None] | self.is_sparse
        return np.where(
            pinned,
            np.nan,
            np.linalg.norm(linear(self.estimate.covariance_root), axis=0),
        )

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
