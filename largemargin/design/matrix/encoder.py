"""Learn how a formula turns rows into numbers, and repeat it on new rows."""

import re
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from largemargin.design.checks import text_checks
from largemargin.design.checks.columns import refuse_non_finite
from largemargin.design.matrix.assembly import Assembly, distinct
from largemargin.design.matrix.imputation import Imputation
from largemargin.design.table.column_types import codes_in, is_plain_number
from largemargin.design.table.new_rows import column_types, new_rows, refuse_unseen
from largemargin.design.terms import sandbox
from largemargin.design.terms.curves import is_curve
from largemargin.design.terms.expression import Learned
from largemargin.design.terms.factors import (
    Evaluated,
    evaluate,
    learn_factor,
    why_unrepeatable,
)
from largemargin.design.terms.formula import Formula
from largemargin.exceptions import (
    DataError,
    DataWarning,
    FormulaError,
    Note,
    listing,
    show,
)
from largemargin.runtime.arrays import Matrix, Vector
from largemargin.runtime.limits import check_design_size


@dataclass(eq=False)
class Encoder:
    """What the training rows fixed. Only `learn` writes to it."""

    formula: Formula
    types: dict[str, Any]
    column_names: list[str] = field(default_factory=list)
    # The term that each column belongs to.
    column_terms: list[str] = field(default_factory=list)
    levels: dict[str, pd.Index] = field(default_factory=dict)
    learned: dict[str, Learned] = field(default_factory=dict)
    imputation: Imputation | None = None

    @cached_property
    def _direct(self) -> dict[str, str]:
        formula, dtypes = self.formula, self.types.items()
        numeric = {
            formula.names.stand_in(n): n for n, t in dtypes if is_plain_number(t)
        }
        alone = (code for code in formula.factors if code not in formula.crossed)
        return {code: numeric[code] for code in alone if code in numeric}

    @property
    def evaluated_factors(self) -> list[str]:
        return [code for code in self.formula.factors if code not in self._direct]

    @cached_property
    def continuous(self) -> list[str]:
        """The predictors that can be set to any value in their range."""
        as_factor = set(self.formula.names.columns_in(" ".join(self.levels)))
        return [
            name
            for name, dtype in self.types.items()
            if is_plain_number(dtype) and dtype.kind != "b" and name not in as_factor
        ]

    @cached_property
    def curve_terms(self) -> list[str]:
        curves = {
            code
            for code, each in self.learned.items()
            if any(map(is_curve, each.states.values()))
        }
        return [
            self.formula.names.restore(":".join(term))
            for term in self.formula.terms
            if curves.intersection(term)
        ]

    @cached_property
    def in_curves(self) -> Vector:
        """Whether each column belongs to a curve."""
        return np.isin(self.column_terms, self.curve_terms)

    @cached_property
    def bends(self) -> Vector:
        """Whether each column is one of a curve's ranks, as against its line."""
        ranks = [bool(re.search(r"\[rank\d\]", name)) for name in self.column_names]
        return self.in_curves & ranks

    @cached_property
    def blocks(self) -> Vector:
        """A label for each column. Those of a curve share it, and are scaled as one."""
        curves = set(self.curve_terms)
        labels = [
            term if term in curves else at for at, term in enumerate(self.column_terms)
        ]
        return pd.factorize(np.array(labels, dtype=object))[0]

    @property
    def term_labels(self) -> list[str]:
        """Each column's term, with the indicators of missing values as terms apart."""
        marks = self.imputation.mark_names if self.imputation else []
        return self.column_terms[: len(self.column_terms) - len(marks)] + marks

    @property
    def unrepeatable(self) -> list[str]:
        """Terms such as x.rank(), whose value on a row depends on other rows."""
        codes = (code for code, each in self.learned.items() if not each.repeatable)
        return list(map(self.formula.names.restore, codes))

    @classmethod
    def learn(
        cls,
        formula: Formula,
        frame: pd.DataFrame,
        row_labels: pd.Index,
        imputation: Imputation | None,
        given: pd.DataFrame,
        curve_rows: Vector | None = None,
    ) -> tuple["Encoder", Matrix, dict[str, pd.Categorical], list[Note]]:
        """Return the encoder, the design, the factors' values, and notes.

        `frame` is complete, and `given` is the same rows before any imputation.
        Curves are learned from the `curve_rows` alone, if those are marked.
        """
        self = cls(
            formula, column_types(frame[formula.predictors]), imputation=imputation
        )
        evaluated = {}
        for code in self.evaluated_factors:
            evaluated[code], self.learned[code] = self._learn_from_observed(
                code, frame, given, curve_rows
            )
        notes = [
            note
            for code, factor in evaluated.items()
            for note in self._learn_factor(code, factor, frame, row_labels)
        ]
        assembly = Assembly(formula, self._direct, self.levels, evaluated)
        check_design_size(len(frame), sum(assembly.widths(self.learned)))
        x, self.column_names, widths = assembly.build(frame)
        for term, width in zip(formula.terms, widths, strict=True):
            self.column_terms += [formula.names.restore(":".join(term))] * width
        refuse_non_finite(x, self.column_names, row_labels)
        if imputation is not None:
            x = np.hstack([x, imputation.marks(given)])
            self.column_names = distinct([*self.column_names, *imputation.mark_names])
            self.column_terms += imputation.marked
        if self.unrepeatable:
            notes.append(Note(why_unrepeatable(self.unrepeatable), DataWarning))
        factors = {
            formula.names.restore(code): pd.Categorical.from_codes(
                codes_in(levels, evaluated[code].series), levels
            )
            for code, levels in self.levels.items()
        }
        return self, x, factors, notes

    def check_repeatable(self) -> None:
        if self.unrepeatable:
            raise FormulaError(why_unrepeatable(self.unrepeatable))

    def part_for(self, variable: str) -> tuple["Encoder", Vector]:
        """An encoder of the terms that a variable can change, and their columns."""
        formula, stand_in = self.formula, self.formula.names.stand_in(variable)
        codes = {code for code in formula.factors if stand_in in code}
        # How an interaction is coded depends on which of its parts are terms too.
        codes |= formula.crossed if codes & formula.crossed else set()
        part = replace(
            formula,
            terms=tuple(term for term in formula.terms if codes.intersection(term)),
        )
        imputation = self.imputation
        marked = self.imputation.marked if self.imputation else []
        if imputation:
            imputation = imputation._replace(
                marked=[name for name in marked if name == variable]
            )
        shown = {formula.names.restore(":".join(term)) for term in part.terms}
        n_own = len(self.column_terms) - len(marked)
        columns = np.flatnonzero(
            [term in shown for term in self.column_terms[:n_own]]
            + [name == variable for name in marked]
        )
        return Encoder(
            part,
            {name: self.types[name] for name in part.predictors},
            [self.column_names[at] for at in columns],
            levels={code: each for code, each in self.levels.items() if code in codes},
            learned={
                code: each for code, each in self.learned.items() if code in codes
            },
            imputation=imputation,
        ), columns

    def encode(self, given: pd.DataFrame) -> tuple[Matrix, Vector]:
        """The design of the rows that are complete once imputed, and which they are."""
        filled = given if self.imputation is None else self.imputation.apply(given)
        frame, complete = new_rows(filled, self.types)
        if not len(frame):
            return np.empty((0, len(self.column_names))), complete
        evaluated = {
            code: evaluate(
                code, self.formula, self._inputs(code, frame, given), learned
            )
            for code, learned in self.learned.items()
        }
        for code, levels in self.levels.items():
            name = self.formula.names.restore(code)
            refuse_unseen(name, levels, evaluated[code].series)
        assembly = Assembly(self.formula, self._direct, self.levels, evaluated)
        if not self.formula.trusted:
            orders = map(len, self.formula.terms)
            sandbox.check_width(
                assembly.widths(self.learned), orders, len(self.column_names)
            )
        x = assembly.build(frame)[0]
        if self.imputation is not None:
            x = np.hstack([x, self.imputation.marks(given)])
        if x.shape[1] != len(self.column_names):
            raise DataError(
                f"The formula gives {x.shape[1]:,} columns for these rows, and gave "
                f"{len(self.column_names):,} at the fit. Check the columns' types."
            )
        return x, complete

    def _inputs(
        self, code: str, frame: pd.DataFrame, given: pd.DataFrame
    ) -> pd.DataFrame:
        return (
            frame
            if self.imputation is None
            else self.imputation.inputs(code, frame, given)
        )

    def _learn_from_observed(
        self,
        code: str,
        frame: pd.DataFrame,
        given: pd.DataFrame,
        curve_rows: Vector | None,
    ) -> tuple[Evaluated, Learned]:
        """Imputed values would pile bins and knots up at the median."""
        formula, frame = self.formula, self._inputs(code, frame, given)
        rows = (
            curve_rows
            if curve_rows is not None and code.startswith("s(")
            else np.ones(len(frame), bool)
        )
        if self.imputation and formula.names.column_of(code) is None:
            imputed = set(formula.names.columns_in(code)) - set(
                self.imputation.exempt.get(code, ())
            )
            rows = rows & given[list(imputed)].notna().all(axis=1).to_numpy()
        if 1 < rows.sum() < len(frame):
            learned = learn_factor(code, formula, frame[rows].reset_index(drop=True))[1]
            if learned.repeatable and (learned.states or learned.summaries):
                return evaluate(code, formula, frame, learned), learned
        return learn_factor(code, formula, frame)

    def _learn_factor(
        self, code: str, factor: Evaluated, frame: pd.DataFrame, row_labels: pd.Index
    ) -> list[Note]:
        name, kind = self.formula.names.restore(code), factor.kind
        inputs = self.formula.names.columns_in(code)
        if kind == "numbers":
            numbers = factor.numbers()
            if not np.isfinite(numbers).any():
                # One infinite input spoils every row of scale(x): point to that one.
                source = frame[inputs].select_dtypes(float)
                names = [f"{name}, through {show(each)}," for each in source]
                refuse_non_finite(source.to_numpy(float), names, row_labels)
            refuse_non_finite(numbers, [name] * numbers.shape[1], row_labels)
            return []
        absent = np.where(factor.series.array.isna(), np.nan, 0.0)[:, None]
        refuse_non_finite(absent, [name], row_labels)
        if not factor.declared_factor:
            text_checks.refuse_unfit_factor(
                name,
                factor.series,
                self.formula.how_to_drop(inputs[0]),
                self.formula.as_factor(name),
            )
        if code.startswith("hashed(") and "hashed" not in self.formula.borrowed:
            # Every bucket has a column, so that any new value has a place.
            self.levels[code] = pd.Index(np.arange(self.learned[code].width))
            return []
        levels = self.levels[code] = factor.levels()
        notes = text_checks.level_notes(name, levels)
        declared = getattr(factor.series.dtype, "categories", levels)
        if len(declared) > len(levels):
            unused = list(declared[~declared.isin(levels)])
            text = f"{show(name)} has unused levels, left out: {listing(unused)}."
            notes.append(Note(text))
        if len(levels) == 1:
            text = f"{show(name)} is constant ({show(levels[0])}), so it has no effect."
            notes.append(Note(text))
        return notes
