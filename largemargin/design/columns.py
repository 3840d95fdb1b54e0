"""Check the columns that a formula uses: their gaps, and their types in new rows."""

from typing import Any

import numpy as np
import pandas as pd

from largemargin.design.column_types import (
    as_text,
    codes_in,
    dtypes_of,
    is_plain_number,
    kind_of,
    plain_column,
    take_complete,
)
from largemargin.design.formula import Formula
from largemargin.design.text_checks import (
    reads_as_number,
    refuse_numeric_id,
    refuse_unfit_factor,
)
from largemargin.exceptions import DataError, DataWarning, Note, listing, percent, show
from largemargin.runtime.arrays import Matrix, Vector


def complete_rows(
    frame: pd.DataFrame, extras: dict[str, pd.Series], missing: str, answers: list[str]
) -> tuple[Vector, list[Note]]:
    gaps = np.column_stack([frame.isna(), *(v.isna() for v in extras.values())])
    complete = ~np.asarray(gaps.any(axis=1))
    if complete.all():
        return complete, []
    names, counts = [*frame.columns, *extras], gaps.sum(axis=0)
    worst = [at for at in np.argsort(-counts, kind="stable") if counts[at]]
    where = ", ".join(f"{show(names[at])} ({counts[at]:,})" for at in worst[:8])
    where += ", ..." if worst[8:] else ""
    if missing == "raise":
        raise DataError(
            f"There are missing values in {where}. Fill them in, or pass "
            "missing='drop' to leave those rows out, or missing='impute'."
        )
    if not complete.any():
        raise DataError(
            f"Every row has a missing value, in {where}. Leave out the emptiest "
            "columns, or fill them in, as missing='impute' does for predictors."
        )
    share = 1 - complete.mean()
    text = (
        f"{(~complete).sum():,} of {len(complete):,} rows ({percent(share)}) were "
        f"dropped for missing values in {where}."
    )
    if share > 0.2 and any(names[at] not in (*answers, *extras) for at in worst):
        text += " To keep those rows, use missing='impute', or leave out those columns."
    return complete, [Note(text, DataWarning if share > 0.5 else None)]


def refuse_unusable(
    formula: Formula, frame: pd.DataFrame, faults: dict[str, str], guess_ids: bool
) -> None:
    """Name every column that cannot be a predictor, with the earlier `faults`."""
    factors, dtypes = set(formula.factors), dtypes_of(frame)
    for name in formula.predictors:
        if name in faults or formula.names.stand_in(name) not in factors:
            continue
        try:
            if not is_plain_number(dtypes[name]):
                refuse_unfit_factor(name, frame[name], formula.how_to_drop(name))
            elif guess_ids and name in formula.implicit:
                refuse_numeric_id(name, frame, formula.how_to_drop)
        except DataError as error:
            faults[name] = str(error)
    if len(faults) == 1:
        raise DataError(*faults.values())
    if faults:
        # Each column's own formula would leave the others in.
        reasons = [
            text.replace(formula.how_to_drop(name), "leave it out")
            for name, text in list(faults.items())[:12]
        ]
        raise DataError(
            f"{len(faults):,} columns cannot be used as they are: "
            f"{listing(faults, 50)}. "
            f"Mend them, or {formula.how_to_drop(*faults)}.\n- " + "\n- ".join(reasons)
        )


def column_types(frame: pd.DataFrame) -> dict[str, Any]:
    """What new rows must match: a dtype, "text", or "mixed" (text with numbers)."""
    types = dtypes_of(frame)
    for name, dtype in types.items():
        if dtype == np.dtype(object) and kind_of(frame[name]) == "text":
            mixed = any(map(reads_as_number, frame[name].unique()))
            types[name] = "mixed" if mixed else "text"
    return types


def new_rows(frame: pd.DataFrame, types: dict[str, Any]) -> tuple[pd.DataFrame, Vector]:
    """The complete rows, with columns of their training kinds, and which they are."""
    complete = frame.notna().all(axis=1).to_numpy()
    frame = take_complete(frame, complete)
    for name, dtype in frame.dtypes.items() if complete.any() else ():
        if not (is_plain_number(dtype) and is_plain_number(types[name])):
            frame[name] = _conformed(name, frame[name], types[name])
    return frame, complete


def _conformed(name: str, column: pd.Series, trained: Any) -> Any:
    if isinstance(trained, pd.CategoricalDtype):
        codes = codes_in(trained.categories, column)
        if (codes < 0).any():
            refuse_unseen(name, trained.categories, column)
        return pd.Categorical.from_codes(codes, dtype=trained)
    if kind_of(column) == "categories":
        values = plain_column(column.astype(object), name).to_frame(name)
        column = take_complete(values, slice(None))[name]
    was = (
        "text"
        if isinstance(trained, str)
        else "numbers"
        if is_plain_number(trained)
        else "dates"
    )
    if kind_of(column) == "numbers" and was == "text" and trained == "mixed":
        return column.map(as_text).astype(object)
    if kind_of(column) != was:
        raise DataError(
            f"The column {show(name)} held {was} in the training data, but now holds "
            f"{kind_of(column)}, such as {show(column.iloc[0])}. Convert it back."
        )
    if was != "dates":
        return column
    try:
        return column.astype(trained)
    except (TypeError, ValueError) as error:
        raise DataError(
            f"The column {show(name)} was of type {trained} in the training data, but "
            f"is now {column.dtype}. Convert it back."
        ) from error


def refuse_unseen(name: str, levels: pd.Index, values: pd.Series) -> None:
    unseen = codes_in(levels, values) < 0
    if unseen.any():
        raise DataError(
            f"{show(name)} has levels that the training rows did not: "
            f"{listing(values[unseen].unique())}. The known levels are "
            f"{listing(levels)}. Recode those rows, or set them to missing."
        )


def refuse_non_finite(x: Matrix, names: list[str], row_labels: pd.Index) -> None:
    bad = ~np.isfinite(x)
    if bad.any():
        row, column = np.argwhere(bad)[0]
        others = [names[at] for at in np.flatnonzero(bad.any(axis=0))]
        others = list(dict.fromkeys(n for n in others if n != names[column]))
        raise DataError(
            f"The term {names[column]} is infinite or undefined on "
            f"{bad[:, column].sum():,} row(s): it is {x[row, column]} on the row "
            f"labelled {show(row_labels[row])}. Remove those rows, set them to "
            "missing, or change the term (for instance, log1p(x) for log(x))."
            + f" The same holds for {listing(others, 12)}."
            * bool(others)
        )
