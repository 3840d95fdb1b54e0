"""Round values of a number, between which its part of the model is nearly straight."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from largemargin.design.terms.curves import as_numbers
from largemargin.runtime.arrays import Vector

_MOST_VALUES = 60
# A variable gets about this many evenly spaced values, however straight it is.
_N_STEPS = 4
# An end may lie beyond the data by these shares of their range, the roundest first.
_END_SHARES = (0.15, 0.03, 0.003, 3e-5)
# Dates are rounded to these, coarsest first.
_DATE_STEPS = ("Y", "Q", "M", "D")

# From values of the variable, as numbers, to its part of the decision value or NaN.
PartAt = Callable[[Sequence[float]], Vector]


class Rounding(NamedTuple):
    """What counts as round for a variable. Dates and durations are numbers of days."""

    is_whole: bool
    is_date: bool

    def multiples(self, low: float, high: float) -> Iterator[Vector]:
        """Round values from `low` to `high`, and one beyond each: coarsest first."""
        if self.is_date:
            ends = pd.to_datetime([low, high], unit="D")
            for period in _DATE_STEPS:
                first, last = ends.to_period(period)
                starts = pd.period_range(first, last + 1).to_timestamp()
                yield as_numbers(pd.Series(starts))
        top = math.floor(math.log10(max(abs(low), abs(high))))
        for power in range(top, top - 16, -1):
            for leading in (10, 5, 2):
                step = float(f"{leading}e{power}")
                if (self.is_whole and step < 1) or (high - low) / step > 1e4:
                    return
                counts = range(math.floor(low / step), math.ceil(high / step) + 1)
                yield np.array(
                    [float(f"{count * leading}e{power}") for count in counts]
                )

    def roundest(self, low: float, high: float, near: float) -> float:
        """In that range, and nearest to `near`; or `near` itself, if none is round."""
        for values in self.multiples(low, high):
            if len(inside := values[(low <= values) & (values <= high)]):
                return float(inside[np.abs(inside - near).argmin()])
        return near

    def evenly(self, low: float, high: float, at_least: int = _N_STEPS) -> Vector:
        """Evenly spaced round values within a range."""
        inside = np.array([])
        for values in self.multiples(low, high):
            inside = values[(low <= values) & (values <= high)]
            if len(inside) >= at_least:
                break
        return inside[:: max(len(inside) // (2 * at_least), 1)]


def round_values(
    observed: Vector,
    parts: Vector,
    part_at: PartAt,
    rounding: Rounding,
    tolerance: float,
) -> tuple[Vector, Vector]:
    """Values and their parts, whose interpolation is within `tolerance` of `parts`.

    `observed` are the variable's distinct values in order, with those `parts`.
    """
    low, high = observed[0], observed[-1]
    ends = _ends(observed, parts, part_at, rounding)
    fixed = np.unique([*ends, *rounding.evenly(low, high)])
    heights = part_at(fixed.tolist())
    points = {x: y for x, y in zip(fixed, heights, strict=True) if np.isfinite(y)}

    def errors(points: Mapping[float, float]) -> Vector:
        x = sorted(points)
        return np.abs(np.interp(observed, x, [points[value] for value in x]) - parts)

    added: list[float] = []
    while (missed := errors(points)).max() > tolerance and len(points) < _MOST_VALUES:
        # Each gap that misses gets a value, in one call, since encoding is slow.
        known = np.array(sorted(points))
        gaps = np.searchsorted(known, observed)
        worst_rows = pd.Series(missed).groupby(gaps).idxmax().to_numpy()
        worst_rows = worst_rows[np.argsort(-missed[worst_rows], kind="stable")]
        worst_rows = worst_rows[missed[worst_rows] > tolerance]
        worst_rows = worst_rows[: _MOST_VALUES - len(points)]
        chosen = [
            _round_near(observed[row], known[gaps[row] - 1], known[gaps[row]], rounding)
            for row in worst_rows
        ]
        for row, value, height in zip(worst_rows, chosen, part_at(chosen), strict=True):
            if not np.isfinite(height):
                value, height = observed[row], parts[row]
            points[value] = height
            added.append(value)
    for value in added:
        fewer = {x: y for x, y in points.items() if x != value}
        if errors(fewer).max() <= tolerance:
            points = fewer
    values = np.array(sorted(points))
    return values, np.array([points[value] for value in values])


def _round_near(worst: float, left: float, right: float, rounding: Rounding) -> float:
    """Keeping off both neighbours narrows in on a step by a third at least."""
    reach = (right - left) / 3
    low = max(worst - reach, (left + worst) / 2)
    high = min(worst + reach, (worst + right) / 2)
    return rounding.roundest(low, high, near=worst)


def _ends(
    observed: Vector, parts: Vector, part_at: PartAt, rounding: Rounding
) -> list[float]:
    """Round values just beyond the data, where the model has changed little."""
    ends = observed[[0, -1]]
    beyond = ends[:, None] + np.outer([-1, 1], _END_SHARES) * np.ptp(observed)
    offers = np.array(
        [
            [rounding.roundest(min(end, x), max(end, x), near=end) for x in limits]
            for end, limits in zip(ends, beyond, strict=True)
        ]
    )
    changes = part_at(offers.ravel().tolist()).reshape(2, -1) - parts[[0, -1], None]
    are_close = np.abs(changes) <= 0.15 * np.ptp(parts)
    return [
        float(values[close][0] if close.any() else end)
        for end, values, close in zip(ends, offers, are_close, strict=True)
    ]
