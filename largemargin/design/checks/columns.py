"""Check the columns that a formula uses: their missing values, and their kinds."""

import contextlib
from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from largemargin.design.checks.row_notes import Case, missing_counts, row_note
from largemargin.design.checks.text_checks import refuse_numeric_id, refuse_unfit_factor
from largemargin.design.table.column_types import dtypes_of, is_plain_number
from largemargin.design.terms.curves import is_time
from largemargin.design.terms.formula import Formula
from largemargin.exceptions import DataError, DataWarning, Note, listing, show
from largemargin.runtime.arrays import Matrix, Vector

# Past these shares of dropped rows, the note suggests imputing, and becomes a warning.
_SHARE_WORTH_IMPUTING, _ALARMING_SHARE = 0.2, 0.5


def complete_rows(
    frame: pd.DataFrame, extras: dict[str, pd.Series], missing: str, answers: list[str]
) -> tuple[Vector, list[Note]]:
    """Mark the rows with no missing value, and write a note on the others.

    `extras` are the weights, groups and folds, and `answers` the response's columns.
    """
    absent = np.column_stack([frame.isna(), *(v.isna() for v in extras.values())])
    complete = ~np.asarray(absent.any(axis=1))
    if complete.all():
        return complete, []
    names, counts = [*frame.columns, *extras], absent.sum(axis=0)
    worst = [at for at in np.argsort(-counts, kind="stable") if counts[at]]
    cases = [Case(show(names[at]), counts[at]) for at in worst]
    where = missing_counts(cases)
    if missing == "raise":
        raise DataError(
            f"There are missing values in {where}. Fill them in, or pass "
            "missing='drop' to leave those rows out, or missing='impute'."
        )
    if not complete.any():
        raise DataError(
            f"Every row has a missing value, in {where}. Leave out the columns with "
            "the most missing values, or fill them in, as missing='impute' does for "
            "predictors."
        )
    share = 1 - complete.mean()
    in_predictors = any(names[at] not in (*answers, *extras) for at in worst)
    return complete, row_note(
        "dropped_rows",
        cases,
        DataWarning if share > _ALARMING_SHARE else None,
        n_dropped=int((~complete).sum()),
        n_rows=len(complete),
        can_impute=bool(share > _SHARE_WORTH_IMPUTING and in_predictors),
    )


def refuse_unusable(
    formula: Formula, frame: pd.DataFrame, faults: dict[str, str], guess_ids: bool
) -> None:
    """Name every column that cannot be a predictor, with the earlier `faults`."""
    factors, dtypes = formula.factor_set, dtypes_of(frame)
    for name in formula.predictors:
        stand_in = formula.names.stand_in(name)
        curve = name in formula.implicit and f"s({stand_in})" in factors
        if name in faults or not (stand_in in factors or curve):
            continue
        if curve and stand_in not in factors and is_time(frame[name]):
            continue
        try:
            if not is_plain_number(dtypes[name]):
                refuse_unfit_factor(
                    name,
                    frame[name],
                    formula.how_to_drop(name),
                    formula.as_factor(name),
                )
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
            (
                f"{len(faults):,} columns cannot be used as they are: "
                f"{listing(faults, 50)}. Correct them, or "
                f"{formula.how_to_drop(*faults)}.\n- "
            )
            + "\n- ".join(reasons)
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


@contextlib.contextmanager
def after_dropping(notes: Iterable[Note]) -> Iterator[None]:
    """Too few rows of a class may be the doing of another column's missing values."""
    try:
        yield
    except DataError as error:
        dropped = [note.text for note in notes if note.kind == "dropped_rows"]
        raise DataError(" ".join([str(error), *dropped])) from None
