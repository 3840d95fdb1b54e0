"""A fit whose intercept, and perhaps slope, were fitted again to held-out rows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from largemargin.design.checks.row_notes import FEWEST_ROWS
from largemargin.evaluation.calibration import METHODS_OF_PROBABILITY, Calibration
from largemargin.evaluation.measures import Scored, degrees_of_freedom
from largemargin.evaluation.recalibration import (
    Recalibration,
    fit_line,
    line_errors,
    with_slope_of,
)
from largemargin.exceptions import DataWarning, Note
from largemargin.fitting.fitter import Learner
from largemargin.fitting.resampled import DrawSummaries
from largemargin.losses import Logistic, Loss
from largemargin.records.cross_validated import CrossValidated
from largemargin.records.fitted import Fitted
from largemargin.records.held_out import HeldOut
from largemargin.records.samples.labelled import Labelled
from largemargin.records.usage import Usage
from largemargin.runtime.arrays import Array, Matrix
from largemargin.runtime.checks import check_choice
from largemargin.runtime.evidence import Absent, need
from largemargin.runtime.streams import Stream

# Fewer rows of a class leave a calibration rough: the usual advice for a validation.
_FEW_EVENTS = 100


@dataclass(frozen=True, eq=False)
class Recalibrated(Fitted):
    """Its coefficients are log odds, so every method of probabilities is the same."""

    before: CrossValidated
    line: Recalibration
    scaled_on_folds = True

    @classmethod
    def of(cls, original: CrossValidated, line: Recalibration) -> "Recalibrated":
        before = original.estimate
        theta, fold_theta = _as_log_odds(line, before.theta), None
        if line.out_of_fold and before.fold_theta is not None:
            fold_theta = _as_log_odds(line, before.fold_theta)
        # The line's own error, as directions in which the coefficients could move.
        errors = line.root[:, 1, None, None] * before.theta
        errors[..., 0] += line.root[:, :1]
        refits, root = before.stored_refits, before.stored_covariance_root
        if refits is not None:
            seed = original.training.options.plan.seed
            noise = Stream.RECALIBRATION.generator(seed).normal(
                size=(len(refits.theta), 2)
            )
            noise = (noise - noise.mean(axis=0)) / noise.std(axis=0, ddof=1)
            moved = _after(line, before.theta, refits.theta - before.theta)
            if not original.is_sparse:
                moved += np.tensordot(noise, errors, 1) / refits.stretch
            else:
                # A lasso's zeros stay zeros.
                moved[..., 1:] = line.slope * (refits.theta - before.theta)[..., 1:]
            refits = refits._replace(theta=theta + moved)
        if root is not None:
            root = np.concatenate([_after(line, before.theta, root), errors])
        stored = DrawSummaries(root, before.n_unmoved, before.n_reversed)
        estimate = replace(
            before,
            theta=theta,
            fold_theta=fold_theta,
            stored_refits=refits,
            stored=stored,
        )
        return cls(original.training, estimate, original, line)

    @property
    def original(self) -> CrossValidated:
        return self.before

    @property
    def label(self) -> str:
        return f"recalibrated {self.original.label}"

    @property
    def learners(self) -> Sequence[Learner]:
        return self.original.learners

    @property
    def link(self) -> Loss:
        return Logistic()

    @property
    def penalty_path(self) -> None:
        return None

    @cached_property
    def fold_fits(self) -> HeldOut | None:
        return HeldOut(self.training, self.estimate) if self.line.out_of_fold else None

    def uses_link(self, method: str) -> bool:
        check_choice("method", method, METHODS_OF_PROBABILITY)
        return True

    @property
    def is_class_weighted(self) -> bool:
        return False

    def probability_name(self, method: str = "auto") -> str:
        return (
            f"{'calibrated' if self.line.out_of_fold else 'recalibrated'} probability"
        )

    def probability_note(self, method: str = "auto") -> str:
        subject = self._the_probabilities
        if self.line.out_of_fold:
            return f"{subject} are calibrated out of fold, as by recalibrate()."
        return f"{subject} are the recalibrated ones of predict_proba()."

    @property
    def slope_error(self) -> float:
        """The draws include the error of the recalibration's slope."""
        return 0.0

    @property
    def calibrations(self) -> dict[str, Calibration]:
        return dict.fromkeys(
            ["auto", "calibrated"], Calibration(np.ones(1), np.zeros(1))
        )

    @property
    def degrees_of_freedom(self) -> float:
        return min(self.original.degrees_of_freedom, self.line.degrees_of_freedom)

    @cached_property
    def sandwich_roots(self) -> Array | None:
        roots = self.original.sandwich_roots
        return (
            None
            if roots is None
            else _after(self.line, self.original.estimate.theta, roots)
        )

    def extra_covariance_root(self, for_probabilities: bool) -> Array:
        roots = np.nan_to_num(
            self.original.extra_covariance_root(for_probabilities=True)
        )
        return _after(self.line, self.original.estimate.theta, roots)

    @property
    def wide_errors(self) -> Array | None:
        errors = self.original.wide_errors
        if errors is None or self.line.wide_errors is not None:
            return self.line.wide_errors
        # Without the covariance, the line's effect on them cannot be worked out.
        return np.full_like(errors, np.nan)

    @property
    def usage(self) -> Usage | None:
        return self.original.usage

    @property
    def curve_sizes(self) -> dict[str, Matrix]:
        scale = np.array([[self.line.slope], [1.0]])
        return {
            term: scale * sizes for term, sizes in self.original.curve_sizes.items()
        }

    @property
    def pair_sizes(self) -> Matrix | None:
        sizes = self.original.pair_sizes
        return None if sizes is None else sizes * [self.line.slope, 1.0]


def _as_log_odds(line: Recalibration, theta: Array) -> Array:
    scaled = line.slope * theta
    scaled[..., 0] += line.offset
    return scaled


def _after(line: Recalibration, theta: Matrix, changes: Array) -> Array:
    """What is left of changes in `theta`, once the line is refitted."""
    moved = line.slope * changes
    if line.response is not None:
        offset, slope = np.moveaxis(changes @ line.response.T, -1, 0)
        moved += slope[..., None] * theta
        moved[..., 0] += offset
    return moved


def recalibration_on(fit: Fitted, rows: Labelled, fits_slope: bool) -> Recalibration:
    """The line for the fit as it was first made, even if it has been recalibrated."""
    fit.coding.need_two_classes("recalibrate")
    earlier = fit.line if isinstance(fit, Recalibrated) else None
    original = fit.original
    slope = _own_slope(original) if earlier is None else earlier.slope
    scored = rows.scored(original, "auto")

    def weighted_features(by_row: Matrix) -> Matrix:
        of_all_rows = np.zeros((2, len(rows.used)))
        of_all_rows[:, rows.used] = by_row
        features = fit.coding.features
        return np.sum(
            [
                of_all_rows[:, block.rows][:, block.complete] @ features(block.design)
                for block in rows.rows.blocks()
            ],
            axis=0,
        )

    estimates = fit_line(scored, slope, fits_slope)
    line = _with_errors(original, scored, estimates, fits_slope, weighted_features)
    if earlier is not None and earlier.has_estimated_slope and not fits_slope:
        return with_slope_of(earlier, line, scored)
    return line


def recalibration_out_of_fold(fit: Fitted, fits_slope: bool = True) -> Recalibration:
    """With its slope, this is the line of ``predict_proba(method="calibrated")``."""
    fit.coding.need_two_classes("recalibrate")
    need(fit.fold_fits, Absent.FOLDS, "Recalibration without data")
    if isinstance(fit, Recalibrated) and fit.line.fits_slope:
        return fit.line
    original = fit.original
    scored = original.held_out("auto")
    if fits_slope:
        platt = original.calibrations["calibrated"]
        estimates = float(platt.offset[0]), float(platt.slope[0])
    else:
        estimates = fit_line(scored, _own_slope(original), fits_slope=False)
    features = original.training.task.x
    line = _with_errors(
        original, scored, estimates, fits_slope, lambda by_row: by_row @ features
    )
    return line._replace(out_of_fold=True)


def recalibrated_like(line: Recalibration | None, refit: CrossValidated) -> Fitted:
    """A repetition of the procedure, finished by its out-of-fold recalibration."""
    if line is None:
        return refit
    return Recalibrated.of(refit, recalibration_out_of_fold(refit, line.fits_slope))


def _own_slope(fit: Fitted) -> float:
    return float((fit.log_odds_line or fit.calibrations["auto"]).slope[0])


def nonlinear_link_notes(fit: Fitted) -> list[Note]:
    """What to warn of before the intercept alone is refitted."""
    if fit.log_odds_line is not None:
        return []
    text = (
        f"The log odds of the {fit.label} fit are not linear in its decision value, so "
        "slope=False cannot shift them all by one number. They are first replaced by "
        "a logistic regression on the out-of-fold decision values."
    )
    return [Note("nonlinear_link", text, DataWarning)]


def _with_errors(
    fit: Fitted,
    scored: Scored,
    estimates: tuple[float, float],
    fits_slope: bool,
    weighted_features: Callable[[Matrix], Matrix],
) -> Recalibration:
    """`weighted_features` sums the rows' features under each row of weights."""
    root, by_row = line_errors(scored, *estimates, fits_slope)
    return Recalibration(
        *estimates,
        _own_slope(fit),
        fits_slope,
        root,
        degrees_of_freedom(scored),
        np.c_[by_row.sum(axis=1), weighted_features(by_row)],
        _description(fit, scored),
    )


def _description(fit: Fitted, scored: Scored) -> str:
    sizes = np.bincount(scored.codes)
    text = f"{sizes.sum():,} rows"
    if sizes.min() >= FEWEST_ROWS:
        text += f", {sizes[1]:,} of them with {fit.coding.outcome(1)}"
    if scored.groups is not None:
        text += f", in {scored.n_units:,} clusters"
    if np.ptp(scored.weights):
        text += ", with sampling weights"
    if sizes.min() < _FEW_EVENTS:
        text += f" (under {_FEW_EVENTS} in one class, so the estimates are imprecise)"
    return text
