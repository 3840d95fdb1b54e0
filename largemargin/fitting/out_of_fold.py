"""Out-of-fold decision values that can be pooled.

Each fold's fit has an intercept of its own, which runs against its held-out rows: the
more positives they hold, the fewer are left to train on. Pooled as they are, the values
can rank the rows below chance, and flatten a calibration.
"""

import numpy as np

from largemargin.fitting.predictions import held_out_scores
from largemargin.fitting.task import Task
from largemargin.runtime.arrays import Array, Matrix, Vector

# The intercepts are left alone up to these shares of the decision values' spread: in
# their difference between a class and the rest, and in their own spread.
_HARMLESS_TILT, _HARMLESS_SPREAD = 0.005, 0.1


def on_scale_of(theta: Matrix, others: Array, root: Matrix) -> Array:
    """Give `others` the mean and spread that theta has on all rows. No label is used.

    The features are centred, so a fit's mean is its intercept.
    """
    whole, theirs = (
        np.linalg.norm(each[..., 1:] @ root[1:], axis=-1, keepdims=True)
        for each in (theta, others)
    )
    scaled = others * (whole / np.where(theirs > 0, theirs, 1.0))
    scaled[..., 0] = theta[:, 0]
    return scaled


def intercepts_distort(
    theta: Matrix, fold_theta: Array, task: Task, folds: Matrix, root: Matrix
) -> bool:
    spread = np.linalg.norm(theta[:, 1:] @ root[1:], axis=1)
    shifts = held_out_scores(fold_theta[..., :1], folds, task.x[:, :0])
    shifts -= shifts.mean(axis=1, keepdims=True)
    tilt = np.abs((shifts * task.indicators).mean(axis=1)) / task.indicators.var(axis=1)
    return bool(
        (tilt > _HARMLESS_TILT * spread).any()
        or (shifts.std(axis=1) > _HARMLESS_SPREAD * spread).any()
    )


def tie_groups(values: Matrix) -> Vector:
    """A label for each row, shared by those with the same decision values."""
    mixed = np.cos(np.arange(len(values))) @ values
    order = np.argsort(mixed)
    labels = np.empty(len(mixed), dtype=int)
    labels[order] = np.r_[
        0, np.cumsum(np.diff(mixed[order]) > 1e-12 * np.abs(mixed).max())
    ]
    return labels
