"""Effective degrees of freedom: how much of each column a penalty leaves free.

With the Hessian H of the loss and the ridge Λ, they are the diagonal of
``(H + Λ)^-1 H``, as in mgcv. A lasso's are those of the columns that it keeps. A flat
stretch of a monotone curve is not free, so they are then those of the constrained fit.
"""

from typing import NamedTuple

import numpy as np

from largemargin.fitting.fitter import Fitter, Learner
from largemargin.fitting.leverage import slope_and_curvature
from largemargin.fitting.predictions import scores
from largemargin.fitting.priors.posterior import (
    Posterior,
    information_of,
    residuals_and_variances,
)
from largemargin.runtime.arrays import Matrix, Vector

# The ridge that stands for none, relative to a column's information.
_NEGLIGIBLE = 1e-9


class Component(NamedTuple):
    """One penalised fit as its solver gave it, and its share in a classifier."""

    learner: Learner
    penalty: float
    theta: Matrix
    share: float


def effective_df(
    fitter: Fitter, fit: Component, span: Matrix | None, fixed: Matrix
) -> Matrix:
    """By boundary and scaled column. `span` is that of a task reduced to its rows'.

    Each row of `fixed` is a combination of the slopes that a constraint holds at zero.
    """
    task, learner = fitter.used, fit.learner
    theta = fit.theta[:, : 1 + task.x.shape[1]]
    if learner.multinomial:
        curvature = residuals_and_variances(task, theta)[1]
    else:
        margins = np.where(task.indicators, 1, -1) * scores(theta, task.x)
        curvature = slope_and_curvature(learner.loss, margins)[1]
    curvature = task.weights * np.maximum(curvature, 1e-12) / task.n_rows
    n_columns = fitter.task.x.shape[1] if span is None else len(span)
    found = np.zeros((len(theta), n_columns))
    for at, of_boundary in enumerate(found):
        indicators = task.indicators if learner.multinomial else task.indicators[at]
        factors = learner.prior.factors(fitter, indicators, task.weights[None])[0]
        x = task.x
        if span is not None:
            x, factors = x @ span.T, np.ones(n_columns)
        if learner.l1_ratio:
            x = x * (theta[at, 1:] != 0)
        ridge = fit.penalty * (1 - learner.l1_ratio) * factors
        least = _NEGLIGIBLE * np.einsum("i,ij,ij->j", curvature[at], x, x) + 1e-100
        information, is_wide = information_of(x, curvature[None, [at]])
        posterior = Posterior(information, is_wide, 1 / np.maximum(ridge, least)[None])
        columns = np.arange(x.shape[1])
        of_boundary[columns] = 1 - posterior.diagonal_blocks(columns[:, None]).ravel()
        of_boundary[:] = of_boundary.clip(0, 1)
        if len(fixed):
            of_boundary[columns] -= _constrained_df(posterior, fixed[:, columns])
    return found


def _constrained_df(posterior: Posterior, fixed: Matrix) -> Vector:
    """What the constraints A take from each column: ``diag(SA'(ASA')^-1 A(I - S))``.

    S is the posterior covariance, in units of the prior's standard deviations.
    """
    scaled = fixed * posterior.scale[0]
    scaled /= np.linalg.norm(scaled, axis=1, keepdims=True)
    moves = posterior.times(scaled[:, None])[:, 0]
    multipliers = np.linalg.lstsq(moves @ scaled.T, moves, rcond=None)[0]
    return (multipliers * (scaled - moves)).sum(axis=0)
