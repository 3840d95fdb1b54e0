"""A curve of straight pieces, in few characters and few operations.

A run of pieces is one sum, ``a + b x + c1 |x - k1| + c2 |x - k2| + ...``, which takes
two numbers for each knot. A CASE picks the run, so a row computes only a few of them.
"""

import math
from collections.abc import Iterator

import numpy as np

from largemargin.export.sql import nodes as sql
from largemargin.export.sql.nodes import Sql
from largemargin.runtime.arrays import Vector

_MOST_PIECES = 8
# Each number keeps the digits that move the curve by this share of its greatest height.
_PRECISION = 2e-11
# The terms of a sum may be this many times that height, before too many digits cancel.
_LARGEST_TERM = 100


def broken_line(x: Sql, knots: Vector, heights: Vector, outer_slopes: Vector) -> Sql:
    """Through the `heights`, and on with the two `outer_slopes`. `x` has a name."""
    slopes = np.diff(heights) / np.diff(knots)
    size = np.abs([*heights, *outer_slopes * np.ptp(knots)]).max()
    if not size:
        return sql.times(0, x)
    error, steepest = _PRECISION * size, np.abs([*slopes, *outer_slopes]).max()
    below, above = (
        _line(knots[end], heights[end], outer_slopes[end], 0, size) for end in (0, -1)
    )
    ends, sums = [knots[0]], [below]
    for first, last in _runs(knots, slopes, size):
        inner, width = knots[first + 1 : last], knots[last] - knots[first]
        bends = np.diff(slopes[first:last]) / 2
        height = heights[first] - bends @ (inner - knots[first])
        slope = (slopes[first] + slopes[last - 1]) / 2
        terms = [
            f"{_signed(bend, error / width)}*ABS({{x}}{_signed(-k, error / abs(bend))})"
            for bend, k in zip(bends, inner, strict=True)
            if abs(bend) * width > error
        ]
        ends.append(knots[last])
        sums.append(_line(knots[first], height, slope, width, size) + "".join(terms))
    in_ends = error / steepest if steepest else 0
    branches = "".join(
        f"\n    WHEN {{x}} < {_rounded(end, in_ends)} THEN {total}"
        for end, total in zip(ends, sums, strict=True)
    )
    return sql.template(f"CASE{branches}\n    ELSE {above} END", x)


def _runs(knots: Vector, slopes: Vector, size: float) -> Iterator[tuple[int, int]]:
    """The first and last knot of each. A steep piece shares no run with long ones."""
    first = 0
    for last in range(1, len(slopes)):
        width = knots[last + 1] - knots[first]
        term = np.abs(slopes[first : last + 1]).max() * width
        if last - first == _MOST_PIECES or term > _LARGEST_TERM * size:
            yield first, last
            first = last
    yield first, len(slopes)


def _line(knot: float, height: float, slope: float, width: float, size: float) -> str:
    """Through a point. With a `width` of 0, it holds however far out x lies."""
    error, x = _PRECISION * size, "{x}"
    if abs(slope * knot) > _LARGEST_TERM * size:
        x = f"({{x}}{_signed(-knot, error / abs(slope))})"
    else:
        height, width = height - slope * knot, width and width + abs(knot)
    in_slope = error / width if width else _PRECISION * abs(slope) / _LARGEST_TERM
    return f"{_rounded(height, error)}{_signed(slope, in_slope)}*{x}"


def _signed(value: float, error: float) -> str:
    return ("-" if value < 0 else "+") + _rounded(abs(value), error)


def _rounded(value: float, error: float) -> str:
    """Without the digits below `error`. Beside a double, a decimal becomes a double."""
    if error:
        value = round(float(value), -math.floor(math.log10(error)))
    digits = repr(float(value))
    # An engine may convert a longer decimal inexactly.
    return digits + "e0" * ("e" not in digits and len(digits) > 16)
