"""The rows of a fitting problem, and the sums over them that solvers need."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from largemargin.losses import Loss
from largemargin.runtime import arrays
from largemargin.runtime.arrays import Array, Matrix, Vector, cache_blocks
from largemargin.solvers.algebra import row_dots, row_products
from largemargin.solvers.outer_products import OuterProducts
from largemargin.solvers.systems import DualSystem, Hessians

MANY_ROWS = 2000

# Up to this many columns a batch of Hessians is fastest as one product.
_MOST_COLUMNS_FOR_OUTER_PRODUCTS = 64


class Solution(NamedTuple):
    """Coefficients (intercept first) and convergence, for each fit of a batch."""

    theta: Array
    converged: Array

    @classmethod
    def unsolved(cls, anchors: Matrix, count: int) -> "Solution":
        """What a shortcut gives when it does not apply."""
        theta = np.repeat(anchors[:, None], count, axis=1)
        return cls(theta, np.zeros(theta.shape[:2], dtype=bool))


@dataclass(frozen=True, eq=False)
class Problem:
    """The signed rows ``z_i = y_i (1, x_i)``, so that margins are ``z @ theta``.

    Solvers minimise ``sum_i cost_i L(z_i theta) + sum_j ridge_j theta_j**2 / 2``
    for each row of the matrices `cost` and `ridge`. A matrix `lasso` adds
    ``sum_j lasso_j |theta_j|``.
    """

    # z transposed: with few columns, NumPy is much faster along contiguous rows.
    columns: Matrix

    @classmethod
    def from_rows(
        cls, x: Matrix, positive: Vector, origin: Vector | float = 0.0
    ) -> "Problem":
        columns = np.empty((x.shape[1] + 1, len(x)))
        columns[0] = np.where(positive, 1.0, -1.0)
        for rows in cache_blocks(len(x), len(columns), 256):
            np.multiply((x[rows] - origin).T, columns[0, rows], out=columns[1:, rows])
        return cls(columns)

    @property
    def z(self) -> Matrix:
        return self.columns.T

    @property
    def sign(self) -> Vector:
        return self.columns[0]

    @property
    def n_rows(self) -> int:
        return self.columns.shape[1]

    @property
    def n_params(self) -> int:
        return self.columns.shape[0]

    @property
    def has_many_rows(self) -> bool:
        """Whether refits stay very close to the full fit."""
        return self.n_rows >= max(MANY_ROWS, 20 * self.n_params)

    @property
    def is_wide(self) -> bool:
        """Whether a Hessian is dear, and no smaller than half the rows' Gram matrix."""
        return self.n_params > max(_MOST_COLUMNS_FOR_OUTER_PRODUCTS, self.n_rows // 2)

    @cached_property
    def column_size(self) -> Vector:
        """Root mean square of each column, or 1 for a column of zeros."""
        size = np.sqrt(row_dots(self.columns, self.columns) / self.n_rows)
        return np.where(size > 0, size, 1.0)

    def strengths(self, penalties: Vector, factors: Matrix | None = None) -> Array:
        """Each coefficient's, by penalty and row of `factors`. The intercept has 0."""
        factors = np.ones((1, self.n_params - 1)) if factors is None else factors
        return np.multiply.outer(penalties, np.pad(factors, ((0, 0), (1, 0))))

    def margins(self, theta: Array) -> Array:
        return theta.astype(self.columns.dtype, copy=False) @ self.columns

    def combine(self, row_weights: Matrix) -> Matrix:
        """Each fit's weighted sum of the rows."""
        return row_weights @ self.z

    def for_fits(self, fits: Vector) -> "Problem":
        return self

    @cached_property
    def has_rare_columns(self) -> bool:
        """Whether some column's sum of squares rests on a few hundred rows or fewer."""
        squares = (
            (each / size) ** 2
            for each, size in zip(self.columns, self.column_size, strict=True)
        )
        return any(each @ each > self.n_rows**2 / 400 for each in squares)

    @cached_property
    def single(self) -> "Problem | None":
        """In single precision, unless the columns' units are too far from 1."""
        usable = _suits_single_precision(self.column_size)
        return Problem(self.columns.astype(np.float32)) if usable else None

    def gradients(
        self, loss: Loss, cost: Matrix, cost_of: Vector, theta: Matrix
    ) -> Matrix:
        """The unpenalised gradient at each `theta`, under its row of `cost`."""
        total = np.zeros_like(theta)
        theta = theta.astype(self.columns.dtype, copy=False)
        whole = len(cost_of) == len(cost) and (cost_of == np.arange(len(cost))).all()
        which = slice(None) if whole else cost_of
        width = max(len(theta), self.n_params) * theta.itemsize // 8
        for rows in cache_blocks(self.n_rows, width, 256):
            columns = self.columns[:, rows]
            total += (cost[which, rows] * loss.slope(theta @ columns)) @ columns.T
        return total

    def diagonals(self, cost: Matrix, curvature: Matrix) -> Array:
        """Of the unpenalised Hessians, for each row of `curvature` and of `cost`."""
        total = np.zeros((len(curvature), len(cost), self.n_params))
        for rows in cache_blocks(self.n_rows, total[..., 0].size // 4, 256):
            total += (curvature[:, None, rows] * cost[:, rows]) @ self.z[rows] ** 2
        return total

    @cached_property
    def _outer_products(self) -> OuterProducts:
        return OuterProducts(self.columns)

    def hessians(self, row_weights: Matrix, ridge: Matrix) -> Array:
        """``z' diag(row_weights) z + diag(ridge)`` for each fit."""
        p, n = self.columns.shape
        if (
            len(row_weights) > 2
            and p <= _MOST_COLUMNS_FOR_OUTER_PRODUCTS
            and n * p * p <= arrays.MEMORY_CELLS // 2
        ):
            hessians = self._outer_products.weighted_sums(row_weights)
        else:
            hessians = np.zeros((len(row_weights), p, p), self.columns.dtype)
            for rows in cache_blocks(n, p, 1024):
                columns = self.columns[:, rows]
                for hessian, weights in zip(
                    hessians, row_weights[:, rows], strict=True
                ):
                    if p <= _MOST_COLUMNS_FOR_OUTER_PRODUCTS:
                        hessian += (columns * weights) @ columns.T
                    else:
                        # Written as a square, BLAS computes only half of it.
                        scaled = columns * np.sqrt(weights)
                        hessian += scaled @ scaled.T
        return _with_ridge(hessians, ridge)

    def system(self, row_weights: Matrix, ridge: Matrix) -> Hessians:
        return Hessians(self.hessians(row_weights, ridge))


class OwnRows(NamedTuple):
    """Like `Problem`, but each fit has rows of its own: z is (fits, rows, columns)."""

    z: Array
    column_size: Array
    # Whether to solve Newton's equations in the rows' dimension.
    dual: bool = False

    @property
    def single(self) -> "OwnRows | None":
        usable = _suits_single_precision(self.column_size)
        return self._replace(z=self.z.astype(np.float32)) if usable else None

    def margins(self, theta: Matrix) -> Matrix:
        return row_products(self.z, theta.astype(self.z.dtype, copy=False))

    def combine(self, row_weights: Matrix) -> Matrix:
        return (row_weights[:, None] @ self.z)[:, 0]

    def for_fits(self, fits: Vector) -> "OwnRows":
        size = self.column_size[fits] if self.column_size.ndim > 1 else self.column_size
        return OwnRows(self.z[fits], size, self.dual)

    def system(self, row_weights: Matrix, ridge: Matrix) -> Hessians | DualSystem:
        if self.dual:
            return DualSystem(self.z * np.sqrt(row_weights)[..., None], ridge)
        weighted = self.z.swapaxes(1, 2) * row_weights[:, None]
        return Hessians(_with_ridge(weighted @ self.z, ridge))


def _suits_single_precision(column_size: Array) -> bool:
    return bool(np.abs(np.log10(column_size)).max() < 4)


def _with_ridge(hessians: Array, ridge: Matrix) -> Array:
    rounding = 18 * np.finfo(hessians.dtype).eps
    hessians = hessians.astype(float, copy=False)
    diagonal = np.einsum("fjj->fj", hessians)
    # A few units in the last place keep aliased columns solvable in any units.
    diagonal *= 1.0 + float(rounding)
    diagonal += ridge + 1e-300
    return hessians


def objectives(
    loss: Loss,
    cost: Matrix,
    ridge: Matrix,
    theta: Matrix,
    margin: Matrix,
    lasso: Matrix | None = None,
) -> Vector:
    total = row_dots(cost, loss.value(margin)) + 0.5 * row_dots(ridge * theta, theta)
    return total if lasso is None else total + row_dots(lasso, np.abs(theta))
