"""Learn how a formula turns rows into numbers, and repeat it on new rows."""

import copy
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from largemargin.design import text_checks
from largemargin.design.assembly import Assembly
from largemargin.design.column_types import (
    codes_in,
    is_plain_number,
)
from largemargin.design.columns import refuse_non_finite, refuse_unseen
from largemargin.design.factors import Evaluated, evaluate
from largemargin.design.formula import Formula
from largemargin.exceptions import (
    DataWarning,
    FormulaError,
    InputError,
    Note,
    listing,
    show,
)
from largemargin.runtime.arrays import Matrix
from largemargin.runtime.limits import check_design_size


@dataclass(eq=False)
class Encoder:
    """What the training rows fixed. Only `learn` writes to it."""

    formula: Formula
    # One training row, as a record of each column's type and categories.
    example: pd.DataFrame
    column_names: list[str] = field(default_factory=list)
    levels: dict[str, pd.Index] = field(default_factory=dict)
    state: dict[str, Any] = field(default_factory=dict)
    # Terms such as I(x - x.mean()), whose value on a row depends on other rows.
    unrepeatable: list[str] = field(default_factory=list)

    @cached_property
    def _direct(self) -> dict[str, str]:
        formula, dtypes = self.formula, self.example.dtypes.items()
        numeric = {
            formula.names.stand_in(n): n for n, t in dtypes if is_plain_number(t)
        }
        alone = (code for code in formula.factors if code not in formula.crossed)
        return {code: numeric[code] for code in alone if code in numeric}

    @property
    def continuous(self) -> list[str]:
        """The predictors that can be set to any value in their range."""
        as_factor = set(self.formula.names.columns_in(" ".join(self.levels)))
        return [
            name
            for name, dtype in self.example.dtypes.items()
            if dtype.kind in "iuf" and name not in as_factor
        ]

    @classmethod
    def learn(
        cls, formula: Formula, frame: pd.DataFrame, row_labels: pd.Index
    ) -> tuple["Encoder", Matrix, dict[str, pd.Categorical], list[Note]]:
        """Return the encoder, the design, the factors' values, and notes."""
        self = cls(formula, frame.iloc[:1][formula.predictors].copy())
        evaluated = self._evaluate(frame, self.state)
        notes = [
            note
            for code, factor in evaluated.items()
            for note in self._learn_factor(code, factor, frame, row_labels)
        ]
        assembly = Assembly(formula, self._direct, self.levels, evaluated)
        check_design_size(len(frame), assembly.width())
        x, self.column_names = assembly.build(frame)
        refuse_non_finite(x, self.column_names, row_labels)
        self.unrepeatable = self._find_unrepeatable(frame, evaluated)
        if self.unrepeatable:
            notes.append(Note(self._why_unrepeatable(), DataWarning))
        factors = {
            formula.names.restore(code): pd.Categorical.from_codes(
                codes_in(levels, evaluated[code].series), levels
            )
            for code, levels in self.levels.items()
        }
        return self, x, factors, notes

    def check_repeatable(self) -> None:
        if self.unrepeatable:
            raise FormulaError(self._why_unrepeatable())

    def encode(self, frame: pd.DataFrame) -> Matrix:
        """The design of complete rows whose columns have their training types."""
        if not len(frame):
            return np.empty((0, len(self.column_names)))
        evaluated = self._evaluate(frame, copy.deepcopy(self.state))
        for code, levels in self.levels.items():
            name = self.formula.names.restore(code)
            refuse_unseen(name, levels, evaluated[code].series)
        assembly = Assembly(self.formula, self._direct, self.levels, evaluated)
        return assembly.build(frame)[0]

    def _evaluate(
        self, frame: pd.DataFrame, state: dict[str, Any]
    ) -> dict[str, Evaluated]:
        return {
            code: evaluate(code, self.formula, frame, state)
            for code in self.formula.factors
            if code not in self._direct
        }

    def _learn_factor(
        self, code: str, factor: Evaluated, frame: pd.DataFrame, row_labels: pd.Index
    ) -> list[Note]:
        name, kind = self.formula.names.restore(code), factor.kind
        inputs = self.formula.names.columns_in(code)
        how_to_drop = self.formula.how_to_drop(inputs[0])
        if kind == "numbers":
            numbers = factor.numbers()
            if not np.isfinite(numbers).any():
                # One infinite input spoils every row of scale(x): point to that one.
                source = frame[inputs].select_dtypes(float)
                names = [f"{name}, through {show(each)}," for each in source]
                refuse_non_finite(source.to_numpy(float), names, row_labels)
            refuse_non_finite(numbers, [name] * numbers.shape[1], row_labels)
            return []
        if kind == "dates":
            raise text_checks.refuse_dates(name, factor.series.iloc[0], how_to_drop)
        gaps = np.where(factor.series.isna(), np.nan, 0.0)[:, None]
        refuse_non_finite(gaps, [name], row_labels)
        if kind == "text":
            text_checks.refuse_disguised_text(name, factor.series, how_to_drop)
        levels = self.levels[code] = factor.levels()
        if not factor.declared_factor:
            text_checks.refuse_unique_labels(name, levels, len(frame), how_to_drop)
        notes = text_checks.level_notes(name, levels)
        declared = getattr(factor.series.dtype, "categories", levels)
        if unused := list(declared[~declared.isin(levels)]):
            text = f"{show(name)} has unused levels, left out: {listing(unused)}."
            notes.append(Note(text))
        if len(levels) == 1:
            text = f"{show(name)} is constant ({show(levels[0])}), so it has no effect."
            notes.append(Note(text))
        return notes

    def _find_unrepeatable(
        self, frame: pd.DataFrame, evaluated: dict[str, Evaluated]
    ) -> list[str]:
        """Compute each term again on a few rows, and see if it comes out the same."""
        rows = np.arange(min(len(frame) // 2, 3), 0, -1)
        found = []
        for code, whole in evaluated.items():
            if self.formula.names.column_of(code) is not None:
                continue
            few = frame[self.formula.names.columns_in(code)].iloc[rows]
            try:
                state = copy.deepcopy(self.state)
                part = evaluate(code, self.formula, few.reset_index(drop=True), state)
                if code in self.levels:
                    same = list(part.series) == list(whole.series.iloc[rows])
                else:
                    expected = whole.numbers()[rows]
                    noise = 1e-9 * np.abs(expected).max()
                    same = np.allclose(part.numbers(), expected, rtol=0, atol=noise)
            except (InputError, ValueError):
                same = False
            if not same:
                found.append(self.formula.names.restore(code))
        return found

    def _why_unrepeatable(self) -> str:
        return (
            f"On each row, {listing(self.unrepeatable)} depends on the other rows, so "
            "the fit cannot predict new data. Use center(x), scale(x) or fixed cut "
            "points, or add the values to the data as a column."
        )
