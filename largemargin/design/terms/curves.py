"""``s(x)``: a straight line in x, and smooth bends along its rank.

The bends are functions of a *position*, which is the normal score of the rank. For a
fit with one penalty for all its columns, it moves towards the rank itself as the rows
get fewer. The first bend is the position. The others are the smoothest shapes of a
smoothing spline in it. Each column is scaled to the standard deviation of its prior, so
that a ridge shrinks the roughest shapes most. Nothing is learned from the labels.

A curve's state holds its bends at each knot. They are straight between the knots and
level beyond them, where only the line goes on.
"""

import datetime
from collections.abc import Mapping, MutableMapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from largemargin.runtime.arrays import Matrix, Vector

if TYPE_CHECKING:
    from scipy.interpolate import PchipInterpolator

# Between these, there are as many bends as the fourth root of the number of rows.
FEWEST_BENDS, MOST_BENDS = 4, 12
# A curve that learns its own smoothness can afford this many.
_FEWEST_FLEXIBLE_BENDS = 8
# The outer knots leave this many rows beyond them, and at most this share.
_ROWS_IN_A_TAIL, _WIDEST_TAIL = 6, 0.025
# The normal score's part in the position rises between these numbers of rows.
_FEW_ROWS, _MANY_ROWS = 250, 5000
# Prior variances, from trials on the tuning data. A rougher shape's falls as a power of
# its roughness, the integral of its squared second derivative.
_LINE_PRIOR, _POSITION_PRIOR, _SHAPE_PRIOR, _PRIOR_DECAY = 1 / 2, 1 / 2, 1 / 16, 0.75

State = Mapping[str, Any]


class CurveStyle(NamedTuple):
    """How much freedom the curves of one design get."""

    # Whether the fit will learn how smooth each curve should be.
    flexible: bool = False
    most_bends: int = MOST_BENDS

    def n_bends(self, n_rows: int) -> int:
        count = max(round(n_rows**0.25), FEWEST_BENDS)
        if self.flexible:
            # Knots are training values, about three for each bend. A file without rows
            # may hold no more than half of them.
            count = max(count, min(_FEWEST_FLEXIBLE_BENDS, n_rows // 6))
        return min(count, self.most_bends)

    def normal_share(self, n_rows: int) -> float:
        """The normal score's part in the position. The rest is the rank's."""
        growth = np.log(n_rows / _FEW_ROWS) / np.log(_MANY_ROWS / _FEW_ROWS)
        return 1.0 if self.flexible else float(np.clip(growth, 0, 1))


PLAIN_CURVES = CurveStyle()


def s(
    x: pd.Series,
    *options: Any,
    _state: MutableMapping[str, Any] | None = None,
    _style: CurveStyle = PLAIN_CURVES,
    **named: Any,
) -> Vector | dict[str, Vector]:
    """The curve's columns by name; or for a column of two values, that column."""
    if options or named:
        raise ValueError(
            "s() takes one column, and has nothing to tune. For a curve in each of "
            "two, write s(x) + s(z)."
        )
    values, state = as_numbers(x), {} if _state is None else _state
    if "knots" not in state:
        for key, value in _learn(values[np.isfinite(values)], _style).items():
            state[key] = value
    if state["knots"] is None:
        return values
    line = (values - state["mean"]) * line_slope(state)
    if "bends" in state:
        left, share = _place(values, state["knots"])
        table = state["bends"].T
        bends = [bend[left] + share * np.diff(bend)[left] for bend in table]
    else:
        bends = list(_polynomial_bends(values, state).T)
    return {"line": line} | {f"rank{k}": bend for k, bend in enumerate(bends, 1)}


s.__is_stateful_transform__ = True  # type: ignore[attr-defined]


def is_curve(state: State) -> bool:
    return "sd" in state and state.get("knots") is not None


def line_slope(state: State) -> float:
    return _LINE_PRIOR**0.5 / state["sd"]


def is_time(column: pd.Series) -> bool:
    """Whether a column holds dates or durations."""
    if column.dtype == object:
        return any(isinstance(v, datetime.date) for v in column.dropna().iloc[:1])
    return column.dtype.kind in "mM" or isinstance(column.dtype, pd.PeriodDtype)


def as_numbers(x: pd.Series) -> Vector:
    """A duration in days, and a date in days since the start of 1970 in UTC."""
    if isinstance(x, pd.Series) and is_time(x):
        if isinstance(x.dtype, pd.PeriodDtype):
            x = x.dt.to_timestamp()
        if x.dtype.kind != "m":
            x = pd.to_datetime(x, utc=True) - pd.Timestamp(0, unit="s", tz="UTC")
        return (x / pd.Timedelta(days=1)).to_numpy(float, na_value=np.nan)
    if np.ndim(x) != 1 or x.dtype.kind not in "biuf":
        raise ValueError(
            "s() needs numbers, dates or durations. Put a factor in the formula as it "
            "is."
        )
    return np.asarray(x, dtype=float)


def _place(values: Vector, knots: Vector) -> tuple[Vector, Vector]:
    """The knot to the left of each value, and its share of the way to the next."""
    values = values.clip(knots[0], knots[-1])
    left = np.searchsorted(knots[1:-1], values, side="right")
    return left, (values - knots[left]) / np.diff(knots)[left]


def _learn(values: Vector, style: CurveStyle) -> dict[str, Any]:
    ordered, n_rows = np.sort(values), len(values)
    distinct = np.unique(ordered)
    if len(distinct) <= 2:
        return dict.fromkeys(["mean", "sd", "knots", "bends"])
    n_bends, normal = style.n_bends(n_rows), style.normal_share(n_rows)
    knots = _knots(ordered, distinct, 3 * n_bends - 1, normal)
    below, up_to = (np.searchsorted(ordered, knots, side) for side in ("left", "right"))
    positions = _position((below + up_to) / (2 * n_rows), normal)
    bends = _bends(positions, _hat_moments(ordered, knots))
    return {
        "mean": float(values.mean()),
        "sd": float(values.std()),
        "knots": knots,
        "bends": bends[:, :n_bends].copy(),
    }


def _position(ranks: Vector, normal: float) -> Vector:
    """From ranks between 0 and 1. Both of its parts have a variance of 1."""
    return (1 - normal) * 12**0.5 * (ranks - 0.5) + normal * ndtri(ranks)


def _knots(ordered: Vector, distinct: Vector, count: int, normal: float) -> Vector:
    """At most `count` of the values, evenly spaced in position."""
    reach = -ndtri(min(_ROWS_IN_A_TAIL / len(ordered), _WIDEST_TAIL))
    ranks = ndtr(np.linspace(-reach, reach, 200))
    positions = _position(ranks, normal)
    levels = np.interp(
        np.linspace(positions[0], positions[-1], count), positions, ranks
    )
    knots = np.unique(ordered[np.ceil(levels * len(ordered) - 1e-9).astype(int) - 1])
    if len(distinct) <= count:
        knots = distinct[(knots[0] <= distinct) & (distinct <= knots[-1])]
    if len(knots) > 1:
        return knots
    # Nearly all rows have one value, so the curve steps up from it, or down to it.
    at = max(int(np.searchsorted(distinct, knots[0])), 1)
    return distinct[at - 1 : at + 1]


def _hat_moments(values: Vector, knots: Vector) -> Matrix:
    """M such that ``a @ M @ b`` is the mean product of two curves over the values.

    a and b are the curves' heights at the knots.
    """
    left, share = _place(values, knots)
    diagonal = np.bincount(left, (1 - share) ** 2, len(knots))
    diagonal += np.bincount(left + 1, share**2, len(knots))
    beside = np.bincount(left, share * (1 - share), len(knots) - 1)
    return (np.diag(diagonal) + np.diag(beside, 1) + np.diag(beside, -1)) / len(values)


def _bends(positions: Vector, moments: Matrix) -> Matrix:
    """A column for each bend, smoothest first, and a row for each knot.

    On the training rows they have a mean of 0 and are uncorrelated.
    """
    centred = positions - moments.sum(axis=0) @ positions
    first = centred * np.sqrt(_POSITION_PRIOR / (centred @ moments @ centred))
    if len(positions) == 2:
        return first[:, None]
    # Each row of `turns` is the change of slope at an inner knot.
    gaps = np.diff(positions)
    turns = np.diff(np.diff(np.eye(len(positions)), axis=0) / gaps[:, None], axis=0)
    turns /= np.sqrt((gaps[:-1] + gaps[1:]) / 2)[:, None]
    # The Demmler-Reinsch basis: uncorrelated shapes, in order of roughness.
    whitening = np.linalg.inv(np.linalg.cholesky(moments)).T
    _, roughness_root, axes = np.linalg.svd(turns @ whitening, full_matrices=False)
    shapes = (whitening @ axes.T)[:, ::-1]
    priors = _SHAPE_PRIOR * (roughness_root[-1] / roughness_root) ** (2 * _PRIOR_DECAY)
    return np.c_[first, shapes * np.copysign(np.sqrt(priors[::-1]), shapes[-1])]


def rank_curve(state: State) -> "PchipInterpolator":
    """Of a curve that release 0.3.0 stored: the rank, as a monotone cubic spline."""
    from scipy.interpolate import PchipInterpolator

    return PchipInterpolator(state["knots"], state["ranks"])


def _polynomial_bends(values: Vector, state: State) -> Matrix:
    """Those of release 0.3.0: polynomials in the rank, taken to run from -1 to 1."""
    rank = rank_curve(state)(values.clip(state["knots"][0], state["knots"][-1]))
    powers = np.vander(2 * rank - 1, len(state["basis"]), increasing=True)
    return powers @ state["basis"]
