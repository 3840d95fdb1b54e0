"""Tables of counts: ``counts="Freq"``, and ``cbind(yes, no)`` as the response.

The rows are repeated as soon as the table is read. Everything after that, from the
folds to the standard errors, is then that of the repeated rows.
"""

import re

import numpy as np
import pandas as pd

from largemargin.design.table.per_row import per_row
from largemargin.design.table.reading import Repeats, Table, missing_columns
from largemargin.exceptions import ArgumentError, DataError, FormulaError, show
from largemargin.runtime.aliases import PerRow
from largemargin.runtime.arrays import Vector
from largemargin.runtime.limits import MAX_CELLS, MAX_ROWS, check_size

# The repeated rows get a column of classes, which is named by the call as it was typed.
CBIND = re.compile(r"cbind\s*\((?:`[^`]*`|[^()`])*\)")
_PART = r"`[^`]*`|[\w.]+"
_SUM = rf"\s*(?:{_PART})(?:\s*[-+]\s*(?:{_PART}))*\s*"
_TWO_SUMS = re.compile(rf"cbind\s*\(({_SUM}),({_SUM})\)")


def repeated_rows(table: Table, response: str, counts: PerRow | None) -> Table:
    """The table with a row for each trial. `response` is the left of the formula.

    A row whose count is missing is kept once, to be dropped and reported with the
    other incomplete rows.
    """
    has_trials = bool(CBIND.fullmatch(response)) and response not in table.names
    if counts is None and not has_trials:
        return table
    times = np.ones((len(table), 1))
    if has_trials:
        sides = _sides(response)
        times = np.column_stack([_total(side, table, response) for side in sides])
    if counts is not None:
        given = per_row("counts", counts, table)
        times = times * _whole_numbers("counts", given, table)[:, None]
    unknown = np.isnan(times.sum(axis=1))
    times[unknown] = np.arange(times.shape[1]) == 0
    if len(table) and not times.any():
        raise DataError("Every count is 0, so there are no rows to use.")
    remedy = "Pass the counts as weights instead, and ignore the standard errors."
    check_size(times.sum(), MAX_ROWS, "The sum of the counts", remedy)
    check_size(
        times.sum() * len(table.names),
        MAX_CELLS,
        "The sum of the counts times the number of columns",
        "Leave out the columns that the formula does not use.",
    )

    cells = np.repeat(np.arange(times.size), times.ravel().astype(int))
    positions, side = np.divmod(cells, times.shape[1])
    source = table.source if isinstance(table.source, pd.DataFrame) else table.whole()
    rows = source.take(positions)
    if has_trials:
        # The first count is of the positive class, which comes last among the classes.
        labels = [each.replace("`", "") for each in sides[::-1]]
        codes = np.where(unknown[positions], -1, 1 - side)
        rows = rows.assign(**{response: pd.Categorical.from_codes(codes, labels)})
    return Table(rows, rows.columns.tolist(), rows.index, Repeats(table, positions))


def counted_columns(response: str) -> list[str]:
    """The names in a ``cbind`` response, which a dot in the formula leaves out."""
    if not (match := _TWO_SUMS.fullmatch(response)):
        return []
    return [part.strip("`") for part in re.findall(_PART, ",".join(match.groups()))]


def _sides(response: str) -> list[str]:
    match = _TWO_SUMS.fullmatch(response)
    sides = [side.strip() for side in match.groups()] if match else []
    if len({side.replace("`", "") for side in sides}) != 2:
        raise FormulaError(
            f"Cannot read {show(response)}. cbind takes two different counts, the "
            "successes and the failures, as in cbind(yes, no) or cbind(dead, n - dead)."
        )
    return sides


def _total(side: str, table: Table, response: str) -> Vector:
    """A sum or difference of columns and whole numbers. It is never run as code."""
    total = np.zeros(len(table))
    for sign, part in re.findall(rf"([-+]?)\s*({_PART})", side):
        name = part.strip("`")
        if part.isdecimal():
            values = pd.Series(float(part), range(len(table)))
        elif name in table.names:
            values = table.columns([name])[name]
        else:
            raise DataError(missing_columns([name], table.names, f" (for {response})"))
        counts = _whole_numbers(f"{show(name)} in {response}", values, table)
        total += -counts if sign == "-" else counts
    return _whole_numbers(f"{show(side)} in {response}", pd.Series(total), table)


def _whole_numbers(subject: str, values: pd.Series, table: Table) -> Vector:
    """Counts as floats, with NaN where they are missing."""
    if values.dtype.kind not in "biuf" and values.notna().any():
        raise ArgumentError(
            f"{subject} must be numbers; got values such as "
            f"{show(values.dropna().iloc[0])}."
        )
    counts = values.to_numpy(float, na_value=np.nan)
    whole = counts.round()
    # A proportion times a total can miss a whole number by rounding.
    bad = (whole < 0) | ~np.isclose(counts, whole, 0, 1e-6, equal_nan=True)
    if (bad := bad | np.isinf(counts)).any():
        at = bad.argmax()
        raise ArgumentError(
            f"{subject} must be whole numbers, 0 or more; got {show(counts[at])} on "
            f"the row labelled {show(table.index[at])}."
            + " For sampling weights, use weights=."
            * bool(counts[at] > 0)
        )
    return whole
