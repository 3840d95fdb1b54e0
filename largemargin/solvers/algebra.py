"""Linear algebra on a batch: one small vector or matrix for each fit."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack

from largemargin.runtime.arrays import Array, Matrix, Vector

# Up to this many columns, one call for the whole batch beats one for each fit.
_MOST_COLUMNS_FOR_BATCHED_SOLVE = 16
# Past this SciPy's LAPACK starts threads of its own, which fight with NumPy's.
_MOST_COLUMNS_FOR_SCIPY = 63


def row_dots(left: Matrix, right: Matrix) -> Vector:
    return (left[:, None, :] @ right[:, :, None])[:, 0, 0]


def row_products(matrices: Array, vectors: Matrix) -> Matrix:
    return (matrices @ vectors[..., None])[..., 0]


def factorise(hessians: Array) -> Callable[[Matrix], Matrix]:
    """Return a function that solves each fit's system for one right-hand side."""

    def solve_together(targets: Matrix) -> Matrix:
        try:
            return np.linalg.solve(hessians, targets[..., None])[..., 0]
        except np.linalg.LinAlgError:
            return np.array(list(map(_least_squares, hessians, targets)))

    if hessians.shape[-1] <= _MOST_COLUMNS_FOR_BATCHED_SOLVE:
        return solve_together
    factors = [_cholesky(hessian) for hessian in hessians]

    def solve_each(targets: Matrix) -> Matrix:
        steps = np.empty_like(targets)
        for fit, factor in enumerate(factors):
            if factor is None:
                steps[fit] = _least_squares(hessians[fit], targets[fit])
            else:
                steps[fit] = lapack.dpotrs(factor, targets[fit])[0]
        return steps

    return solve_each


def cholesky_solver(matrix: Matrix) -> Callable[[Vector], Vector]:
    """For one matrix. The answers are NaN if it is singular."""
    factor = _cholesky(matrix)
    return lambda v: v * np.nan if factor is None else lapack.dpotrs(factor, v)[0]


def inverses(hessians: Array) -> Array:
    """Each Hessian's inverse, or NaN where rounding has made it singular."""
    p = hessians.shape[-1]
    if not _MOST_COLUMNS_FOR_BATCHED_SOLVE < p <= _MOST_COLUMNS_FOR_SCIPY:
        try:
            return np.linalg.inv(hessians)
        except np.linalg.LinAlgError:
            return np.full_like(hessians, np.nan)
    roots = np.empty_like(hessians)
    for root, hessian in zip(roots, hessians, strict=True):
        factor = _cholesky(hessian)
        root[:] = np.nan if factor is None else lapack.dtrtri(factor)[0]
    return roots @ roots.swapaxes(1, 2)


def _cholesky(hessian: Matrix) -> Matrix | None:
    """The upper factor, or None if rounding has made the matrix singular."""
    if len(hessian) <= _MOST_COLUMNS_FOR_SCIPY:
        factor, failed = lapack.dpotrf(hessian.T)
        return None if failed else factor
    try:
        return np.linalg.cholesky(hessian).T
    except np.linalg.LinAlgError:
        return None


def _least_squares(hessian: Matrix, target: Vector) -> Vector:
    """Solve a system that rounding has made singular."""
    if not (np.isfinite(hessian).all() and np.isfinite(target).all()):
        return np.full_like(target, np.nan)
    size = np.sqrt(np.abs(np.diag(hessian)))
    scaled = hessian / np.outer(size, size)
    return np.linalg.lstsq(scaled, target / size, rcond=None)[0] / size
