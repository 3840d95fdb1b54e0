"""A fit on its own rows, out of fold: for measures, calibration, cuts and plots."""

from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any, cast

import numpy as np

from largemargin.evaluation.calibration import Calibration, log_odds_line
from largemargin.fitting.out_of_fold import intercepts_distort, on_scale_of, tie_groups
from largemargin.fitting.predictions import (
    classify,
    held_out_scores,
    scores,
    scores_by_repeat,
)
from largemargin.fitting.resampled import Resampled
from largemargin.records.training import Training
from largemargin.runtime.arrays import Array, Matrix, Vector

_MOST_CROSS_FITS = 10
# Rows with one decision value are cut as a block from this many, and this share, on.
_BLOCK_ROWS, _BLOCK_SHARE = 5, 0.01


@dataclass(frozen=True, eq=False)
class HeldOut:
    training: Training
    estimate: Resampled

    def _scores(self, fold_theta: Array) -> Matrix:
        return held_out_scores(fold_theta, self.training.folds, self.training.task.x)

    @property
    def _fold_theta(self) -> Array:
        return cast(Array, self.estimate.fold_theta)

    @cached_property
    def _aligned(self) -> Array:
        return on_scale_of(
            self.estimate.theta, self._fold_theta, self.training.moment_root
        )

    @cached_property
    def distorted(self) -> bool:
        own = self.training
        return intercepts_distort(
            self.estimate.theta, self._fold_theta, own.task, own.folds, own.moment_root
        )

    @property
    def keeps_classes(self) -> bool:
        """Folds that were stratified by row give classes that can stay as they are."""
        own = self.training
        return not self.distorted or bool(
            own.options.n_folds and own.task.groups is None
        )

    @cached_property
    def values(self) -> Matrix:
        """Decision values, averaged over any repeats, and aligned if they need it."""
        own = self._scores(self._fold_theta)
        if not self.distorted:
            return own
        aligned = self._scores(self._aligned)
        return np.where(
            self.keeps_classes & (classify(own) != classify(aligned)), own, aligned
        )

    @cached_property
    def ties(self) -> Vector:
        return tie_groups(scores(self.estimate.theta, self.training.task.x))

    def _class_shares(self, own_intercepts: bool) -> Matrix:
        task = self.training.task
        fits = self._fold_theta if own_intercepts else self._aligned
        repeats = scores_by_repeat(fits, self.training.folds, task.x)
        counts = reduce(np.add, (np.eye(task.n_classes)[classify(v)] for v in repeats))
        return counts / len(self.training.folds)

    @cached_property
    def class_shares(self) -> Matrix:
        """For each row, the share of the repeats that predict each class."""
        return self._class_shares(self.keeps_classes)

    @cached_property
    def mistakes(self) -> Vector:
        """As in the CV error: new rows too have no part in their intercept."""
        task = self.training.task
        # Folds too small for every class are the exception, as they always tilt it.
        own = (
            task.groups is not None
            or self.training.n_folds * task.n_classes <= task.n_rows
        )
        shares = (
            self.class_shares
            if self.keeps_classes or not own
            else self._class_shares(True)
        )
        return 1 - shares[np.arange(task.n_rows), task.codes]

    @property
    def values_to_cut(self) -> Matrix:
        """No cut can part tied rows, so a block of them gets the fit's own value."""
        task, sizes = self.training.task, np.bincount(self.ties)[self.ties]
        block = sizes >= max(_BLOCK_ROWS, _BLOCK_SHARE * task.n_rows)
        if task.groups is not None:
            # Copies within one cluster are held out together, and stay tied.
            pairs = np.unique(np.c_[self.ties, task.groups], axis=0)
            block &= np.bincount(pairs[:, 0])[self.ties] > 1
        return np.where(
            block, scores(self.estimate.theta, task.x), self._scores(self._aligned)
        )

    def calibration(self, method: str, rows: Any = slice(None)) -> Calibration:
        # To agree with predict, "auto" keeps the boundary and the class weights.
        task, in_place = self.training.task, method == "auto"
        weights = task.weights if in_place else self.training.sample.row_weights(None)
        return Calibration(
            *log_odds_line(
                self.values[:, rows], task.sides[:, rows], weights[rows], not in_place
            )
        )

    def cross_fitted(self, method: str) -> Matrix:
        """Probabilities, with each fold calibrated on the others."""
        part, values = self.training.folds[0] % _MOST_CROSS_FITS, self.values
        chances = np.empty((len(part), self.training.task.n_classes))
        whole = (
            self.calibration(method) if self.distorted and method != "auto" else None
        )
        for rows in (part == each for each in np.unique(part)):
            line = self.calibration(method, ~rows)
            if whole is not None:
                # The other folds' offset would run against this fold, as an intercept
                # does.
                line = line._replace(
                    offset=whole.offset
                    + (whole.slope - line.slope) * values.mean(axis=1)
                )
            chances[rows] = line.probabilities(values[:, rows])
        return chances
