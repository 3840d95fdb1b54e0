"""Fill the gaps in predictors with what the training rows suggest."""

import re
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from largemargin.design.table.column_types import (
    MISSING_LEVEL,
    kind_of,
    plain_column,
    take_complete,
)
from largemargin.design.terms.formula import Formula
from largemargin.exceptions import DataError, Note, show
from largemargin.runtime.arrays import Matrix


class Imputation(NamedTuple):
    # For every predictor, since new rows may have gaps where training had none.
    values: dict[str, Any]
    # How many training rows each column had no value on, if any.
    counts: dict[str, int]
    # Those that get a column of marks, since the value itself does not show the gap.
    marked: list[str]

    @classmethod
    def learn(cls, formula: Formula, frame: pd.DataFrame) -> "Imputation":
        self = cls({}, {}, [])
        for name in formula.predictors:
            if name not in frame:
                continue
            known = take_complete(frame[[name]], frame[name].notna())[name]
            if not len(known):
                raise DataError(
                    f"The column {show(name)} has no value on any row used, so its "
                    f"gaps cannot be filled: {formula.how_to_drop(name)}."
                )
            gaps = len(frame) - len(known)
            if gaps and _takes_a_level(formula, name, known):
                self.values[name] = MISSING_LEVEL
            else:
                self.values[name] = _typical(known, _is_declared_factor(formula, name))
                self.marked.extend([name] * bool(gaps))
            if gaps:
                self.counts[name] = gaps
        return self

    @property
    def mark_names(self) -> list[str]:
        return [f"{name}[missing]" for name in self.marked]

    def marks(self, frame: pd.DataFrame) -> Matrix:
        return frame[self.marked].isna().to_numpy(float)

    def apply(self, frame: pd.DataFrame) -> pd.DataFrame:
        filled = frame.copy()
        for name in frame.columns[frame.isna().any()].intersection(list(self.values)):
            filled[name] = plain_column(_filled(frame[name], self.values[name]), name)
        return filled

    def notes(self) -> list[Note]:
        if not self.counts:
            return []
        cases = [
            f"{show(name)} ({self.counts[name]:,}) with {_short(self.values[name])}"
            for name in sorted(self.counts, key=lambda name: -self.counts[name])
        ]
        more = f" and {len(cases) - 8:,} more" if cases[8:] else ""
        marks = " The [missing] columns mark those rows." if self.marked else ""
        return [
            Note(
                f"Gaps were filled: {', '.join(cases[:8])}{more}.{marks} The intervals "
                "ignore the filling, so they are too narrow for those columns."
            )
        ]


def _short(value: Any) -> str:
    if isinstance(value, float | np.floating):
        return f"{value:.6g}"
    return show(value) if isinstance(value, str) else str(value)


def _uses(formula: Formula, name: str) -> list[str]:
    stand_in = formula.names.stand_in(name)
    return [
        code.replace(stand_in, "_") for code in formula.computed if stand_in in code
    ]


def _is_declared_factor(formula: Formula, name: str) -> bool:
    return any(re.match(r"(C|factor)\(_[,)]", code) for code in _uses(formula, name))


def _takes_a_level(formula: Formula, name: str, known: pd.Series) -> bool:
    """A new level could not be compared or computed with, so only plain factors do."""
    plain = all(code in ("C(_)", "factor(_)") for code in _uses(formula, name))
    return plain and kind_of(known) in ("text", "categories")


def _typical(known: pd.Series, is_factor: bool) -> Any:
    """The median; or the commonest value, where no other would be a valid one."""
    if is_factor or known.dtype.kind not in "iufmM":
        return known.mode().iloc[0]
    middle = known.median()
    if known.dtype.kind == "f" or (known.dtype.kind in "iu" and middle % 1 == 0):
        return known.dtype.type(middle)
    return middle


def _filled(column: pd.Series, value: Any) -> pd.Series:
    gaps = column.isna().to_numpy()
    if isinstance(column.dtype, pd.CategoricalDtype):
        if value not in column.cat.categories:
            column = column.cat.add_categories([value])
        return column.fillna(value)
    if column.dtype.kind == "f" and isinstance(value, Real | np.bool_):
        exact = column.dtype.type(value) == np.float64(value)
        return column.astype(column.dtype if exact else float).fillna(float(value))
    values = column.to_numpy(object, copy=True)
    values[gaps] = value
    return pd.Series(values, column.index, dtype=object)
