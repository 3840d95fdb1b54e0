"""Notes on predictors that give the class away."""

from itertools import compress

import numpy as np
import pandas as pd

from largemargin.design.table.column_types import dtypes_of
from largemargin.design.terms.formula import Formula
from largemargin.exceptions import DataWarning, Note, listing
from largemargin.runtime.arrays import Vector

_FEWEST_ROWS = 15


def counter_notes(formula: Formula, frame: pd.DataFrame) -> list[Note]:
    """Name the row counters that the dot caught. In sorted data they predict well."""
    dtypes = dtypes_of(frame)
    names = [
        n
        for n in formula.predictors
        if n in formula.implicit and dtypes[n].kind in "iuf"
    ]
    start = frame.iloc[:_FEWEST_ROWS][names].to_numpy(float, na_value=np.nan)
    whole = compress(names, (np.isnan(start) | (np.floor(start) == start)).all(axis=0))
    found = [n for n in whole if _counts_rows(frame[n].dropna().to_numpy(float))]
    if not found:
        return []
    text = (
        "The dot in the formula includes what looks like a row counter: "
        f"{listing(found)}. If the rows are sorted by class, a counter predicts the "
        "training rows well but is useless for new rows. Name it in the formula if "
        f"you meant to use it, or {formula.how_to_drop(*found)}."
    )
    return [Note("row_counter", text, DataWarning)]


def _counts_rows(values: Vector) -> bool:
    """Whole numbers that go up in ones, or are distinct and either sorted or dense."""
    if (
        len(values) < _FEWEST_ROWS
        or not np.isfinite(values).all()
        or (values % 1).any()
    ):
        return False
    steps = np.diff(values)
    if np.mean(steps == 1) >= 0.9 or (steps > 0).all() or (steps < 0).all():
        return True
    return np.ptp(values) < 2 * len(values) and len(np.unique(values)) == len(values)


def leak_notes(formula: Formula) -> list[Note]:
    """Name terms made from the response: the folds cannot keep it from them."""
    answer = set(map(formula.names.stand_in, formula.response_columns))
    if not set(formula.response_columns) <= set(formula.predictors):
        return []
    terms = [code for code in formula.factors if all(each in code for each in answer)]
    if not terms:
        return []
    text = (
        "The response is made from the same columns as "
        f"{listing(map(formula.names.restore, terms))}, so the response leaks into "
        "the predictors and the CV error may be far too low."
    )
    return [Note("leaked_response", text, DataWarning)]
