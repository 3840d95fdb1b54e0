"""A fit's probabilities: on new rows, and cross-fitted on its own."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from largemargin.evaluation.calibration import (
    Calibration,
    has_rising_link,
    link_probabilities,
)
from largemargin.exceptions import ArgumentError
from largemargin.model.training import Training
from largemargin.runtime.arrays import Matrix
from largemargin.runtime.checks import check_choice
from largemargin.selection.evidence import Candidate
from largemargin.selection.votes import held_out_scores

METHODS = ("auto", "link", "calibrated")
_MOST_CROSS_FITS = 10


@dataclass(frozen=True, eq=False)
class Probabilities:
    """Nothing is computed until it is asked for."""

    training: Training
    candidate: Candidate

    @cached_property
    def held_out(self) -> Matrix:
        training = self.training
        return held_out_scores(
            self.candidate.fold_theta, training.folds, training.task.x
        )

    @cached_property
    def calibrations(self) -> dict[str, Calibration]:
        return {
            method: self._learn(method, slice(None))
            for method in ("auto", "calibrated")
        }

    def of(self, values: Matrix, method: str) -> Matrix:
        if self._uses_link(method):
            return link_probabilities(self.candidate.loss, values)
        return self.calibrations[method].probabilities(values)

    def cross_fitted(self, method: str) -> Matrix:
        """Of the out-of-fold values, with each fold calibrated on the others."""
        values = self.held_out
        if self._uses_link(method):
            return self.of(values, method)
        part = self.training.folds[0] % _MOST_CROSS_FITS
        chances = np.empty((len(part), self.training.task.n_classes))
        for rows in (part == each for each in np.unique(part)):
            chances[rows] = self._learn(method, ~rows).probabilities(values[:, rows])
        return chances

    def _learn(self, method: str, rows: Any) -> Calibration:
        # To agree with predict, "auto" keeps the boundary and the class weights.
        task, in_place = self.training.task, method == "auto"
        weights = task.weights if in_place else self.training.sample.row_weights(None)
        values, sides = self.held_out[:, rows], task.sides[:, rows]
        return Calibration.learn(values, sides, weights[rows], in_place)

    def _uses_link(self, method: str) -> bool:
        loss = self.candidate.loss
        if (
            check_choice("method", method, METHODS) == "link"
            and not loss.has_probability
        ):
            raise ArgumentError(
                f"The {loss} loss has no link, so method='link' gives no "
                "probabilities. Use method='auto' or 'calibrated'."
            )
        return method == "link" or (method == "auto" and has_rising_link(loss))
