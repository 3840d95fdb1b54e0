"""Take the shrinkage out of an effect, by one Newton step from the penalised fit.

With the scaled design Z, fitted probabilities p and W = diag(p (1 - p)), the step is
``(Z'WZ + I)^-1 Z'(y - p)``. Its ridge is so light that the penalty's bias is gone, to
first order. An effect moves by its derivative along that step.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

from largemargin.effects.uncertainty import Uncertainty
from largemargin.exceptions import ArgumentError, DataError
from largemargin.losses import Logistic
from largemargin.records.fitted import Fitted
from largemargin.runtime.arrays import Matrix, Vector

# The intervals were checked from the first of these on, and failed below the second.
_ENOUGH_ROWS_PER_COLUMN, _FEWEST_ROWS_PER_COLUMN = 15, 10
_FEWEST_EVENTS_PER_COLUMN, _FEWEST_CLUSTERS = 2, 5


class Debiasing(NamedTuple):
    # In the coefficients' shape.
    step: Matrix
    uncertainty: Uncertainty
    notes: list[str]


def debiasing(fit: Fitted) -> Debiasing:
    task, theta = fit.training.task, fit.estimate.theta
    notes = _checked(fit)
    p = expit(fit.values(task.x)[0])
    # The ridge suits columns of unit variance, whether or not the fit's have that.
    spread = np.sqrt(task.weights @ task.x**2 / task.n_rows)
    scale = np.where((spread > 0) & (not fit.training.options.standardize), spread, 1.0)
    z = np.c_[np.ones(task.n_rows), task.x / scale]
    curvature = task.weights * p * (1 - p)
    inverse = np.linalg.inv((z.T * curvature) @ z + np.eye(z.shape[1]))
    moves, residuals = z @ inverse, task.weights * (task.sides[0] - p)
    step = residuals @ moves
    if task.groups is None:
        influence = moves * np.sqrt(task.weights * curvature)[:, None]
        df = np.inf
    else:
        left = residuals - curvature * (z @ step)
        influence = _left_out_clusters(task.groups, z, moves, curvature, left)
        df = max(fit.training.sizes.effective_units - 1, 1)
    to_features = 1 / np.r_[1.0, scale]
    root = np.asarray(np.linalg.qr(influence, mode="r")) * to_features
    none = np.empty((0, *theta.shape))
    uncertainty = Uncertainty(none, none, root[:, None], df, np.array([False]))
    return Debiasing((step * to_features)[None], uncertainty, notes)


def _left_out_clusters(
    groups: Vector, z: Matrix, moves: Matrix, curvature: Vector, residuals: Vector
) -> Matrix:
    """How far the coefficients move without each cluster: the jackknife, or CR3.

    The plain sandwich is too small with few clusters, or with one that has leverage.
    """
    influence = []
    for rows in pd.Series(groups).groupby(groups).indices.values():
        pull = curvature[rows, None] * z[rows]
        if len(rows) <= z.shape[1]:
            kept = np.eye(len(rows)) - pull @ moves[rows].T
            influence.append(np.linalg.solve(kept, residuals[rows]) @ moves[rows])
        else:
            kept = np.eye(z.shape[1]) - moves[rows].T @ pull
            influence.append(np.linalg.solve(kept, residuals[rows] @ moves[rows]))
    return np.array(influence) * np.sqrt(1 - 1 / len(influence))


def _checked(fit: Fitted) -> list[str]:
    """Refuse what the step cannot correct, and return notes on what it barely can."""
    fit.coding.need_two_classes("debias=True")
    if fit.recalibration is not None:
        raise ArgumentError(
            "debias=True corrects a fit on its training rows, and this one has been "
            "recalibrated on others. Use the result from before."
        )
    if not isinstance(fit.link, Logistic):
        raise ArgumentError(
            f"debias=True needs log odds, and the {fit.label} fit has none. Use an "
            "average, result.fits['logistic'], or fit_classifier(..., loss='logistic')."
        )
    if fit.coding.features.kernel_map is not None:
        raise ArgumentError(
            "debias=True cannot be used with a kernel, whose fit rests on its penalty. "
            "Use curves, with s()."
        )
    sizes, n_columns = fit.training.sizes, int((fit.coding.features.spread > 0).sum())
    n_rows, n_events = sizes.n_rows / sizes.mean_square_weight, sizes.class_sizes.min()
    if fit.training.options.class_weight is not None:
        n_rows = sizes.n_rows / np.mean(fit.training.sample.row_weights(None) ** 2)
    if (
        n_rows < _FEWEST_ROWS_PER_COLUMN * n_columns
        or n_events < _FEWEST_EVENTS_PER_COLUMN * n_columns
    ):
        raise DataError(
            f"debias=True needs {_FEWEST_ROWS_PER_COLUMN} rows, and "
            f"{_FEWEST_EVENTS_PER_COLUMN} of the smaller class, for each of the "
            f"{n_columns:,} design columns. There are {n_rows:,.0f} and {n_events:,}. "
            "Use fewer terms, or lines in place of curves."
        )
    if sizes.n_clusters and sizes.n_clusters < _FEWEST_CLUSTERS:
        raise DataError(
            f"debias=True needs at least {_FEWEST_CLUSTERS} clusters for its "
            f"intervals, and there are {sizes.n_clusters}."
        )
    if fit.estimate.training_error == 0:
        raise DataError(
            "debias=True cannot be used when the classes are perfectly separated: "
            "without shrinkage the effects would be infinite."
        )
    if n_rows < _ENOUGH_ROWS_PER_COLUMN * n_columns:
        return [
            f"With under {_ENOUGH_ROWS_PER_COLUMN} rows for each design column, the "
            "intervals may cover less often than they should."
        ]
    return []
