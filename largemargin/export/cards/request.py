"""The arguments of ``scorecard``, checked."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from largemargin.design.terms.curves import as_numbers
from largemargin.exceptions import ArgumentError, show
from largemargin.export.cards.parts import Part
from largemargin.export.cards.scales import LARGEST
from largemargin.runtime.aliases import Label
from largemargin.runtime.arrays import Vector
from largemargin.runtime.checks import (
    check_choice,
    check_count,
    check_positive,
    is_number,
)

Bins: TypeAlias = int | Mapping[str, int | Iterable[Label]]

_USUAL_BINS, _MOST_BINS = 6, 100
_USUAL_POINTS, _USUAL_PDO, _USUAL_BASE = 100, 20.0, (600.0, 50.0)


class OddsScale(NamedTuple):
    """At a total of `score` the odds against are `odds`; `pdo` points double them."""

    pdo: float
    score: float
    odds: float


def checked_scale(points: object, pdo: object, base: Any) -> float | OddsScale:
    """The points of the widest variable, or else the scale of the odds."""
    points = check_positive("points", points)
    if pdo is None and base is None:
        return points
    if points != _USUAL_POINTS:
        raise ArgumentError(
            "points and pdo or base each set the scale of the card. Give points alone, "
            "or pdo and base."
        )
    base = _USUAL_BASE if base is None else base
    is_pair = isinstance(base, Sequence | np.ndarray) and len(base) == 2
    if not (
        is_pair and all(is_number(x) and np.isfinite(x) for x in base) and base[1] > 0
    ):
        raise ArgumentError(
            "base must be a score and the odds against the positive class at that "
            f"score, such as (600, 50); got {show(base)}."
        )
    pdo = _USUAL_PDO if pdo is None else check_positive("pdo", pdo)
    return OddsScale(pdo, float(base[0]), float(base[1]))


def checked_bins(bins: object, parts: list[Part]) -> dict[str, int | Vector]:
    """For each variable that gets ranges: the most bins, or the cuts as numbers."""
    numbers = [part.name for part in parts if _gets_ranges(part)]
    if not isinstance(bins, Mapping):
        if pd.api.types.is_list_like(bins):
            raise ArgumentError(
                "bins must be a count, or a dict of counts or cuts by variable, such "
                f"as {{'age': [25, 40, 60]}}; got {show(bins)}."
            )
        return dict.fromkeys(numbers, check_count("bins", bins, 2, _MOST_BINS))
    by_name = {part.name: part for part in parts}
    checked: dict[str, int | Vector] = dict.fromkeys(numbers, _USUAL_BINS)
    for name, given in bins.items():
        part = by_name[check_choice("A variable in bins", name, by_name)]
        argument = f"bins[{show(name)}]"
        if not pd.api.types.is_list_like(given):
            count = check_count(argument, given, 1, _MOST_BINS)
            if name in numbers:
                checked[name] = count
            elif len(part.levels or ()) > count:
                raise _has_levels(part)
        elif part.column_type.kind in ("text", "categories", "flag"):
            raise _has_levels(part)
        else:
            checked[name] = _cuts(argument, list(given), part)
    return checked


def _gets_ranges(part: Part) -> bool:
    """A number that was constant in training gets one range, which holds any value."""
    is_amount = part.column_type.kind == "number" and not part.variable.is_in_factor
    return part.levels is None or (is_amount and len(part.levels) == 1)


def _has_levels(part: Part) -> ArgumentError:
    return ArgumentError(
        f"bins names {show(part.name)}, which has a row for each of its levels. To "
        "group levels, recode the column before you fit."
    )


def _cuts(argument: str, given: list[object], part: Part) -> Vector:
    is_numeric = part.column_type.is_numeric
    kind = "numbers" if is_numeric else f"{part.column_type.kind}s"
    problem = ArgumentError(
        f"{argument} must list distinct {kind} in rising order; got {show(given)}."
    )
    if not all(is_number(cut) == is_numeric for cut in given):
        raise problem
    try:
        cuts = np.array(given, dtype=float) if is_numeric else _days(given, part)
    except (TypeError, ValueError) as error:
        raise problem from error
    if np.isnan(cuts).any() or (np.diff(cuts) <= 0).any():
        raise problem
    # The outer ranges are open anyway, so infinite ends, as for pd.cut, add nothing.
    return np.unique(part.snapped(cuts[np.abs(cuts) < LARGEST]))


def _days(given: list[object], part: Part) -> Vector:
    """Text is read as a time, and a date without a time zone is in the column's."""
    if not given:
        return np.zeros(0)
    if part.column_type.kind == "duration":
        return as_numbers(pd.Series(pd.to_timedelta(given)))
    times = [
        x.start_time if isinstance(x, pd.Period) else pd.Timestamp(x) for x in given
    ]
    if part.column_type.has_time_zone:
        zone = part.variable.observed.iloc[0].tz
        times = [time if time.tz else time.tz_localize(zone) for time in times]
    return as_numbers(pd.Series(times, dtype=object))
