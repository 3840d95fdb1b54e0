"""The whole query: the terms times their coefficients, and what follows from that."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import cast

import numpy as np
import pandas as pd
from sqlglot import exp

from largemargin.design.matrix.encoder import Encoder
from largemargin.design.matrix.grids import on_grid
from largemargin.design.matrix.products import Products
from largemargin.design.terms.expansion import Term
from largemargin.exceptions import ArgumentError, show
from largemargin.export.sql import nodes as sql
from largemargin.export.sql.bases import Basis
from largemargin.export.sql.functions import Functions
from largemargin.export.sql.nodes import Sql
from largemargin.export.sql.steps import DIALECTS, Steps
from largemargin.export.sql.terms import FactorWriter, Levels
from largemargin.export.sql.values import Inputs, Value
from largemargin.losses import LUM
from largemargin.records.fitted import Fitted
from largemargin.runtime.aliases import Label, Unchecked
from largemargin.runtime.arrays import Array, Vector
from largemargin.runtime.checks import check_choice


def model_query(
    fit: Fitted, table: str | Sequence[str], dialect: str, keep: str | Iterable[str]
) -> str:
    dialect = check_choice(
        "dialect", "postgres" if dialect == "postgresql" else dialect, DIALECTS
    )
    parts = table.split(".") if isinstance(table, str) else table
    if not (_are_names(parts) and 1 <= len(parts) <= 3):
        raise ArgumentError(
            "table must be a name such as 'loans' or 'bank.loans', or a tuple of its "
            f"parts; got {show(table)}."
        )
    kept: list[Unchecked] = list(keep) if pd.api.types.is_list_like(keep) else [keep]
    if not _are_names(kept):
        raise ArgumentError(f"keep must list the names of columns; got {show(keep)}.")
    if (kernel_map := fit.coding.features.kernel_map) is not None:
        raise ArgumentError(
            f"A fit with a kernel ({kernel_map.kernel}) cannot be written in SQL. Use "
            "curves, with s(), and interactions."
        )
    encoder, steps = fit.coding.encoder, Steps(dialect)
    encoder.check_repeatable()
    design = _Design(encoder, steps)
    decisions = [steps.named(design.decision(row)) for row in fit.coefficients]
    labels = [f"_{c}" for c in fit.coding.boundaries] if fit.coding.multiclass else [""]
    names = [kind + label for kind in ("decision", "probability") for label in labels]
    values = [*decisions, *_probabilities(fit, decisions, Functions(steps))]
    outputs = [
        *((name, steps.source(name)) for name in kept),
        *zip(names, values, strict=True),
        ("prediction", _prediction(fit, decisions, steps)),
    ]
    steps.refuse_clashes([name for name, _ in outputs], "The output's columns")
    steps.refuse_clashes(dict.fromkeys([*encoder.types, *kept]), "The table's columns")
    return steps.select(dict(outputs), parts)


def _are_names(names: object) -> bool:
    return isinstance(names, list | tuple) and all(
        isinstance(n, str) and n for n in names
    )


class _Design:
    """Writes any linear function of the design's columns."""

    def __init__(self, encoder: Encoder, steps: Steps) -> None:
        self._encoder, self._steps, self._inputs = (
            encoder,
            steps,
            Inputs(encoder, steps),
        )
        self._factors = {
            code: FactorWriter(code, encoder, self._inputs, steps).written()
            for code in encoder.formula.factors
        }
        examples = {code: factor.example for code, factor in self._factors.items()}
        self._grids = {}
        for term in encoder.formula.terms:
            shape, blocks = on_grid(encoder, term, examples)
            self._grids[term] = blocks[term].reshape(*shape, blocks[term].shape[1])

    def decision(self, coefficients: Vector) -> Sql:
        """From the intercept and the slopes. It is NULL if any part is."""
        encoder, slopes = self._encoder, coefficients[1:]
        parts = [sql.number(coefficients[0])]
        parts += [self._term(term, slopes) for term in encoder.formula.terms]
        for name in encoder.imputation.marked if encoder.imputation else ():
            (slope,) = slopes[encoder.indicator_column(name)]
            parts.append(sql.case([(self._inputs.is_missing(name), slope)], 0))
        if encoder.products is not None:
            for (a, b), slope in zip(
                encoder.products.factors, slopes[encoder.n_main_columns :], strict=True
            ):
                parts.append(
                    sql.times(sql.times(slope, self._parts[a]), self._parts[b])
                )
        parts += [sql.case([(holds, 0)]) for holds in self._inputs.conditions.values()]
        # Summing each step's parts in that step spares later ones many columns.
        by_depth = defaultdict(list)
        for part in parts:
            by_depth[self._steps.depth(part)].append(part)
        return sql.double(
            sql.total(
                [self._steps.named(sql.total(some)) for some in by_depth.values()]
            )
        )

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

    def _product(self, factors: list[Levels | Basis], table: Array) -> Sql:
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


def _probabilities(fit: Fitted, decisions: list[Sql], f: Functions) -> list[Sql]:
    """The default ones, written so that no exponential overflows."""
    line, values = fit.log_odds_line, list(map(Value, decisions))
    if line is None:
        if fit.link != LUM(0) or fit.coding.multiclass:
            raise ArgumentError(
                f"The probabilities of the {fit.label} loss cannot be written in SQL. "
                "Use a built-in loss, or recalibrate() the result."
            )
        # The odds are (1 + |f|) squared, for the class that f points to.
        growth = f.log(f.add(f.absolute(values[0]), 1))
        odds = [f.multiply(f.multiply(f.finite(growth), 2), f.sign(values[0]))]
    else:
        odds = [
            f.add(f.multiply(value, slope), offset)
            for value, slope, offset in zip(
                values, line.slope, line.offset, strict=True
            )
        ]
    if len(odds) == 1:
        against = f.exp(f.clip(f.negative(odds[0]), -_FAR, _FAR))
        return [sql.double(sql.over(1, sql.plus(1, against.sql)))]
    if line is not None and not line.joint:
        odds = [f.subtract(f.minimum(u, 0), _log_one_plus_exp(f, u)) for u in odds]
    top = Value(_greatest([f.finite(u).sql for u in odds], f.dialect))
    powers = [f.finite(Value(f.exp(f.subtract(u, top)).sql)).sql for u in odds]
    total = f.finite(Value(sql.total(powers))).sql
    return [sql.double(sql.over(power, total)) for power in powers]


# Log odds past this give a probability within 1e-80 of 0 or 1.
_FAR = 200


def _log_one_plus_exp(f: Functions, odds: Value) -> Value:
    """Of minus the size of the log odds: how far log expit falls short of that."""
    small = f.exp(f.negative(f.absolute(odds)))
    return Value(sql.call("LN", sql.plus(1, small.sql)))


def _greatest(values: list[Sql], dialect: str) -> Sql:
    return sql.call("MAX" if dialect == "sqlite" else "GREATEST", *values)


def _prediction(fit: Fitted, decisions: list[Sql], steps: Steps) -> Sql:
    classes = list(map(_label, fit.coding.response.classes.tolist()))
    if len(decisions) == 1:
        (value,) = decisions
        return sql.case(
            [(sql.above(value, 0), classes[1]), (sql.at_most(value, 0), classes[0])]
        )
    top = steps.named(_greatest(decisions, steps.dialect))
    return sql.case(
        [(sql.at_least(d, top), c) for d, c in zip(decisions, classes, strict=True)]
    )


def _label(label: Label) -> Sql:
    if isinstance(label, bool):
        return exp.Boolean(this=label)
    if isinstance(label, int):
        return exp.Literal.number(label)
    return sql.double(label) if isinstance(label, float) else sql.text(str(label))
