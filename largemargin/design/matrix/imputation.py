"""Impute missing values of the predictors, from the training rows."""

import ast
import re
from collections.abc import Iterable
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from largemargin.design.checks.row_notes import Case, row_note
from largemargin.design.table.column_types import (
    MISSING_LEVEL,
    kind_of,
    plain_column,
    take_complete,
)
from largemargin.design.terms.formula import Formula
from largemargin.design.terms.vocabulary import MISSING_METHODS
from largemargin.exceptions import DataError, DataWarning, Note, listing, show
from largemargin.runtime.aliases import Label
from largemargin.runtime.arrays import Matrix

_HANDLERS = MISSING_METHODS | {"isnan", "isfinite", "nan_to_num", "combine_first"}


class Imputation(NamedTuple):
    # For every predictor, since new rows may miss values where training did not.
    values: dict[str, Label]
    # How many training rows each column had no value on, if any.
    counts: dict[str, int]
    # Those that get an indicator column, since the value itself does not show it.
    marked: list[str]
    # For a term that deals with missing values itself, the columns that it sees whole.
    exempt: dict[str, list[str]]

    @classmethod
    def learn(cls, formula: Formula, frame: pd.DataFrame) -> "Imputation":
        self = cls({}, {}, [], own_handling(formula))
        for name in formula.predictors:
            if name not in frame:
                continue
            known = take_complete(frame[[name]], frame[name].notna())[name]
            if not len(known):
                raise DataError(
                    f"The column {show(name)} has no value on any row used, so it "
                    f"cannot be imputed: {formula.how_to_drop(name)}."
                )
            uses = uses_of(formula, name, self.exempt)
            absent = (len(frame) - len(known)) * bool(uses)
            if absent and _takes_a_level(uses, known):
                self.values[name] = MISSING_LEVEL
            else:
                self.values[name] = typical_value(known, uses)
                self.marked.extend([name] * bool(absent))
            if absent:
                self.counts[name] = absent
        return self

    @property
    def mark_names(self) -> list[str]:
        return [f"{name}[missing]" for name in self.marked]

    def marks(self, frame: pd.DataFrame) -> Matrix:
        """The indicator columns of the variables in `frame`."""
        return frame[[n for n in self.marked if n in frame]].isna().to_numpy(float)

    def apply(self, frame: pd.DataFrame) -> pd.DataFrame:
        filled = frame.copy()
        for name in frame.columns[frame.isna().any()].intersection(list(self.values)):
            filled[name] = plain_column(_filled(frame[name], self.values[name]), name)
        return filled

    def inputs(
        self, code: str, filled: pd.DataFrame, given: pd.DataFrame
    ) -> pd.DataFrame:
        """The rows as one factor sees them."""
        of_term = {
            name: given[name].set_axis(filled.index)
            for name in self.exempt.get(code, ())
            if given[name].hasnans
        }
        return (
            filled.assign(
                **{
                    n: c.astype(float) if c.dtype.kind in "biu" else c
                    for n, c in of_term.items()
                }
            )
            if of_term
            else filled
        )

    def new_missing(self, incomplete: Iterable[str], formula: Formula) -> list[Note]:
        """Warn of those `incomplete` columns of new rows that were complete before."""
        names = [
            name
            for name in incomplete
            if name not in self.counts and uses_of(formula, name, self.exempt)
        ]
        text = (
            f"There are missing values in {listing(names)}, which had none in "
            "training. They were imputed, but the model has no estimate of the effect "
            "of being missing."
        )
        return [Note("newly_missing", text, DataWarning)] if names else []

    def notes(self) -> list[Note]:
        cases = [
            Case(f"{show(name)} ({count:,}) with {_short(self.values[name])}", count)
            for name, count in sorted(self.counts.items(), key=lambda item: -item[1])
        ]
        return row_note("imputed", cases, has_indicators=bool(self.marked))


def _short(value: Label) -> str:
    if isinstance(value, float | np.floating):
        return f"{value:.6g}"
    return show(value) if isinstance(value, str) else str(value)


def own_handling(formula: Formula) -> dict[str, list[str]]:
    """For each term with fillna, isna or the like, the columns that it applies to."""
    found: dict[str, list[str]] = {}
    for code in formula.computed:
        for node in ast.walk(ast.parse(code, mode="eval")):
            match node:
                case ast.Call(ast.Attribute(owner, name), args) if name in _HANDLERS:
                    subject = ast.unparse(
                        args[0]
                        if args and ast.unparse(owner) in ("np", "pd")
                        else owner
                    )
                    found.setdefault(code, []).extend(formula.names.columns_in(subject))
    return found


def uses_of(formula: Formula, name: str, exempt: dict[str, list[str]]) -> list[str]:
    """The factors that see the column imputed, with ``_`` for it."""
    stand_in = formula.names.stand_in(name)
    codes = [
        code
        for code in formula.computed
        if stand_in in code and name not in exempt.get(code, ())
    ]
    return [code.replace(stand_in, "_") for code in codes] + ["_"] * (
        stand_in in formula.factor_set
    )


def _takes_a_level(uses: list[str], known: pd.Series) -> bool:
    """A new level could not be compared or computed with, so only plain factors do."""
    return set(uses) <= {"_", "C(_)", "factor(_)"} and kind_of(known) in (
        "text",
        "categories",
    )


def typical_value(known: pd.Series, uses: list[str]) -> Any:
    """The median; or the commonest value, where no other would be a valid one."""
    if known.dtype.kind not in "iufmM" or any(
        re.match(r"(C|factor)\(_[,)]", code) for code in uses
    ):
        return known.mode().iloc[0]
    if set(uses) - {"_"} and known.nunique() <= len(known) / 2:
        # A term may treat these few values as labels, and a midpoint would be a new
        # one.
        return known.sort_values().iloc[(len(known) - 1) // 2]
    middle = known.median()
    if known.dtype.kind == "f" or (known.dtype.kind in "iu" and middle % 1 == 0):
        return known.dtype.type(middle)
    return middle


def _filled(column: pd.Series, value: Label) -> pd.Series:
    absent = column.isna().to_numpy()
    if isinstance(column.dtype, pd.CategoricalDtype):
        if value not in column.cat.categories:
            column = column.cat.add_categories([value])
        return column.fillna(value)
    if column.dtype.kind == "f" and isinstance(value, Real | np.bool_):
        exact = column.dtype.type(value) == np.float64(value)
        return column.astype(column.dtype if exact else float).fillna(float(value))
    values = column.to_numpy(object, copy=True)
    values[absent] = value
    return pd.Series(values, column.index, dtype=object)


def unused_handling_notes(formula: Formula, frame: pd.DataFrame) -> list[Note]:
    terms = [
        code
        for code, names in own_handling(formula).items()
        if frame[names].isna().any(axis=None)
    ]
    text = (
        "Rows with missing values were dropped before the fillna or isna of "
        f"{listing(map(formula.names.restore, terms))} could see them. To let the term "
        "deal with them, use missing='impute'."
    )
    return [Note("dropped_before_filling", text, DataWarning)] if terms else []
