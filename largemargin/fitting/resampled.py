"""The one shape of a classifier: coefficients, their refits, and the folds' fits."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np

from largemargin.fitting.instability import (
    boundary_movements,
    stays_put,
    total_variance,
)
from largemargin.fitting.setup import Setup
from largemargin.fitting.task import Task
from largemargin.runtime.arrays import Array, Matrix, Vector
from largemargin.runtime.derived import NOT_STORED, NotStored, derived
from largemargin.runtime.evidence import Absent, need


class Refits(NamedTuple):
    """The fits under the random weights. Arrays have a first axis over the draws."""

    theta: Array
    # What makes a refit's deviation from the fit as large as a new sample's.
    stretch: float
    # For each boundary, whether the refit is the fit itself.
    unmoved: Matrix
    w_star: Vector


@dataclass(frozen=True, eq=False)
class DrawSummaries:
    """The values of a `Resampled` that a file can hold in place of its draws."""

    stored_covariance_root: Array | NotStored | None = NOT_STORED
    n_unmoved: Vector | NotStored = NOT_STORED
    n_reversed: int | NotStored = NOT_STORED


@dataclass(frozen=True, eq=False)
class Resampled:
    """One loss at one penalty, or an average of many."""

    theta: Matrix
    training_error: float
    cv_error: float
    cv_se: float
    dbi: float
    dbi_se: float
    # Over the whole path, since a failed fit may have misled the tuning.
    n_fits: int
    n_failed: int
    # The fit without each fold, repeat by repeat; and the draws. A result that was
    # saved without its rows has neither.
    fold_theta: Array | None
    stored_refits: Refits | None
    stored: DrawSummaries = field(default=DrawSummaries(), kw_only=True)

    @classmethod
    def of(
        cls,
        setup: Setup,
        theta: Matrix,
        fold_theta: Array,
        mistakes: Vector,
        refits: Array,
        w_star: Vector,
        **more: Any,
    ) -> Self:
        """`mistakes` is the share of the repeats that get each row wrong."""
        task, root = setup.task, setup.moment_root
        unmoved = stays_put(theta, refits, root)
        # What is left of a boundary that no draw moves is the solver's rounding.
        refits[:, unmoved.all(axis=0)] = theta[unmoved.all(axis=0)]
        stretch = setup.perturbations.resampling.stretch(task.n_units)
        dbi = total_variance(
            boundary_movements(theta, _stretched(theta, refits, stretch), root)
        )
        errors = (
            float(task.error(theta[None])[0]),
            min(float(mistakes @ task.weights / task.n_rows), 1.0),
        )
        variance = error_covariance(task, mistakes[None]).item()
        se = cv_standard_error(*errors, variance, w_star.var(ddof=1) / task.n_rows)
        stored = Refits(refits, stretch, unmoved, w_star)
        return cls(
            theta,
            *errors,
            se,
            *dbi,
            fold_theta=fold_theta,
            stored_refits=stored,
            **more,
        )

    @property
    def refits(self) -> Refits:
        return need(self.stored_refits, Absent.DRAWS)

    @property
    def draws(self) -> Array:
        return _stretched(self.theta, self.refits.theta, self.refits.stretch)

    @property
    def covariance_root(self) -> Array:
        """Coefficients whose squares sum to the draws' variance. None is a draw."""
        what = "The covariance of the coefficients"
        return need(self.stored_covariance_root, Absent.WIDE, what)

    @derived
    def stored_covariance_root(self) -> Array | None:
        flat = self.draws.reshape(len(self.draws), -1) - self.theta.ravel()
        flat -= flat.mean(axis=0)
        # The triangle depends on the covariance alone, and keeps each column's digits.
        root = np.asarray(np.linalg.qr(flat / np.sqrt(len(flat) - 1), mode="r"))
        return root.reshape(-1, *self.theta.shape)

    @derived
    def n_unmoved(self) -> Vector:
        """For each boundary, how many draws leave it where it is."""
        return self.refits.unmoved.sum(axis=0)

    @derived
    def n_reversed(self) -> int:
        """How many draws make a boundary vanish, or turn it by 90 degrees or more."""
        along = (self.draws[..., 1:] * self.theta[:, 1:]).sum(axis=2)
        return int((along <= 0).any(axis=1).sum())


def _stretched(theta: Matrix, refits: Array, stretch: float) -> Array:
    return refits if stretch == 1 else theta + stretch * (refits - theta)


def error_covariance(task: Task, mistakes: Sequence[Vector] | Matrix) -> Matrix:
    """Of the classifiers' CV errors, from their out-of-fold mistakes row by row."""
    influence = np.empty((len(mistakes), task.n_units))
    for row, share in zip(influence, mistakes, strict=True):
        residual = share - share @ task.weights / task.n_rows
        row[:] = task.sum_by_unit(task.weights * residual) / task.n_rows
    return influence @ influence.T * task.n_units / (task.n_units - 1)


def cv_standard_error(
    training: float, error: float, out_of_fold: float, perturbed: float
) -> float:
    """From the larger of the out-of-fold variance and the perturbation's.

    W* uses training errors, which hardly vary when the classes nearly separate.
    Out-of-fold mistakes are correlated when fits overfit, so half the optimism of the
    training error is added to each row's variance. That doubles it for a fit that
    interpolates noise.
    """
    optimism = max(error - training, 0.0)
    inflation = 1 + optimism / 2 / max(error * (1 - error), error / 2 + 1e-12)
    return float(np.sqrt(max(perturbed, inflation * out_of_fold)))
