"""A predictor with its evidence."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from largemargin.evaluation.measures import Scored, estimate
from largemargin.exceptions import ArgumentError
from largemargin.model.predictor import Coding, Predictor
from largemargin.model.probabilities import Probabilities
from largemargin.model.training import Training
from largemargin.runtime.arrays import Array, Matrix, Vector
from largemargin.runtime.limits import MAX_CELLS, check_size
from largemargin.selection import instability, leverage
from largemargin.selection.evidence import Candidate, Evidence
from largemargin.selection.pool import Pool
from largemargin.selection.votes import classify, disagreement, vote_shares


@dataclass(frozen=True, eq=False)
class Fitted:
    training: Training
    evidence: Evidence
    candidate: Candidate
    cv_se: float
    # Of an average: its candidates and their weights.
    pool: Pool | None = None
    weights: Vector | None = None

    @property
    def label(self) -> str:
        return self.candidate.loss.label

    @property
    def is_average(self) -> bool:
        return self.pool is not None

    @property
    def is_sparse(self) -> bool:
        return self.candidate.family.l1_ratio > 0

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

    @property
    def predictor(self) -> Predictor:
        return Predictor(self.coding, self.candidate.theta)

    @cached_property
    def probabilities(self) -> Probabilities:
        return Probabilities(self.training, self.candidate)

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
            vote_shares(self.candidate.theta[None], task.x, task.n_classes).sum(0) > 0
        )

    def held_out(self, method: str = "auto") -> Scored:
        sample, values = self.training.sample, self.probabilities.held_out
        chances = self.probabilities.cross_fitted(method)
        weights = np.ones(len(chances)) if sample.weights is None else sample.weights
        return Scored(
            sample.codes, values, classify(values), chances, weights, sample.groups
        )

    @property
    def coefficients(self) -> Matrix:
        return self.coding.features.in_data_units(self.candidate.theta)

    @property
    def perturbed_coefficients(self) -> Array:
        cells = self.candidate.refits[..., 0].size * len(self.coding.features.centre)
        check_size(cells, MAX_CELLS, "Draws times columns", "Use fewer draws.")
        # Stretching a jackknife's refits would fill in their zeros.
        draws = self.candidate.refits if self.is_sparse else self.candidate.draws
        return self.coding.features.in_data_units(draws)

    def spread(self, perturbed: Array) -> Matrix:
        """Standard errors from draws. A lasso has none, nor a fit that none moves."""
        pinned = self.candidate.unmoved.min(axis=0)[:, None] | self.is_sparse
        return np.where(pinned, np.nan, perturbed.std(axis=0, ddof=1))

    @property
    def standard_errors(self) -> Matrix:
        return self.spread(self.perturbed_coefficients)

    @property
    def degrees_of_freedom(self) -> float:
        """Of a standard error: it rests on few draws, and maybe on few clusters."""
        census, df = self.evidence.census, len(self.candidate.refits) - 1
        if census.n_clusters is None:
            return df
        return 1 / (1 / df + 1 / max(census.effective_units - 1, 1))

    def widening(self, linear: Callable[[Array], Array]) -> Matrix | float:
        """The allowance for leverage, for a `linear` function of the coefficients."""
        roots = self.sandwich_roots
        return 1.0 if roots is None else leverage.widening(linear(roots))

    @cached_property
    def sandwich_roots(self) -> Array | None:
        if self.evidence.resampling.leaves_out or self.is_sparse:
            return None
        fit, task = self.candidate, self.training.task
        return leverage.sandwich_roots(task, fit.loss, fit.penalty, fit.theta)

    def instability(self, x: Matrix, weights: Vector, method: str = "plugin") -> float:
        theta, draws = self.candidate.theta, self.candidate.draws
        if method == "cis":
            return disagreement(draws, x, weights, len(self.coding.response.classes))
        root = instability.moment_root(x, weights)
        points = instability.boundary_movements(theta, draws, root, method == "direct")
        return instability.total_variance(points)[0]
