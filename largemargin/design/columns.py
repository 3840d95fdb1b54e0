"""Check the columns that a formula uses: their gaps, and their types in new rows."""

from typing import Any

import numpy as np
import pandas as pd

from largemargin.design.column_types import (
    codes_in,
    is_plain_number,
    kind_of,
    take_complete,
)
from largemargin.design.table import Table
from largemargin.exceptions import DataError, DataWarning, Note, listing, show
from largemargin.runtime.arrays import Matrix, Vector


def complete_rows(
    frame: pd.DataFrame, extras: dict[str, pd.Series], missing: str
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
            "missing='drop' to leave those rows out."
        )
    if not complete.any():
        raise DataError(
            f"Every row has a missing value, in {where}. Leave out the emptiest "
            "columns, or fill them in."
        )
    share = 1 - complete.mean()
    text = (
        f"{(~complete).sum():,} of {len(complete):,} rows ({share:.0%}) were dropped "
        f"for missing values in {where}."
    )
    return complete, [Note(text, DataWarning if share > 0.5 else None)]


def new_rows(table: Table, example: pd.DataFrame) -> tuple[pd.DataFrame, Vector]:
    """The complete rows in the types of the training `example`, and which they are."""
    frame = table.columns(example.columns.tolist())
    complete = frame.notna().all(axis=1).to_numpy()
    frame = take_complete(frame, complete)
    types = zip(frame.columns, frame.dtypes, example.dtypes, strict=True)
    for name, now, was in types if complete.any() else ():
        if not (is_plain_number(was) and is_plain_number(now)):
            frame[name] = _conformed(name, frame[name], example[name])
    return frame, complete


def _conformed(name: str, column: pd.Series, trained: pd.Series) -> Any:
    changed = _kind_of_values(trained) != _kind_of_values(column)
    if changed or is_plain_number(trained.dtype):
        raise DataError(
            f"The column {show(name)} held {kind_of(trained)} in the training "
            f"data, but now holds {kind_of(column)}, such as "
            f"{show(column.iloc[0])}. Convert it back."
        )
    if kind_of(trained) == "categories":
        refuse_unseen(name, trained.cat.categories, column)
        codes = codes_in(trained.cat.categories, column)
        return pd.Categorical.from_codes(codes, dtype=trained.dtype)
    return column.astype(object) if kind_of(trained) == "text" else column


def _kind_of_values(column: pd.Series) -> str:
    if kind_of(column) == "categories":
        first = column.iloc[0]
        return "text" if isinstance(first, str) else kind_of(pd.Series([first]))
    return kind_of(column)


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
        raise DataError(
            f"The term {names[column]} is infinite or undefined on "
            f"{bad[:, column].sum():,} row(s): it is {x[row, column]} on the row "
            f"labelled {show(row_labels[row])}. Remove those rows, set them to "
            "missing, or change the term (for instance, log1p(x) for log(x))."
        )
