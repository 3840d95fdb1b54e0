"""Newton's equations, ``(z' W z + diag(ridge)) step = target``, for a batch of fits."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from largemargin.runtime.arrays import Array, Matrix, Vector
from largemargin.solvers.algebra import factorise, row_dots, row_products

Solver = Callable[[Matrix], Matrix]

# Keeps the equations solvable when the lasso frees more columns than there are rows.
_JITTER = 1e-11


class Hessians(NamedTuple):
    """The equations as they stand, with one for each column."""

    matrices: Array

    def for_fits(self, fits: Vector) -> "Hessians":
        return Hessians(self.matrices[fits])

    def times(self, vectors: Matrix) -> Matrix:
        return row_products(self.matrices, vectors)

    def solver(self, free: Matrix | None = None) -> Solver:
        """With `free`, the other coefficients do not move."""
        if free is None:
            return factorise(self.matrices)
        fits, size = np.arange(len(free))[:, None], free.shape[1]
        order = np.argsort(~free, axis=1, kind="stable")[:, : free.sum(axis=1).max()]
        used, rows = free[fits, order], (fits * size + order) * size
        small = self.matrices.ravel().take(rows[:, :, None] + order[:, None])
        diagonal = np.einsum("fjj->fj", small)
        diagonal *= np.where(used, 1 + _JITTER, 1.0)
        diagonal += np.where(used, 0.0, 1e200)
        solve = factorise(small)

        def solve_free(targets: Matrix) -> Matrix:
            steps = np.zeros_like(targets)
            steps[fits, order] = solve(targets[fits, order]) * used
            return steps

        return solve_free


class DualSystem(NamedTuple):
    """With one equation for each row (Woodbury). Every slope must have a ridge."""

    # The rows, times the roots of their weights: (fits, rows, columns).
    scaled: Array
    ridge: Matrix

    def for_fits(self, fits: Vector) -> "DualSystem":
        return DualSystem(self.scaled[fits], self.ridge[fits])

    def times(self, vectors: Matrix) -> Matrix:
        along = row_products(self.scaled, vectors)
        return (along[:, None] @ self.scaled)[:, 0] + self.ridge * vectors

    def solver(self, free: Matrix | None = None) -> Solver:
        give = np.zeros_like(self.ridge)
        give[:, 1:] = 1 / self.ridge[:, 1:]
        give *= True if free is None else free
        gram = (self.scaled * give[:, None]) @ self.scaled.swapaxes(1, 2)
        np.einsum("fii->fi", gram)[:] += 1.0
        solve, ones = factorise(gram), self.scaled[..., 0]
        # The intercept has no ridge, and so an equation of its own.
        lever = solve(np.ascontiguousarray(ones))

        def once(targets: Matrix) -> Matrix:
            forces = solve(row_products(self.scaled, give * targets))
            shift = (targets[:, 0] - row_dots(ones, forces)) / row_dots(ones, lever)
            forces += shift[:, None] * lever
            steps = give * (targets - (forces[:, None] @ self.scaled)[:, 0])
            steps[:, 0] = shift
            return steps

        def refined(targets: Matrix) -> Matrix:
            steps = once(targets)
            return steps + once(targets - self.times(steps))

        return refined
