"""The design's columns in SQL, times their coefficients."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import cast

import numpy as np

from largemargin.design.matrix.encoder import Encoder
from largemargin.design.matrix.grids import on_grid
from largemargin.design.matrix.products import Products
from largemargin.design.terms.expansion import Term
from largemargin.export.sql import nodes as sql
from largemargin.export.sql.bases import Basis, Curve
from largemargin.export.sql.inputs import Inputs
from largemargin.export.sql.nodes import Sql
from largemargin.export.sql.steps import Steps
from largemargin.export.sql.terms import FactorWriter, Levels
from largemargin.runtime.arrays import Array, Matrix, Vector

# A value this far below its usual size adds nothing to a score.
_NEGLIGIBLE = 1e-60


class Design:
    """Writes any linear function of the design's columns."""

    def __init__(self, encoder: Encoder, coefficients: Matrix, steps: Steps) -> None:
        self._encoder, self._steps = encoder, steps
        self._inputs = Inputs(encoder, steps)
        self._steepest = max(np.abs(coefficients).max(), 1.0)
        self._factors: dict[str, Levels | Basis | Curve] = {}
        self._overflows: dict[str, list[Sql]] = {}
        for code in encoder.formula.factors:
            writer = FactorWriter(code, encoder, self._inputs, steps)
            self._factors[code] = self._without_underflow(writer.written())
            self._overflows[code] = writer.overflows
        examples = {code: factor.example for code, factor in self._factors.items()}
        self._grids = {}
        for term in encoder.formula.terms:
            shape, blocks = on_grid(encoder, term, examples)
            self._grids[term] = blocks[term].reshape(*shape, blocks[term].shape[1])

    def _without_underflow(
        self, factor: Levels | Basis | Curve
    ) -> Levels | Basis | Curve:
        """PostgreSQL raises an error if a product rounds to 0, so tiny values are 0."""
        if self._steps.dialect != "postgres" or isinstance(factor, Levels):
            return factor
        usual = min([1 / self._steepest, *np.diff(factor.knots)])
        x = self._steps.named(factor.x)
        is_tiny = sql.below(sql.call("ABS", x), _NEGLIGIBLE * usual)
        x = sql.case([(is_tiny, 0)], x)
        is_repeated = isinstance(factor, Curve) or factor.pieces
        return factor._replace(x=self._steps.named(x) if is_repeated else x)

    def decision(self, coefficients: Vector) -> Sql:
        """From the intercept and the slopes. It is NULL if any part is."""
        encoder, slopes = self._encoder, coefficients[1:]
        parts = [sql.number(coefficients[0])]
        parts += [self._term(term, slopes) for term in encoder.formula.terms]
        of_indicators = slopes[encoder.n_formula_columns : encoder.n_main_columns]
        for holds, slope in zip(self._indicators(), of_indicators, strict=True):
            parts.append(sql.case([(holds, slope)], 0))
        if encoder.products is not None:
            for (a, b), slope in zip(
                encoder.products.factors, slopes[encoder.n_main_columns :], strict=True
            ):
                parts.append(
                    sql.times(sql.times(slope, self._parts[a]), self._parts[b])
                )
        parts += [sql.case([(holds, 0)]) for holds in self._inputs.conditions.values()]
        for overflows in self._overflows.values():
            parts += [sql.case([(each, np.nan)], 0) for each in overflows]
        # Summing each step's parts in that step spares later ones many columns.
        by_depth = defaultdict(list)
        for part in parts:
            by_depth[self._steps.depth(part)].append(part)
        return sql.double(
            sql.total(
                [self._steps.named(sql.total(some)) for some in by_depth.values()]
            )
        )

    def _indicators(self) -> Iterator[Sql]:
        """The condition of each indicator of a missing value or a special code."""
        imputation, special = self._encoder.imputation, self._encoder.special
        yield from map(self._inputs.is_missing, imputation.marked if imputation else ())
        for name, code in special.marked if special else ():
            yield self._inputs.is_among(name, [code])

    def null_reason(self, decision: Sql) -> Sql:
        """Text that names a column, or else a term, that left the row unscored."""
        in_terms = []
        for code, factor in self._factors.items():
            name = self._encoder.formula.names.restore(code)
            in_terms += [(each, f"{name}: too large") for each in self._overflows[code]]
            fault = "unknown level" if isinstance(factor, Levels) else "undefined"
            in_terms.append((factor.is_undefined, f"{name}: {fault}"))
        reasons = [*self._first_of(self._inputs.faults()), *self._first_of(in_terms)]
        return sql.case([(sql.is_null(decision), sql.call("COALESCE", *reasons))])

    def _first_of(self, faults: Iterable[tuple[Sql, str]]) -> list[Sql]:
        """One column for the faults of each step, with the earliest step first."""
        by_depth = defaultdict(list)
        for condition, words in faults:
            by_depth[self._steps.depth(condition)].append((condition, sql.text(words)))
        return [self._steps.named(sql.case(by_depth[at])) for at in sorted(by_depth)]

    @cached_property
    def _parts(self) -> list[Sql]:
        """Those that the products of found pairs are made from."""
        encoder, parts = self._encoder, []
        products = cast(Products, encoder.products)
        for loadings, offset in zip(products.loadings.T, products.offsets, strict=True):
            slopes = np.zeros(len(encoder.column_names))
            slopes[products.sources] = loadings
            terms = [
                t
                for t, columns in encoder.term_columns.items()
                if slopes[columns].any()
            ]
            total = sql.total([self._term(term, slopes) for term in terms])
            parts.append(self._steps.named(sql.minus(total, offset)))
        return parts

    def _term(self, term: Term, slopes: Vector) -> Sql:
        table = self._grids[term] @ slopes[self._encoder.term_columns[term]]
        # Levels first, and the widest basis last, where its columns become one sum.
        order = sorted(
            range(len(term)),
            key=lambda at: (term[at] not in self._encoder.levels, table.shape[at]),
        )
        return self._product(
            [self._factors[term[at]] for at in order], table.transpose(order)
        )

    def _product(self, factors: list[Levels | Basis | Curve], table: Array) -> Sql:
        """`table` has a coefficient for each combination of the factors' columns."""
        if not factors:
            return sql.number(table.item())
        first, *rest = factors
        if isinstance(first, Levels):
            values = [self._product(rest, part) for part in table]
            pairs = zip(first.matches, values, strict=True)
            return sql.case(
                [(m, value) for same, value in pairs for m in same], on=first.value
            )
        if not rest:
            return first.combined(table)
        columns = [
            self._steps.named(first.combined(unit)) for unit in np.eye(len(table))
        ]
        return sql.total(
            [
                sql.times(c, self._product(rest, part))
                for c, part in zip(columns, table, strict=True)
            ]
        )
