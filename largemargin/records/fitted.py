"""A predictor, with the evidence that it has: its rows, its folds and its draws.

`Fitted` is what tables, plots and exports read. A method that needs some evidence asks
for it, and `runtime.evidence` refuses if it is absent.
"""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from largemargin.evaluation.measures import Scored
from largemargin.exceptions import ArgumentError, DataError
from largemargin.fitting.fitter import Learner
from largemargin.fitting.instability import (
    boundary_movements,
    moment_root,
    total_variance,
)
from largemargin.fitting.leverage import widening
from largemargin.fitting.predictions import classify, disagreement, scores
from largemargin.fitting.resampled import Resampled
from largemargin.records.held_out import HeldOut
from largemargin.records.predictor import Predictor
from largemargin.records.samples.coding import Coding
from largemargin.records.samples.rows import Rows
from largemargin.records.samples.training import Training
from largemargin.records.usage import Usage
from largemargin.runtime.arrays import Array, Matrix, Vector, memory_blocks
from largemargin.runtime.evidence import Absent, need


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
        return need(self.theta, Absent.WIDE, "The path of the coefficients")


@dataclass(frozen=True, eq=False)
class Fitted(Predictor):
    training: Training
    estimate: Resampled
    # Whether the probabilities were scaled on the out-of-fold values, which then cannot
    # test their calibration.
    scaled_on_folds = False

    @property
    @abstractmethod
    def label(self) -> str: ...

    @property
    @abstractmethod
    def learners(self) -> Sequence[Learner]: ...

    @property
    @abstractmethod
    def original(self) -> "Fitted":
        """The classifier as it was first fitted, before any recalibration."""

    @property
    @abstractmethod
    def penalty_path(self) -> CoefficientPath | None:
        """None if the coefficients are no longer those of any penalty."""

    @property
    @abstractmethod
    def fold_fits(self) -> HeldOut | None:
        """None if the fits to the folds do not describe this predictor."""

    @property
    @abstractmethod
    def usage(self) -> Usage | None: ...

    @property
    @abstractmethod
    def curve_sizes(self) -> dict[str, Matrix]: ...

    @property
    @abstractmethod
    def pair_sizes(self) -> Matrix | None: ...

    @property
    @abstractmethod
    def slope_error(self) -> float: ...

    @property
    @abstractmethod
    def sandwich_roots(self) -> Array | None: ...

    @property
    @abstractmethod
    def wide_errors(self) -> Array | None:
        """`coefficient_errors`, as a file of wide data without its rows gave them."""

    @abstractmethod
    def extra_covariance_root(self, for_probabilities: bool) -> Array:
        """A square root of the covariance that the draws leave out."""

    @property
    def coding(self) -> Coding:
        return self.training.coding

    @property
    def theta(self) -> Matrix:
        return self.estimate.theta

    @property
    def path(self) -> CoefficientPath:
        return need(self.penalty_path, Absent.FITTING, "The path of the coefficients")

    @property
    def out_of_fold(self) -> HeldOut:
        return need(self.fold_fits, Absent.FOLDS, "An out-of-fold figure")

    @property
    def population_weights(self) -> Vector:
        """Weights of the training rows, in the population of `probabilities`."""
        if self.is_class_weighted:
            return self.training.task.weights
        return self.training.sample.row_weights(None)

    @property
    def is_sparse(self) -> bool:
        return all(learner.l1_ratio for learner in self.learners)

    @property
    def n_draws(self) -> int:
        return self.training.options.n_resamples

    def refuse_if_unpenalised(self, what: str) -> None:
        if self.training.options.is_unpenalised:
            raise ArgumentError(
                f"{what} needs a range of penalties, and this fit has penalty=0. Use "
                "update(penalty=None) to fit the default grid."
            )

    def refuse_if_sparse(self, what: str) -> None:
        if self.is_sparse:
            raise ArgumentError(
                f"{what} from the draws are not valid with l1_ratio above 0, since a "
                "lasso sets coefficients to exactly 0. Report selection_frequencies() "
                "instead, or fit with l1_ratio=0."
            )

    def held_out(self, method: str = "auto", to_cut: bool = False) -> Scored:
        """Values `to_cut` are on the fit's own scale, and have its own calibration."""
        held_out, sample = self.out_of_fold, self.training.sample
        values = held_out.values_to_cut if to_cut else held_out.values
        direct = to_cut or self.uses_link(method)
        probabilities = (
            self.probabilities(values, method)
            if direct
            else held_out.cross_fitted(method)
        )
        weights = (
            np.ones(len(probabilities)) if sample.weights is None else sample.weights
        )
        return Scored(
            sample.codes,
            values,
            classify(values),
            probabilities,
            weights,
            sample.groups,
            held_out.ties,
            held_out.class_shares,
            held_out.mistakes,
        )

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
        if self.training.options.is_unpenalised and not self.coding.features.kernel_map:
            # An aliased or constant column was left out, not estimated to be 0.
            plain[:, 1:][:, self.coding.features.multiplier == 0] = np.nan
        return np.array([plain, plain * self.widening(units)])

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
