"""A fit on its own rows, out of fold: for measures, calibration, cuts and plots.

Each row is scored by the fit that left its fold out. Those fits differ in scale and
intercept, and an intercept leans away from the fold that was left out: taking out a few
events lowers it. Where the signal is weak or the rows are tied, as with factors alone,
that lean would decide the order of the rows, and give an AUC below one half. The fits
are then *aligned*: put on the scale and the intercept of the fit to all rows.
"""

from dataclasses import dataclass
from functools import cached_property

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
from largemargin.records.samples.training import Training
from largemargin.runtime.arrays import Array, Matrix, Vector

# Leaving one row out at a time would otherwise fit a calibration for every row.
_MOST_CROSS_FITS = 10
# Rows with one decision value are cut as a block from this many, and this share, on.
_BLOCK_ROWS, _BLOCK_SHARE = 5, 0.01


@dataclass(frozen=True, eq=False)
class HeldOut:
    """Decision values have a row for each boundary, and a column for each data row."""

    training: Training
    estimate: Resampled

    @property
    def _fold_fits(self) -> Array:
        """The coefficients, by fold and boundary."""
        assert self.estimate.fold_theta is not None
        return self.estimate.fold_theta

    @cached_property
    def _aligned_fits(self) -> Array:
        root = self.training.moment_root
        return on_scale_of(self.estimate.theta, self._fold_fits, root)

    def _held_out_values(self, fits: Array) -> Matrix:
        """Each row's value under the fit that left it out, as a mean over repeats."""
        return held_out_scores(fits, self.training.folds, self.training.task.x)

    @property
    def _in_sample_values(self) -> Matrix:
        return scores(self.estimate.theta, self.training.task.x)

    @cached_property
    def distorted(self) -> bool:
        """Whether the folds' intercepts would disturb the order of the rows."""
        training = self.training
        return intercepts_distort(
            self.estimate.theta,
            self._fold_fits,
            training.task,
            training.folds,
            training.moment_root,
        )

    @property
    def keeps_classes(self) -> bool:
        """Whether each row keeps the class that its fold's fit gave it.

        Folds that were stratified by row have nearly equal class shares. Their lean can
        reorder the rows, but is too slight to bias the predicted classes.
        """
        training = self.training
        stratified = bool(training.options.n_folds) and training.task.groups is None
        return stratified or not self.distorted

    @cached_property
    def values(self) -> Matrix:
        """Decision values, aligned if they need it."""
        as_fitted = self._held_out_values(self._fold_fits)
        if not self.distorted:
            return as_fitted
        aligned = self._held_out_values(self._aligned_fits)
        changes_class = classify(as_fitted) != classify(aligned)
        return np.where(self.keeps_classes & changes_class, as_fitted, aligned)

    @cached_property
    def ties(self) -> Vector:
        """A label for each set of rows to which the whole fit gives one value."""
        return tie_groups(self._in_sample_values)

    def _class_shares(self, fits: Array) -> Matrix:
        task, folds = self.training.task, self.training.folds
        counts = np.zeros((task.n_rows, task.n_classes))
        for values in scores_by_repeat(fits, folds, task.x):
            counts[np.arange(task.n_rows), classify(values)] += 1
        return counts / len(folds)

    @cached_property
    def class_shares(self) -> Matrix:
        """For each row and class, the share of the repeats that predict that class."""
        fits = self._fold_fits if self.keeps_classes else self._aligned_fits
        return self._class_shares(fits)

    @cached_property
    def mistakes(self) -> Vector:
        """For each row, the share of the repeats that misclassify it.

        As in the CV error, the fits keep their intercepts: a new row has no part in its
        intercept either. Folds too small to hold every class are the exception, since
        they always tilt the intercept against the row that they leave out.
        """
        task = self.training.task
        folds_hold_every_class = (
            task.groups is not None
            or self.training.n_folds * task.n_classes <= task.n_rows
        )
        shares = self.class_shares
        if folds_hold_every_class and not self.keeps_classes:
            shares = self._class_shares(self._fold_fits)
        return 1 - shares[np.arange(task.n_rows), task.codes]

    @property
    def values_to_cut(self) -> Matrix:
        """Decision values on which to try thresholds.

        No threshold can part rows that the fit ties, although the folds' fits would. So
        a block of such rows gets the whole fit's value.
        """
        task, block_sizes = self.training.task, np.bincount(self.ties)[self.ties]
        in_block = block_sizes >= max(_BLOCK_ROWS, _BLOCK_SHARE * task.n_rows)
        if task.groups is not None:
            # Copies within one cluster are held out together, and stay tied.
            ties_by_cluster = np.unique(np.c_[self.ties, task.groups], axis=0)
            n_clusters = np.bincount(ties_by_cluster[:, 0])[self.ties]
            in_block &= n_clusters > 1
        aligned = self._held_out_values(self._aligned_fits)
        return np.where(in_block, self._in_sample_values, aligned)

    def calibration(
        self, method: str, rows: Vector | slice = slice(None)
    ) -> Calibration:
        """The line from decision values to log odds, as fitted to some of the rows.

        To agree with `predict`, "auto" keeps the boundary and the class weights.
        "calibrated" also fits an offset, under the sampling weights alone.
        """
        task, fits_offset = self.training.task, method != "auto"
        weights = task.weights
        if fits_offset:
            weights = self.training.sample.row_weights(None)
        values, indicators = self.values[:, rows], task.indicators[:, rows]
        return Calibration(
            *log_odds_line(values, indicators, weights[rows], fits_offset)
        )

    def cross_fitted(self, method: str) -> Matrix:
        """Probabilities by row and class, with each fold calibrated on the others."""
        part_of_row = self.training.folds[0] % _MOST_CROSS_FITS
        probabilities = np.empty((len(part_of_row), self.training.task.n_classes))
        # The other folds' offset would lean against a fold, as an intercept does. Each
        # line is then moved to cross the line of all rows at the mean decision value.
        shares_offset = self.distorted and method != "auto"
        of_all_rows = self.calibration(method) if shares_offset else None
        for part in np.unique(part_of_row):
            rows = part_of_row == part
            line = self.calibration(method, ~rows)
            if of_all_rows is not None:
                turn = (of_all_rows.slope - line.slope) * self.values.mean(axis=1)
                line = line._replace(offset=of_all_rows.offset + turn)
            probabilities[rows] = line.probabilities(self.values[:, rows])
        return probabilities
