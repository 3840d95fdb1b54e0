"""``s(x)``: a straight line in x, and low polynomials in its rank."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from largemargin.runtime.arrays import Matrix, Vector

_MOST_KNOTS, _MOST_DEGREE = 11, 4


def s(x: Any, *options: Any, _state: Any = None, **named: Any) -> Any:
    """Each column has the variance of its prior, so that one ridge suits them all.

    Ranks tame a skewed column, and higher degrees are shrunk ever harder. Nothing is
    learned from the labels.
    """
    if options or named:
        raise ValueError(
            "s() takes one column, and has nothing to tune. For a curve in each of "
            "two, write s(x) + s(z)."
        )
    if np.ndim(x) != 1 or x.dtype.kind != "f":
        raise ValueError("s() needs numbers. Put a factor in the formula as it is.")
    values, state = np.asarray(x, dtype=float), {} if _state is None else _state
    if "knots" not in state:
        for key, value in _learn(values[np.isfinite(values)]).items():
            state[key] = value
    if state["basis"] is None:
        return values
    line = (values - state["mean"]) / state["sd"] * 0.5**0.5
    bends = (
        _powers(values, state["knots"], state["ranks"], len(state["basis"]))
        @ state["basis"]
    )
    return {"line": line} | {f"rank{k}": each for k, each in enumerate(bends.T, 1)}


s.__is_stateful_transform__ = True  # type: ignore[attr-defined]


def is_curve(state: Mapping[str, Any]) -> bool:
    return state.get("basis") is not None and "ranks" in state


def rank_curve(knots: Vector, ranks: Vector) -> Any:
    """Smooth and monotone: a cubic between each two knots."""
    from scipy.interpolate import PchipInterpolator

    return PchipInterpolator(knots, ranks)


def _powers(values: Vector, knots: Vector, ranks: Vector, count: int) -> Matrix:
    """Of the rank, taken to run from -1 to 1. It is level beyond the outer knots."""
    rank = rank_curve(knots, ranks)(values.clip(knots[0], knots[-1]))
    return np.vander(2 * rank - 1, count, increasing=True)


def _learn(values: Vector) -> dict[str, Any]:
    ordered, distinct = np.sort(values), np.unique(values)
    if len(distinct) <= 2:
        return dict.fromkeys(["mean", "sd", "knots", "ranks", "basis"])
    levels = np.linspace(0.025, 0.975, _MOST_KNOTS)
    knots = np.unique(np.quantile(ordered, levels, method="inverted_cdf"))
    if len(distinct) <= _MOST_KNOTS:
        knots = distinct[(knots[0] <= distinct) & (distinct <= knots[-1])]
    if len(knots) == 1:
        # Nearly all rows have one value, so the curve steps up from it, or down to it.
        knots = (
            distinct[:2]
            if knots[0] == distinct[0]
            else np.r_[distinct[distinct < knots[0]][-1], knots]
        )
    ranks = np.mean(
        [np.searchsorted(ordered, knots, side) for side in ("left", "right")], axis=0
    ) / len(values)
    degrees = np.arange(1, min(_MOST_DEGREE + 1, len(knots)))
    triangle: Any = np.linalg.qr(
        _powers(values, knots, ranks, len(degrees) + 1), mode="r"
    )
    orthonormal = (
        np.linalg.inv(triangle) * np.sign(np.diag(triangle)) * np.sqrt(len(values))
    )
    basis = orthonormal[:, 1:] * np.sqrt(0.5 / degrees**3)
    return {
        "mean": float(values.mean()),
        "sd": float(values.std()),
        "knots": knots,
        "ranks": ranks,
        "basis": basis,
    }
