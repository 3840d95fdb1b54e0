"""A new intercept and slope for a fitted classifier, from held-out predictions."""

from typing import Literal, NamedTuple

import numpy as np
from scipy.special import expit

from largemargin.evaluation.calibration import logistic_line, matching_offsets
from largemargin.evaluation.measures import Scored
from largemargin.exceptions import DataError
from largemargin.runtime.arrays import Array, Matrix


class Recalibration(NamedTuple):
    """The new log odds are ``offset + slope * f``, for the decision value f."""

    offset: float
    slope: float
    # The original fit's log odds for each unit of f, against which the slope is shown.
    slope_before: float
    fits_slope: bool
    # Its squares sum to the covariance of (offset, slope).
    root: Matrix
    degrees_of_freedom: float
    # How (offset, slope) would answer a change in each coefficient of the fit. None if
    # wide data were saved without their rows.
    response: Matrix | None
    # What the rows were, for the summary.
    description: str
    # Whether the line was fitted to the out-of-fold values, and not to new rows.
    out_of_fold: bool = False
    # Where an earlier recalibration estimated the slope that this one keeps.
    slope_from: Literal["folds", "rows"] | None = None
    # The coefficients' standard errors, if wide data were saved without their rows.
    wide_errors: Array | None = None

    @property
    def has_estimated_slope(self) -> bool:
        return self.fits_slope or self.slope_from is not None


def fit_line(
    scored: Scored, slope_before: float, fits_slope: bool
) -> tuple[float, float]:
    """The offset and slope of a logistic regression on the decision value."""
    values, positive = scored.values[0], scored.codes == 1
    if positive.all() or not positive.any():
        raise DataError("To recalibrate, the rows must have both classes.")
    if not fits_slope:
        odds = slope_before * scored.values
        return matching_offsets(
            odds, positive[None], scored.weights
        ).item(), slope_before
    instead = "Use more rows, or slope=False to change the intercept alone."
    if values[positive].min() >= values[~positive].max():
        raise DataError(
            "The classes do not overlap on these rows, so the estimated slope would "
            f"be infinite. {instead}"
        )
    slope, offset = logistic_line(values, positive, scored.weights)
    if not slope > 0:
        raise DataError(
            "On these rows a higher score is not associated with the positive class, "
            f"so a new slope would reverse the model. {instead}"
        )
    return float(offset), float(slope)


def line_errors(
    scored: Scored, offset: float, slope: float, fits_slope: bool
) -> tuple[Matrix, Matrix]:
    """A root of the covariance of (offset, slope), and how each row's value moves them.

    The first is a sandwich, which allows for weights and clusters. The second has a row
    for each of the two: its derivative in each row's decision value.
    """
    z = np.c_[np.ones(len(scored.codes)), scored.values[0]]
    p = expit(z @ [offset, slope])
    z = z * [1, fits_slope]
    curvature = scored.weights * p * (1 - p)
    moves = z @ np.linalg.pinv((z.T * curvature) @ z)
    influence = moves * (scored.weights * (scored.codes - p))[:, None]
    if scored.groups is not None:
        influence = np.transpose(
            [np.bincount(scored.groups, each) for each in influence.T]
        )
    root = np.asarray(np.linalg.qr(influence, mode="r"))
    return root * np.sqrt(
        scored.n_units / (scored.n_units - 1)
    ), -slope * moves.T * curvature


def with_slope_of(
    earlier: Recalibration, line: Recalibration, scored: Scored
) -> Recalibration:
    """`line` refitted the intercept alone. Add the error of the slope that it kept."""
    values = scored.values[0]
    p = expit(line.offset + line.slope * values)
    # The intercept makes up for a change in the slope at this mean decision value.
    centre = np.average(values, weights=scored.weights * p * (1 - p))
    with_slope = np.array([-centre, 1.0])
    root = np.vstack([line.root, np.outer(earlier.root[:, 1], with_slope)])
    response = line.response
    if response is not None and earlier.response is not None:
        response = response + np.outer(with_slope, earlier.response[1])
    source: Literal["folds", "rows"] = "folds" if earlier.out_of_fold else "rows"
    return line._replace(
        root=np.asarray(np.linalg.qr(root, mode="r")),
        response=response,
        degrees_of_freedom=min(line.degrees_of_freedom, earlier.degrees_of_freedom),
        slope_from=earlier.slope_from or source,
    )
