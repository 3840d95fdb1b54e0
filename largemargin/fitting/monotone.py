"""Move a fit to the nearest one that is monotone in the chosen variables.

Distance is measured by the fit's information matrix, so that its decision values change
as little as possible. The projection's dual is a nonnegative least squares problem.
"""

from collections.abc import Iterable

import numpy as np
from scipy.linalg import orth
from scipy.optimize import nnls

from largemargin.design.solver_space.monotone import Constraint
from largemargin.fitting.priors.posterior import (
    Posterior,
    information_of,
    residuals_and_variances,
)
from largemargin.fitting.task import Task
from largemargin.runtime.arrays import Array, Matrix, Vector

# A weak prior for standardised columns, since the information matrix can be singular.
# A strong one would distort the curves whose learned variances are large.
_PRIOR_VARIANCE = 10.0
# A flat stretch rises by this share of the coefficients' size, so that rounding cannot
# make it fall.
_SAFETY = 1e-9
# A stretch that rises by less than this share of that size is flat.
_FLAT = 1e-7


class Projection:
    """In the metric of one fit, `theta`, on the rows with these `weights`.

    Only the `movable` columns change, so that a lasso's zeros stay zeros.
    """

    def __init__(
        self,
        constraints: Iterable[Constraint],
        task: Task,
        theta: Matrix,
        weights: Vector,
        movable: Vector,
    ) -> None:
        self._constraints = list(constraints)
        blocks = [np.zeros((len(c.changes), len(movable))) for c in self._constraints]
        for block, constraint in zip(blocks, self._constraints, strict=True):
            block[:, constraint.columns] = constraint.changes
        self._changes = np.vstack(blocks)
        variances = residuals_and_variances(task, theta)[1]
        curvature = weights * np.maximum(variances, 1e-10)
        prior = _prior_variances(task) * movable
        posterior = Posterior(*information_of(task.x, curvature[None]), prior[None])
        scaled = (self._changes * posterior.scale[0])[:, None]
        # How the slopes move, for each unit of a constraint's Lagrange multiplier.
        self._moves = posterior.times(scaled)[:, 0] * posterior.scale[0]
        gram = self._moves @ self._changes.T
        values, axes = np.linalg.eigh((gram + gram.T) / 2)
        kept = values > 1e-13 * max(values[-1], 1e-300)
        self._root = (axes[:, kept] * np.sqrt(values[kept])).T
        self._whitening = (axes[:, kept] / np.sqrt(values[kept])).T

    def _multipliers(self, slopes: Vector) -> Vector:
        changes = self._changes @ slopes
        if changes.min() >= 0 or not len(self._root):
            return np.zeros(len(changes))
        most_steps = 100 * len(changes)
        return nnls(self._root, -self._whitening @ changes, maxiter=most_steps)[0]

    def squared_distance(self, theta: Matrix) -> float:
        """From the nearest monotone fit. This is a Wald statistic."""
        return float(np.sum((self._root @ self._multipliers(theta[0, 1:])) ** 2))

    def __call__(self, fits: Array) -> Array:
        """The nearest monotone slopes. The intercepts are left to be refitted."""
        moved = fits.copy()
        for slopes in moved[:, 0, 1:]:
            sizes = [
                float(np.linalg.norm(slopes[c.columns])) for c in self._constraints
            ]
            slopes += self._multipliers(slopes) @ self._moves
            for constraint, size in zip(self._constraints, sizes, strict=True):
                own = slopes[constraint.columns]
                slopes[constraint.columns] = _safely_monotone(constraint, own, size)
        return moved


def _safely_monotone(constraint: Constraint, slopes: Vector, before: float) -> Vector:
    """What is left of rounding error must not point the wrong way."""
    size = np.linalg.norm(slopes)
    if size <= 1e-7 * before:
        return np.zeros_like(slopes)
    rises = constraint.changes @ constraint.strict
    shortfall = _SAFETY * size * rises - constraint.changes @ slopes
    can_rise = rises > 1e-12
    step = (shortfall[can_rise] / rises[can_rise]).max(initial=0.0)
    return slopes + step * constraint.strict


def _prior_variances(task: Task) -> Vector:
    if task.standardized:
        return np.full(task.x.shape[1], _PRIOR_VARIANCE)
    assert task.blocks is not None
    spread = np.bincount(task.blocks, task.x.var(axis=0))[task.blocks]
    return _PRIOR_VARIANCE / np.where(spread > 0, spread, np.inf)


def made_monotone(task: Task, fits: Array, near: Matrix, weights: Vector) -> Array:
    """Project `fits` in the metric of the fit `near` them, if the task asks for it."""
    if not task.monotone:
        return fits
    movable = np.asarray(fits[:, 0, 1:].any(axis=0))
    return Projection(task.monotone.values(), task, near, weights, movable)(fits)


def active_constraints(task: Task, theta: Matrix) -> Matrix:
    """Orthonormal rows that span the changes which the monotone fit holds at zero."""
    slopes = theta[0, 1:]
    blocks = [np.zeros((0, len(slopes)))]
    for columns, changes, _ in (task.monotone or {}).values():
        own = slopes[columns]
        is_flat = changes @ own <= _FLAT * np.linalg.norm(own)
        if is_flat.any():
            basis = orth(changes[is_flat].T).T
            blocks.append(np.zeros((len(basis), len(slopes))))
            blocks[-1][:, columns] = basis
    return np.vstack(blocks)


def evidence_against(task: Task, theta: Matrix) -> dict[str, float]:
    """For each variable, a chi-squared statistic for `theta` going the other way."""
    movable, share = theta[0, 1:] != 0, task.effective_size / task.n_rows
    return {
        name: Projection(
            [constraint], task, theta, share * task.weights, movable
        ).squared_distance(theta)
        for name, constraint in (task.monotone or {}).items()
    }
