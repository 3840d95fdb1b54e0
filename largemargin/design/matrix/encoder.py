"""How a formula turns rows into numbers, as the training rows fixed it."""

import re
from collections import defaultdict
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from largemargin.design.matrix.assembly import Assembly
from largemargin.design.matrix.imputation import Imputation
from largemargin.design.matrix.products import Products
from largemargin.design.matrix.special import SpecialCodes
from largemargin.design.table.column_types import ColumnType
from largemargin.design.table.new_rows import new_rows, refuse_unseen
from largemargin.design.terms import sandbox
from largemargin.design.terms.curves import is_curve
from largemargin.design.terms.expansion import Term
from largemargin.design.terms.expression import Learned
from largemargin.design.terms.factors import (
    Evaluated,
    evaluate,
    why_unrepeatable,
)
from largemargin.design.terms.formula import Formula
from largemargin.exceptions import (
    ArgumentError,
    DataError,
    FormulaError,
    listing,
)
from largemargin.runtime.arrays import Matrix, Vector


@dataclass(eq=False)
class Encoder:
    """What the training rows fixed. Only `learn_encoder` writes to it.

    The design has the columns of the formula's terms, then an indicator for each
    imputed column that needs one, then one for each special code, and then any
    `products`.
    """

    formula: Formula
    types: dict[str, ColumnType]
    column_names: list[str] = field(default_factory=list)
    # The term that each column belongs to.
    column_terms: list[str] = field(default_factory=list)
    levels: dict[str, pd.Index] = field(default_factory=dict)
    learned: dict[str, Learned] = field(default_factory=dict)
    imputation: Imputation | None = None
    products: Products | None = None
    special: SpecialCodes | None = None

    @cached_property
    def direct(self) -> dict[str, str]:
        """The numeric columns that are used only as they are, by their stand-ins."""
        formula, types = self.formula, self.types.items()
        numeric = {formula.names.stand_in(n): n for n, t in types if t.is_numeric}
        alone = (code for code in formula.factors if code not in formula.crossed)
        return {code: numeric[code] for code in alone if code in numeric}

    @property
    def evaluated_factors(self) -> list[str]:
        return [code for code in self.formula.factors if code not in self.direct]

    @cached_property
    def in_factors(self) -> set[str]:
        """The predictors that some factor with levels is made from."""
        return set(self.formula.names.columns_in(" ".join(self.levels)))

    @cached_property
    def continuous(self) -> list[str]:
        """The predictors that can be set to any value in their range."""
        return [
            name
            for name, column_type in self.types.items()
            if column_type.kind == "number" and name not in self.in_factors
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
        """Whether each column is one of a curve's bends, as against its line."""
        ranks = [bool(re.search(r"\[rank\d+\]", name)) for name in self.column_names]
        return self.in_curves & ranks

    @property
    def n_main_columns(self) -> int:
        """How many columns come before the products."""
        n_products = len(self.products.factors) if self.products else 0
        return len(self.column_names) - n_products

    @property
    def n_formula_columns(self) -> int:
        """How many columns the formula's terms make."""
        return self.n_main_columns - len(self.indicated)

    @cached_property
    def indicated(self) -> list[str]:
        """For each indicator of a missing value or a special code, its variable."""
        missing = self.imputation.marked if self.imputation else []
        codes = self.special.marked if self.special else []
        return [*missing, *(name for name, _ in codes)]

    @property
    def indicator_names(self) -> list[str]:
        markers = filter(None, [self.imputation, self.special])
        return [name for marker in markers for name in marker.mark_names]

    def indicators(self, given: pd.DataFrame) -> Matrix:
        """The indicator columns of those variables that are `given`."""
        markers = filter(None, [self.imputation, self.special])
        return np.hstack(
            [np.empty((len(given), 0)), *(m.marks(given) for m in markers)]
        )

    @property
    def term_labels(self) -> list[str]:
        """Each column's term, with each indicator as a term of its own."""
        labels = list(self.column_terms)
        labels[self.n_formula_columns : self.n_main_columns] = self.indicator_names
        return labels

    @cached_property
    def term_columns(self) -> dict[Term, Vector]:
        """The positions of each term's columns. A constant factor has none."""
        by_label: dict[str, list[int]] = defaultdict(list)
        for at, label in enumerate(self.column_terms[: self.n_formula_columns]):
            by_label[label].append(at)
        restore = self.formula.names.restore
        return {
            term: np.array(by_label[restore(":".join(term))], dtype=int)
            for term in self.formula.terms
        }

    def indicator_column(self, variable: str) -> list[int]:
        """The positions of the columns that mark its missing values and its codes."""
        indicated = enumerate(self.indicated, self.n_formula_columns)
        return [at for at, name in indicated if name == variable]

    def with_products(self, products: Products | None, names: list[str]) -> "Encoder":
        """A copy with these product columns, in place of any that it has."""
        n_main = self.n_main_columns
        terms = [":".join(pair) for pair in products.pairs] if products else []
        return replace(
            self,
            column_names=[*self.column_names[:n_main], *names],
            column_terms=[*self.column_terms[:n_main], *terms],
            products=products,
        )

    @property
    def unrepeatable(self) -> list[str]:
        """Terms such as x.rank(), whose value on a row depends on other rows."""
        codes = (code for code, each in self.learned.items() if not each.repeatable)
        return list(map(self.formula.names.restore, codes))

    def check_repeatable(self) -> None:
        if self.unrepeatable:
            raise FormulaError(why_unrepeatable(self.unrepeatable))

    def encode(self, given: pd.DataFrame) -> tuple[Matrix, Vector]:
        """The design of the rows that are complete once imputed, and which they are."""
        frame, complete = self.filled(given)
        if not len(frame):
            return np.empty((0, len(self.column_names))), complete
        x = self._assembly(self.formula, frame, given).build(frame)[0]
        if self.indicated:
            x = np.hstack([x, self.indicators(given)[complete]])
        if x.shape[1] != self.n_main_columns:
            raise DataError(
                f"The formula gives {x.shape[1]:,} columns for these rows, and gave "
                f"{self.n_main_columns:,} at the fit. Check the columns' types."
            )
        if self.products is not None:
            with np.errstate(all="ignore"):
                x = np.hstack([x, self.products(x)])
        return x, complete

    def encode_terms(
        self, given: pd.DataFrame, terms: list[Term]
    ) -> dict[Term, Matrix]:
        """The columns of some terms. `given` has the `variables_behind` them."""
        frame, complete = self.filled(given)
        if not complete.all():
            absent = given.columns[given.isna().any()]
            raise ArgumentError(f"{listing(absent)} cannot be set to a missing value.")
        return self._assembly(self.coded_with(terms), frame, given).by_term(frame)

    def variables_behind(self, terms: list[Term]) -> list[str]:
        return self.coded_with(terms).predictors

    def coded_with(self, terms: list[Term]) -> Formula:
        """The part of the formula in which the `terms` get the columns that they have.

        A factor in an interaction loses a level if other terms already span it. Only
        terms with the same numbers, and a factor in common, can do that.
        """
        needed = set(terms)
        for term in filter(lambda term: len(term) > 1, terms):
            others = self._terms_by_numbers[self._numbers_in(term)]
            needed.update(other for other in others if set(other) & set(term))
        ordered = sorted(needed, key=self._term_positions.__getitem__)
        return replace(self.formula, terms=tuple(ordered))

    def _numbers_in(self, term: Term) -> frozenset[str]:
        """Its plain numbers and curves. Splines may span a constant, as levels do."""
        return frozenset(
            code
            for code in term
            if code not in self.levels
            and (self.formula.names.column_of(code) or code.startswith("s("))
        )

    @cached_property
    def _terms_by_numbers(self) -> dict[frozenset[str], list[Term]]:
        by_numbers = defaultdict(list)
        for term in self.formula.terms:
            by_numbers[self._numbers_in(term)].append(term)
        return by_numbers

    @cached_property
    def _term_positions(self) -> dict[Term, int]:
        return {term: at for at, term in enumerate(self.formula.terms)}

    def filled(self, given: pd.DataFrame) -> tuple[pd.DataFrame, Vector]:
        """The complete rows after any imputation, and which rows those are."""
        return new_rows(with_fills(given, self.special, self.imputation), self.types)

    def inputs(
        self, code: str, frame: pd.DataFrame, given: pd.DataFrame
    ) -> pd.DataFrame:
        """The rows as one factor sees them: not imputed, if it does that itself."""
        if self.imputation is None or code not in self.imputation.exempt:
            return frame
        given = with_fills(given, self.special, None)
        return self.imputation.inputs(code, frame, given)

    def evaluated(
        self, part: Formula, frame: pd.DataFrame, given: pd.DataFrame
    ) -> dict[str, Evaluated]:
        """The values of the factors of a `part` of the formula, on `filled` rows."""
        budget = self.formula.budget(len(frame), len(self.column_names))
        values = {}
        for code in filter(self.learned.__contains__, part.factors):
            rows = self.inputs(code, frame, given)
            values[code] = evaluate(
                code, self.formula, rows, self.learned[code], None, budget
            )
            if code in self.levels:
                name = self.formula.names.restore(code)
                refuse_unseen(name, self.levels[code], values[code].series)
        return values

    def assembly_of(self, part: Formula, values: dict[str, Evaluated]) -> Assembly:
        """Ready to multiply out a `part` of the formula, from its factors' `values`."""
        direct = {
            code: self.direct[code] for code in part.factors if code in self.direct
        }
        levels = {code: self.levels[code] for code in values if code in self.levels}
        return Assembly(part, direct, levels, values)

    def _assembly(
        self, part: Formula, frame: pd.DataFrame, given: pd.DataFrame
    ) -> Assembly:
        assembly = self.assembly_of(part, self.evaluated(part, frame, given))
        n_rows, n_columns = len(frame), len(self.column_names)
        if budget := self.formula.budget(n_rows, n_columns):
            widths = assembly.widths(self.learned)
            sandbox.pay_for_design(budget, widths, n_rows, n_columns)
            for code in filter(assembly.needs_contrasts, assembly.levels):
                budget.pay_for_size(len(self.levels[code]), n_rows)
        return assembly


def with_fills(
    given: pd.DataFrame, special: SpecialCodes | None, imputation: Imputation | None
) -> pd.DataFrame:
    """The rows with typical values in place of special codes and missing values."""
    amounts = special.apply(given) if special else given
    return imputation.apply(amounts) if imputation else amounts
