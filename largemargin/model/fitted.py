"""A predictor with its evidence."""

from dataclasses import dataclass
from functools import cached_property

from largemargin.model.predictor import Coding, Predictor
from largemargin.model.training import Training
from largemargin.runtime.arrays import Array, Matrix, Vector
from largemargin.selection import instability, leverage
from largemargin.selection.evidence import Candidate, Evidence
from largemargin.selection.votes import disagreement


@dataclass(frozen=True, eq=False)
class Fitted:
    training: Training
    evidence: Evidence
    candidate: Candidate
    cv_se: float

    @property
    def coding(self) -> Coding:
        return self.training.coding

    @property
    def predictor(self) -> Predictor:
        return Predictor(self.coding, self.candidate.theta)

    @property
    def coefficients(self) -> Matrix:
        return self.coding.features.in_data_units(self.candidate.theta)

    @property
    def perturbed_coefficients(self) -> Array:
        return self.coding.features.in_data_units(self.candidate.draws)

    @cached_property
    def sandwich_roots(self) -> Array:
        fit, task = self.candidate, self.training.task
        return leverage.sandwich_roots(task, fit.loss, fit.penalty, fit.theta)

    def instability(self, x: Matrix, weights: Vector, method: str = "plugin") -> float:
        theta, draws = self.candidate.theta, self.candidate.draws
        if method == "cis":
            return disagreement(draws, x, weights, len(self.coding.response.classes))
        root = instability.moment_root(x, weights)
        points = instability.boundary_movements(theta, draws, root, method == "direct")
        return instability.total_variance(points)[0]
