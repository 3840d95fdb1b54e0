"""The training range of each number, and a warning for new values far outside it."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from largemargin.design.matrix.encoder import Encoder
from largemargin.design.table.column_types import ColumnType, dtypes_of
from largemargin.design.terms.curves import as_numbers, is_time
from largemargin.exceptions import DataWarning, Note, show
from largemargin.runtime.arrays import Matrix, Vector

Ranges = Mapping[str, tuple[float, float]]

_NEGATIVE_CODES = (-7, -8, -9, -97, -98, -99, -997, -998, -999, -9999, -99999)


def learn_ranges(encoder: Encoder, frame: pd.DataFrame) -> Ranges:
    """Of the numbers, and of the dates that have a curve, in days.

    The ends are rounded outwards, so that they are no row's own values.
    """
    names = encoder.formula.names
    curves = [code for code in encoder.formula.computed if code.startswith("s(")]
    times = [
        name
        for name in names.columns_in(" ".join(curves))
        if f"s({names.stand_in(name)})" in encoder.formula.factor_set
        and is_time(frame[name])
    ]
    columns = [*encoder.continuous, *times]
    amounts = encoder.special.hidden(frame) if encoder.special else frame
    lows, highs = _extremes(amounts, columns)
    usable = np.isfinite(highs - lows) & (highs > lows)
    steps = 10 ** np.floor(np.log10(np.where(usable, highs - lows, 1) / 2))
    lows, highs = np.floor(lows / steps) * steps, np.ceil(highs / steps) * steps
    return {
        columns[at]: (float(lows[at]), float(highs[at]))
        for at in np.flatnonzero(usable)
    }


def _extremes(frame: pd.DataFrame, names: list[str]) -> tuple[Vector, Vector]:
    values = _as_matrix(frame, names)
    return np.fmin.reduce(values, axis=0), np.fmax.reduce(values, axis=0)


def _as_matrix(frame: pd.DataFrame, names: list[str]) -> Matrix:
    chosen = frame[names]
    others = [
        name for name, dtype in dtypes_of(chosen).items() if dtype.kind not in "biuf"
    ]
    for name in others:
        column = chosen[name]
        numbers = (
            as_numbers(column) if is_time(column) else pd.to_numeric(column, "coerce")
        )
        chosen = chosen.assign(**{name: np.asarray(numbers, dtype=float)})
    return chosen.to_numpy(float, na_value=np.nan)


def count_far_outside(ranges: Ranges, given: pd.DataFrame) -> Vector:
    """For each range, the rows that lie beyond it by at least its whole width.

    That includes a 2 in a column that was coded 0 and 1, or a 0 where it was 1 and 2.
    So does a usual code for "no record", such as -9, where no value was negative.
    """
    if not ranges:
        return np.zeros(0, dtype=int)
    low, high = np.transpose(list(ranges.values()))
    values = _as_matrix(given, list(ranges))
    is_far = (values <= 2 * low - high) | (values >= 2 * high - low)
    return (is_far | ((low >= 0) & np.isin(values, _NEGATIVE_CODES))).sum(axis=0)


def range_notes(
    ranges: Ranges, counts: Vector, types: Mapping[str, ColumnType]
) -> list[Note]:
    cases = []
    for (name, (low, high)), count in zip(ranges.items(), counts, strict=True):
        if count:
            was = f"; about {low:.14g} to {high:.14g} in training"
            was = was if types[name].is_numeric else ""
            cases.append(f"{show(name)} ({count:,} row(s){was})")
    more = f" and {len(cases) - 8:,} more" if cases[8:] else ""
    text = (
        f"Values lie far outside the training range in {', '.join(cases[:8])}{more}. "
        "The model extrapolates there, so do not trust those predictions. Check the "
        "units, the coding, and any codes for missing values."
    )
    return [Note("outside_range", text, DataWarning)] if cases else []


def recoded_flags(
    types: Mapping[str, ColumnType], given: pd.DataFrame
) -> dict[str, float]:
    """For each column that was True or False, a number in it other than 1 or 0."""
    flags = [name for name, trained in types.items() if trained.kind == "flag"]
    values = _as_matrix(given, flags)
    is_other = (values != 0) & (values != 1) & ~np.isnan(values)
    return {
        flags[at]: values[is_other[:, at], at][0]
        for at in np.flatnonzero(is_other.any(axis=0))
    }


def recoded_flag_notes(examples: Mapping[str, float]) -> list[Note]:
    cases = [f"{show(name)} (such as {value:g})" for name, value in examples.items()]
    more = f" and {len(cases) - 8:,} more" if cases[8:] else ""
    text = (
        f"There are numbers other than 0 and 1 in {', '.join(cases[:8])}{more}, which "
        "held True and False in training. They are treated as amounts, so 2 has twice "
        "the effect of True. If they are codes, convert them to True and False."
    )
    return [Note("recoded_flag", text, DataWarning)] if cases else []
