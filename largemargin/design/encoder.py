"""Learn how a formula turns rows into numbers, and repeat it on new rows."""

import copy
import math
import warnings
from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
from formulaic import ModelSpec, SimpleFormula
from formulaic.errors import DataMismatchWarning, FormulaicError
from formulaic.parser.types import Factor, Term

from largemargin.arrays import Matrix, Vector
from largemargin.design import text_checks
from largemargin.design.factors import Evaluated, codes_in, evaluate
from largemargin.design.formula import Formula
from largemargin.design.frames import (
    is_plain_number,
    kind_of,
    missing_column,
    plain_columns,
    take_complete,
)
from largemargin.exceptions import (
    DataError,
    DataWarning,
    FormulaError,
    InputError,
    Note,
    listing,
    show,
)
from largemargin.limits import check_design_size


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
    def _numeric_columns(self) -> set[str]:
        dtypes = self.example.dtypes
        return {name for name, dtype in dtypes.items() if is_plain_number(dtype)}

    @cached_property
    def _crossed(self) -> set[str]:
        return {code for term in self.formula.terms if term[1:] for code in term}

    @cached_property
    def _direct(self) -> dict[str, str]:
        """Numeric columns used only as they are. They skip formulaic, for speed."""
        return {
            code: column
            for code in self.formula.factors
            if (column := self.formula.names.column_of(code)) in self._numeric_columns
            and column is not None
            and code not in self._crossed
        }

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
        for name in formula.predictors:
            if name in formula.implicit and name in self._numeric_columns:
                text_checks.refuse_numeric_id(name, frame, formula.how_to_drop(name))
        evaluated = self._evaluate(frame, self.state)
        notes = [
            note
            for code, factor in evaluated.items()
            for note in self._learn_factor(code, factor, frame, row_labels)
        ]
        check_design_size(len(frame), self._width(evaluated))
        x, self.column_names = self._assemble(frame, evaluated)
        _refuse_non_finite(x, self.column_names, row_labels)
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

    def encode(self, data: pd.DataFrame, strict: bool = True) -> tuple[Matrix, Vector]:
        """The design of the complete rows of `data`, and which rows those are."""
        self.check_repeatable()
        for name in self.formula.predictors:
            if name not in data.columns:
                raise DataError(missing_column(name, list(data.columns)))
        frame = plain_columns(data, self.formula.predictors)
        complete = frame.notna().all(axis=1).to_numpy()
        if not complete.any():
            return np.empty((0, len(self.column_names))), complete
        frame = self._conform(take_complete(frame, complete))
        evaluated = self._evaluate(frame, copy.deepcopy(self.state))
        for code, levels in self.levels.items():
            name = self.formula.names.restore(code)
            _refuse_unseen(name, levels, evaluated[code].series)
        x, _ = self._assemble(frame, evaluated)
        if strict:
            _refuse_non_finite(x, self.column_names, data.index[complete])
        return x, complete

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
                _refuse_non_finite(source.to_numpy(float), names, row_labels)
            _refuse_non_finite(numbers, [name] * numbers.shape[1], row_labels)
            return []
        if kind == "dates":
            raise text_checks.refuse_dates(name, factor.series.iloc[0], how_to_drop)
        gaps = np.where(factor.series.isna(), np.nan, 0.0)[:, None]
        _refuse_non_finite(gaps, [name], row_labels)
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

    def _width(self, evaluated: dict[str, Evaluated]) -> int:
        """About how many columns the design will have, before it is built."""
        widths = dict.fromkeys(self._direct, 1)
        for code, factor in evaluated.items():
            if code in self.levels:
                widths[code] = len(self.levels[code])
            else:
                widths[code] = len(factor.values) if type(factor.values) is dict else 1
        return sum(math.prod(map(widths.__getitem__, t)) for t in self.formula.terms)

    def _assemble(
        self, frame: pd.DataFrame, evaluated: dict[str, Evaluated]
    ) -> tuple[Matrix, list[str]]:
        direct = frame[list(self._direct.values())].to_numpy(float)
        if len(self._direct) == len(self.formula.terms):
            return direct.copy(order="C"), _distinct(list(self._direct.values()))
        blocks: dict[Any, tuple[Matrix, list[str]]] = {
            (code,): (direct[:, at : at + 1], [name])
            for at, (code, name) in enumerate(self._direct.items())
        }
        for code, levels in self.levels.items():
            if code not in self._crossed and not evaluated[code].declared_factor:
                blocks[(code,)] = self._dummies(code, levels, evaluated[code].series)
        rest = [term for term in self.formula.terms if term not in blocks]
        blocks |= self._build_with_formulaic(rest, len(frame), evaluated)
        values, names = zip(*(blocks[term] for term in self.formula.terms), strict=True)
        x = np.empty((len(frame), sum(map(len, names))))
        return np.concatenate(values, axis=1, out=x), _distinct(list(chain(*names)))

    def _dummies(
        self, code: str, levels: pd.Index, values: pd.Series
    ) -> tuple[Matrix, list[str]]:
        """Treatment contrasts as formulaic gives them, without its overhead."""
        name = self.formula.names.restore(code)
        columns = codes_in(levels, values)[:, None] == np.arange(1, len(levels))
        return columns, [f"{name}[T.{level}]" for level in levels[1:]]

    def _build_with_formulaic(
        self,
        wanted: list[tuple[str, ...]],
        n_rows: int,
        evaluated: dict[str, Evaluated],
    ) -> dict[Any, tuple[Matrix, list[str]]]:
        """Transforms, contrasts and interactions: each term's columns and names."""
        if not wanted:
            return {}
        terms = [Term([Factor("1", eval_method="literal")])] + [
            Term([Factor(code, eval_method="lookup") for code in term])
            for term in wanted
        ]
        spec = ModelSpec(SimpleFormula(terms), na_action="ignore", output="numpy")
        values = {
            code: evaluated[code].for_formulaic(self.levels.get(code))
            for code in set(chain(*wanted))
        }
        restore = self.formula.names.restore
        try:
            with np.errstate(all="ignore"), warnings.catch_warnings():
                warnings.simplefilter("error", DataMismatchWarning)
                built = spec.get_model_matrix(pd.DataFrame(index=range(n_rows)), values)
        except (FormulaicError, DataMismatchWarning, ValueError) as error:
            raise FormulaError(
                f"The factors {listing(map(restore, self.levels))} cannot be coded as "
                f"the formula asks: {restore(str(error)).split('. They are')[0]}"
            ) from error
        names = [
            list(map(restore, term.columns)) for term in built.model_spec.structure
        ]
        ends = np.cumsum([len(each) for each in names])
        parts = np.split(np.asarray(built, dtype=float), ends[:-1], axis=1)
        return dict(zip(wanted, zip(parts[1:], names[1:], strict=True), strict=True))

    def _conform(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Give new columns their training types, or refuse a change of kind."""
        for name, dtype in frame.dtypes.items():
            if name in self._numeric_columns and is_plain_number(dtype):
                continue
            trained, column = self.example[name], frame[name]
            was, now = (_kind_of_values(each) for each in (trained, column))
            if was != now or (name in self._numeric_columns):
                raise DataError(
                    f"The column {show(name)} held {kind_of(trained)} in the training "
                    f"data, but now holds {kind_of(column)}, such as "
                    f"{show(column.iloc[0])}. Convert it back."
                )
            if kind_of(trained) == "categories":
                _refuse_unseen(name, trained.cat.categories, column)
                codes = codes_in(trained.cat.categories, column)
                frame[name] = pd.Categorical.from_codes(codes, dtype=trained.dtype)
            elif kind_of(trained) == "text":
                frame[name] = column.astype(object)
        return frame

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


def _kind_of_values(column: pd.Series) -> str:
    if kind_of(column) == "categories":
        first = column.iloc[0]
        return "text" if isinstance(first, str) else kind_of(pd.Series([first]))
    return kind_of(column)


def _distinct(names: list[str]) -> list[str]:
    """Number any repeats, so that each coefficient has its own label."""
    seen = Counter(["Intercept"])
    distinct = []
    for name in names:
        distinct.append(f"{name}.{seen[name]}" if seen[name] else name)
        seen[name] += 1
    return distinct


def _refuse_unseen(name: str, levels: pd.Index, values: pd.Series) -> None:
    unseen = codes_in(levels, values) < 0
    if unseen.any():
        raise DataError(
            f"{show(name)} has levels that the training rows did not: "
            f"{listing(values[unseen].unique())}. The known levels are "
            f"{listing(levels)}. Recode those rows, or set them to missing."
        )


def _refuse_non_finite(x: Matrix, names: list[str], row_labels: pd.Index) -> None:
    bad = ~np.isfinite(x)
    if bad.any():
        row, column = np.argwhere(bad)[0]
        raise DataError(
            f"The term {names[column]} is infinite or undefined on "
            f"{bad[:, column].sum():,} row(s): it is {x[row, column]} on the row "
            f"labelled {show(row_labels[row])}. Remove those rows, set them to "
            "missing, or change the term (for instance, log1p(x) for log(x))."
        )
