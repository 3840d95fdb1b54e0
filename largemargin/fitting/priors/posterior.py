"""The normal approximation to a logistic fit, under any prior variances.

Near a fit the log likelihood is ``h'θ - θ'Hθ / 2``, once the intercept is profiled
out. With prior variances T the posterior then has the covariance ``S = (H + 1/T)^-1``
and the mean ``Sh``. Arrays have first axes over the fits and the boundaries.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, softmax

from largemargin.fitting.predictions import scores
from largemargin.fitting.task import Task
from largemargin.runtime.arrays import Array, Matrix, cache_blocks

# With this many rows H takes most of the time, and its rounding errors average out.
_MANY_ROWS = 500


class Likelihood(NamedTuple):
    # H; or with more columns than rows, a matrix R of the design's shape with R'R = H.
    information: Array
    h: Array
    is_wide: bool

    @classmethod
    def near(cls, theta: Array, task: Task, weights: Matrix) -> "Likelihood":
        residuals, variances = residuals_and_variances(task, theta)
        curvature = weights[:, None] * np.maximum(variances, 1e-10)
        if task.n_classes > 2:
            # Classes are taken one at a time. Their coefficients sum to 0, so the
            # others move against each, which adds to its information.
            curvature *= task.n_classes / (task.n_classes - 1)
        rough = task.standardized and task.n_rows > _MANY_ROWS
        information, is_wide = information_of(task.x, curvature, rough)
        scored = weights[:, None] * residuals
        scored -= curvature * (scored.sum(axis=-1) / curvature.sum(axis=-1))[..., None]
        found = cls(information, scored @ task.x, is_wide)
        return found._replace(h=found.h + found.times(theta[..., 1:]))

    def times(self, slopes: Array) -> Array:
        """H times each of `slopes`."""
        product = self.information @ slopes[..., None]
        if self.is_wide:
            product = self.information.swapaxes(-1, -2) @ product
        return product[..., 0]


def residuals_and_variances(task: Task, theta: Array) -> tuple[Array, Array]:
    """Each row's class less its probability, and the variance of that.

    Both have the shape (..., boundaries, rows).
    """
    values = scores(theta, task.x)
    p = expit(values) if task.n_classes == 2 else softmax(values, axis=-2)
    return task.indicators - p, p * (1 - p)


def information_of(
    x: Matrix, curvature: Array, rough: bool = False
) -> tuple[Array, bool]:
    """`Likelihood.information` and `is_wide`, for each set of the rows' curvatures.

    A `rough` one is summed from blocks of rows in single precision.
    """
    n_rows, n_columns = x.shape
    centres = curvature @ x / curvature.sum(axis=-1, keepdims=True)
    roots = np.sqrt(curvature)
    if n_columns > n_rows:
        return roots[..., None] * (x - centres[..., None, :]), True
    information = np.zeros((*curvature.shape[:-1], n_columns, n_columns))
    kind = np.float32 if rough else float
    centres, roots = centres.astype(kind), roots.astype(kind)
    for rows in cache_blocks(n_rows, n_columns, 1024):
        block = x[rows].astype(kind, copy=False)
        for at in np.ndindex(curvature.shape[:-1]):
            scaled = block - centres[at]
            scaled *= roots[at][rows, None]
            information[at] += scaled.T @ scaled
    return information, False


class Posterior:
    """S, in units of each column's prior standard deviation."""

    def __init__(self, information: Array, is_wide: bool, variances: Matrix) -> None:
        self.scale, self._is_wide = np.sqrt(variances)[:, None, :], is_wide
        scaled = information * self.scale[..., None, :]
        if is_wide:
            # Woodbury's identity leaves a system of the rows' size: S = I - F'F.
            gram = scaled @ scaled.swapaxes(-1, -2) + np.eye(scaled.shape[-2])
            self._factor = np.linalg.inv(np.linalg.cholesky(gram)) @ scaled
        else:
            scaled *= self.scale[..., None]
            self._factor = np.linalg.inv(scaled + np.eye(scaled.shape[-1]))

    def times(self, vectors: Array) -> Array:
        """S times each of `vectors`."""
        product = self._factor @ vectors[..., None]
        if self._is_wide:
            return vectors - (self._factor.swapaxes(-1, -2) @ product)[..., 0]
        return product[..., 0]

    def diagonal_blocks(self, columns: Matrix) -> Array:
        """The part of S for each row of `columns`."""
        if not self._is_wide:
            return self._factor[..., columns[:, :, None], columns[:, None, :]]
        parts = self._factor.swapaxes(-1, -2)[..., columns, :]
        return np.eye(columns.shape[1]) - parts @ parts.swapaxes(-1, -2)
