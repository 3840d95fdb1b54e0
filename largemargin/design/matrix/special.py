"""Special codes: numbers such as -9 or 99999999 that stand for "no record".

They are treated as imputation treats missing values. The formula's terms see a typical
amount in place of a code, and each code has an indicator column of its own.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from largemargin.design.checks.row_notes import Case, row_note
from largemargin.design.matrix.imputation import typical_value, uses_of
from largemargin.design.table.column_types import take_complete
from largemargin.design.terms.formula import Formula
from largemargin.exceptions import (
    ArgumentError,
    DataError,
    DataWarning,
    Note,
    show,
    suggestion,
)
from largemargin.runtime.arrays import Matrix, Vector

# Codes by column; or one list of them for every numeric predictor.
Special: TypeAlias = Mapping[str, Sequence[float]] | Sequence[float]


class SpecialCodes(NamedTuple):
    # All that the call gave, whether or not a training row had them.
    codes: dict[str, tuple[float, ...]]
    # The amount that the formula's terms see in place of a code.
    fills: dict[str, float]
    # The columns and codes that occurred in training. Each has an indicator column.
    marked: list[tuple[str, float]]

    @classmethod
    def learn(
        cls, special: Special, formula: Formula, frame: pd.DataFrame
    ) -> "SpecialCodes":
        self = cls(_by_column(special, formula, frame), {}, [])
        for name, codes in self.codes.items():
            numbers = self._numbers(name, frame[name])
            is_amount = ~(np.isin(numbers, codes) | np.isnan(numbers))
            if not is_amount.any():
                raise DataError(
                    f"The column {show(name)} holds nothing but special codes. Leave "
                    f"it out of special, and write {formula.as_factor(name)}."
                )
            amounts = take_complete(frame[[name]], is_amount)[name]
            self.fills[name] = float(typical_value(amounts, uses_of(formula, name, {})))
            self.marked.extend((name, code) for code in codes if code in numbers)
        return self

    @property
    def mark_names(self) -> list[str]:
        return [f"{name}[{code_label(code)}]" for name, code in self.marked]

    def seen(self, name: str) -> list[float]:
        """The codes of one column that training had."""
        return [code for column, code in self.marked if column == name]

    def is_code(self, name: str, column: pd.Series) -> Vector:
        if name not in self.codes:
            return np.zeros(len(column), dtype=bool)
        return np.isin(self._numbers(name, column), self.codes[name])

    def marks(self, frame: pd.DataFrame) -> Matrix:
        """The indicator columns of the variables in `frame`."""
        columns = [
            self._numbers(name, frame[name]) == code
            for name, code in self.marked
            if name in frame
        ]
        return np.array(columns, dtype=float).reshape(len(columns), len(frame)).T

    def apply(self, frame: pd.DataFrame) -> pd.DataFrame:
        """A frame with the typical amount in place of each code."""
        filled = frame
        for name, fill in self.fills.items():
            if name in frame and (is_code := self.is_code(name, frame[name])).any():
                values = np.where(is_code, fill, _as_floats(frame[name]))
                stays_whole = frame[name].dtype.kind in "iu" and not (values % 1).any()
                filled = frame.copy() if filled is frame else filled
                filled[name] = values.astype(np.int64) if stays_whole else values
        return filled

    def hidden(self, frame: pd.DataFrame) -> pd.DataFrame:
        """A frame with a missing value in place of each code."""
        masked = frame.copy()
        for name in frame.columns.intersection(list(self.codes)):
            if (is_code := self.is_code(name, frame[name])).any():
                masked[name] = np.where(is_code, np.nan, _as_floats(frame[name]))
        return masked

    def notes(self, special: Special, frame: pd.DataFrame) -> list[Note]:
        """Count the codes, and warn of any that the call named and no row has."""
        counts = self.marks(frame).sum(axis=0)
        cases = [
            Case(f"{_named(*each)} ({count:,.0f})", count)
            for each, count in zip(self.marked, counts, strict=True)
        ]
        absent = self._unseen()
        if not isinstance(special, Mapping):
            seen = {code for _, code in self.marked}
            absent = [each for each in absent if each[1] not in seen]
        text = (
            f"No training row has the special code {_listed(absent)}, so its effect "
            "cannot be estimated. A new row with it is scored as if it had the median."
        )
        warned = [Note("absent_codes", text, DataWarning)] if absent else []
        return row_note("special_codes", cases) + warned + self._rounding_notes(frame)

    def unseen_in(self, frame: pd.DataFrame) -> list[tuple[str, float]]:
        """The codes that these new rows have, and training did not."""
        return [
            (name, code)
            for name, code in self._unseen()
            if code in self._numbers(name, frame[name])
        ]

    def _numbers(self, name: str, column: pd.Series) -> Vector:
        """The column as floats, with each rounded code restored."""
        numbers, codes = _as_floats(column), self.codes[name]
        for value, sources in rounded_codes(codes).items():
            if len(sources) > 1 and value in numbers:
                raise DataError(
                    f"The column {show(name)} holds {code_label(value)}, which is how "
                    "a 4-byte float stores each of the special codes "
                    f"{', '.join(map(code_label, sources))}. They cannot be told "
                    "apart. Read the column from its source as integers or as float64."
                )
        return with_exact_codes(numbers, codes)

    def _rounding_notes(self, frame: pd.DataFrame) -> list[Note]:
        return [
            Note(
                "rounded_codes",
                f"The value {_named(name, value)} was read as the special code "
                f"{code_label(sources[0])}, because a 4-byte float stores that code "
                "so. If it is a real amount, recode the special code as another "
                "number, such as -9.",
                DataWarning,
            )
            for name, codes in self.codes.items()
            for value, sources in rounded_codes(codes).items()
            if value in _as_floats(frame[name])
        ]

    def _unseen(self) -> list[tuple[str, float]]:
        marked = set(self.marked)
        declared = ((name, code) for name in self.codes for code in self.codes[name])
        return [each for each in declared if each not in marked]


def rounded_codes(codes: Sequence[float]) -> dict[float, list[float]]:
    """The other numbers that codes become in a 4-byte float, each with its codes.

    There 99999999 is 100000000, which must not be scored as an amount. A driver gives
    either the stored value or its shortest decimal.
    """
    found: dict[float, list[float]] = {}
    for code in codes:
        with np.errstate(over="ignore"):
            stored = np.float32(code)
        for value in sorted({float(stored), float(str(stored))}):
            if np.isfinite(value) and value != 0 and value not in codes:
                found.setdefault(value, []).append(code)
    return found


def with_exact_codes(numbers: Vector, codes: Sequence[float]) -> Vector:
    """Undo the rounding of each code that can still be told from the others."""
    for value, sources in rounded_codes(codes).items():
        if len(sources) == 1:
            numbers = np.where(numbers == value, sources[0], numbers)
    return numbers


def new_code_notes(unseen: Iterable[tuple[str, float]]) -> list[Note]:
    cases = list(dict.fromkeys(unseen))
    text = (
        f"These rows have the special code {_listed(cases)}, which no training row "
        "had. They were scored as if they had the median there."
    )
    return [Note("new_codes", text, DataWarning)] if cases else []


def code_label(code: float) -> str:
    """As the user wrote it: -9, not -9.0."""
    return str(int(code)) if float(code).is_integer() else repr(float(code))


def _named(name: str, code: float) -> str:
    return f"{code_label(code)} in {show(name)}"


def _listed(cases: list[tuple[str, float]]) -> str:
    more = f" and {len(cases) - 6:,} more" if cases[6:] else ""
    return ", ".join(_named(*each) for each in cases[:6]) + more


def _as_floats(column: pd.Series) -> Vector:
    """NaN for anything but a number. A column of the wrong type is refused later."""
    dtype = column.dtype
    held = dtype.categories.dtype if isinstance(dtype, pd.CategoricalDtype) else dtype
    if held.kind not in "biuf":
        return np.full(len(column), np.nan)
    return column.astype(float).to_numpy()


def _by_column(
    special: Special, formula: Formula, frame: pd.DataFrame
) -> dict[str, tuple[float, ...]]:
    """In the order of the formula, and checked against the columns."""

    def is_amount(name: str) -> bool:
        as_factor = set(uses_of(formula, name, {})) <= {"C(_)", "factor(_)"}
        return name in frame and frame[name].dtype.kind in "iuf" and not as_factor

    if not isinstance(special, Mapping):
        special = dict.fromkeys(filter(is_amount, formula.predictors), special)
        if not special:
            raise ArgumentError("special needs a numeric predictor, and there is none.")
    for name, codes in special.items():
        if name not in formula.predictors:
            raise ArgumentError(
                f"special names {show(name)}, which is not a predictor in the formula."
                f"{suggestion(name, formula.predictors)}"
            )
        if not is_amount(name):
            raise ArgumentError(
                f"special is for numeric predictors, and {show(name)} is not used as "
                "one. Each level of a factor already has its own effect."
            )
        dtype = frame[name].dtype
        for code in codes if dtype.kind == "f" else ():
            with np.errstate(over="ignore"):
                stored = float(dtype.type(code))
            if stored != code:
                raise ArgumentError(
                    f"The column {show(name)} is {dtype}, which stores the special "
                    f"code {code_label(code)} as {code_label(stored)}. Read the column "
                    "as float64, or give that value as the code."
                )
    return {n: tuple(special[n]) for n in formula.predictors if n in special}
