"""Curves and splines in SQL, as the piecewise polynomials that they are.

Each piece is read off the transform itself, by evaluating it at enough points. So the
SQL follows whatever options the term has, also beyond the outer knots.
"""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from largemargin.design.terms.factors import Evaluated
from largemargin.export.sql import nodes as sql
from largemargin.export.sql.curves import broken_line
from largemargin.export.sql.nodes import LARGEST, Sql
from largemargin.runtime.arrays import Matrix, Vector

# A coefficient this far below its column's largest is rounding, and would grow far out.
_ROUNDING = 1e-12


class _Piece(NamedTuple):
    """A polynomial in ``(x - origin) / unit``, with a column for each function."""

    origin: float
    unit: float
    coefficients: Matrix

    def combined(self, x: Sql, weights: Vector) -> Sql:
        coefficients = self.coefficients @ weights
        return sql.polynomial(
            sql.over(sql.minus(x, self.origin), self.unit), coefficients
        )


class Curve(NamedTuple):
    """The columns of a curve, which are straight between its knots and beyond them."""

    x: Sql
    example: Evaluated
    knots: Vector
    # A row for each knot; and a row for the slopes on the left, and on the right.
    heights: Matrix
    outer_slopes: Matrix

    def combined(self, weights: Vector) -> Sql:
        """The sum of its columns, each times its weight."""
        return broken_line(
            self.x, self.knots, self.heights @ weights, self.outer_slopes @ weights
        )

    @property
    def is_undefined(self) -> Sql:
        return sql.is_null(self.x)


class Basis(NamedTuple):
    """The columns of one numeric factor."""

    x: Sql
    example: Evaluated
    knots: Sequence[float] = ()
    # Below the first knot, between each two, and above the last. None is no value.
    pieces: Sequence[_Piece | None] = ()

    def combined(self, weights: Vector) -> Sql:
        """The sum of its columns, each times its weight."""
        if not self.pieces:
            return sql.times(weights.item(), self.x)
        values = [
            math.nan if p is None else p.combined(self.x, weights) for p in self.pieces
        ]
        return self._by_piece(values)

    @property
    def is_undefined(self) -> Sql:
        if not self.pieces:
            return sql.is_null(self.x)
        marks = [math.nan if piece is None else 0 for piece in self.pieces]
        return sql.is_null(self._by_piece(marks))

    def _by_piece(self, values: list[Sql]) -> Sql:
        """NULL also so far out that a power of x could overflow."""
        outer = [p for p in (self.pieces[0], self.pieces[-1]) if p is not None]
        reaches = [p.unit * LARGEST ** (1 / len(p.coefficients)) for p in outer]
        too_far = sql.above(sql.call("ABS", self.x), min(reaches, default=LARGEST))
        conditions = [sql.negation(sql.is_null(self.x))]
        if len(self.knots):
            *inner, last = self.knots
            conditions = [sql.below(self.x, knot) for knot in inner]
            conditions += [sql.at_most(self.x, last), sql.above(self.x, last)]
        return sql.case([(too_far, math.nan), *zip(conditions, values, strict=True)])


Transform = Callable[[Vector], Evaluated]


def curve(x: Sql, transform: Transform, knots: Vector) -> Curve:
    reach = np.ptp(knots) * np.array([-1.0, 1.0])
    heights = transform(knots).numbers()
    beyond = transform(knots[[0, -1]] + reach).numbers()
    slopes = (beyond - heights[[0, -1]]) / reach[:, None]
    return Curve(x, transform(knots[:2]), knots, heights, slopes)


def piecewise(
    x: Sql, transform: Transform, knots: ArrayLike, degree: int, outer_degree: int
) -> Basis:
    edges = np.unique(knots)
    inner = [_piece(transform, low, high, degree) for low, high in pairwise(edges)]
    # A polynomial that goes on is read near its knot, and a line over a long way.
    first, last = np.diff(edges)[[0, -1]] if outer_degree > 1 else [np.ptp(edges)] * 2
    below = _piece(transform, edges[0] - first, edges[0], outer_degree)
    above = _piece(transform, edges[-1], edges[-1] + last, outer_degree)
    return Basis(x, transform(edges[:2]), edges.tolist(), [below, *inner, above])


def one_polynomial(
    x: Sql, transform: Transform, centre: float, reach: float, degree: int
) -> Basis:
    piece = _piece(transform, centre - reach, centre + reach, degree)
    return Basis(x, transform(np.array([centre, centre + reach])), (), [piece])


def _piece(transform: Transform, low: float, high: float, degree: int) -> _Piece | None:
    """None where the transform refuses, as a B-spline does beyond its knots."""
    origin, unit = (low + high) / 2, (high - low) / 2
    # Chebyshev's points keep the interpolation well conditioned.
    points = origin + unit * np.polynomial.chebyshev.chebpts1(max(degree + 1, 2))
    try:
        values = transform(points).numbers()
    except ValueError:
        return None
    if not np.isfinite(values).all():
        return None
    powers = np.vander((points - origin) / unit, degree + 1, increasing=True)
    coefficients = np.linalg.lstsq(powers, values, rcond=None)[0]
    largest = np.abs(coefficients).max(axis=0)
    return _Piece(
        origin, unit, coefficients * (np.abs(coefficients) > _ROUNDING * largest)
    )
