"""Learn an `Encoder` from the training rows, and check what its terms give."""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd

from largemargin.design.checks import text_checks
from largemargin.design.checks.columns import refuse_non_finite
from largemargin.design.checks.row_notes import Case, row_note
from largemargin.design.matrix.assembly import distinct
from largemargin.design.matrix.encoder import Encoder
from largemargin.design.matrix.imputation import Imputation
from largemargin.design.matrix.special import SpecialCodes
from largemargin.design.table.column_types import codes_in
from largemargin.design.table.new_rows import column_types
from largemargin.design.terms.curves import FEWEST_BENDS, MOST_BENDS, CurveStyle
from largemargin.design.terms.expression import Learned
from largemargin.design.terms.factors import (
    Evaluated,
    evaluate,
    learn_factor,
    why_unrepeatable,
)
from largemargin.design.terms.formula import Formula
from largemargin.exceptions import DataWarning, Note, SizeError, show
from largemargin.runtime.arrays import Matrix, Vector
from largemargin.runtime.limits import check_design_size

# Curves get no more bends than keep them all within this many cells and columns, for
# all classes together. Past that, time and memory would grow faster than accuracy.
_CELLS_FOR_CURVES, _COLUMNS_FOR_CURVES = 25_000_000, 600


class TrainingRows(NamedTuple):
    # Complete, with any imputed values; and the same rows before the imputation.
    filled: pd.DataFrame
    given: pd.DataFrame
    labels: pd.Index
    # Those that curves are learned from.
    for_curves: Vector


class Encoded(NamedTuple):
    encoder: Encoder
    x: Matrix
    # The values of each factor that has levels, by its name.
    factors: dict[str, pd.Categorical]
    notes: list[Note]


def learn_encoder(
    formula: Formula,
    rows: TrainingRows,
    imputation: Imputation | None,
    special: SpecialCodes | None,
    n_classes: int,
    flexible_curves: bool,
) -> Encoded:
    n_curves = sum("s(" in ":".join(term) for term in formula.terms)
    room = min(_CELLS_FOR_CURVES / len(rows.filled), _COLUMNS_FOR_CURVES)
    columns_each = room / max(n_curves, 1) / (n_classes if n_classes > 2 else 1)
    most_bends = int(np.clip(columns_each - 1, FEWEST_BENDS, MOST_BENDS))
    if not n_curves:
        return _learn(formula, rows, imputation, special, CurveStyle(flexible_curves))
    # A curve for each of many levels may be too large, and still fit with fewer bends.
    *styles, smallest = dict.fromkeys(
        [
            CurveStyle(flexible_curves, most_bends),
            CurveStyle(False, most_bends),
            CurveStyle(False, FEWEST_BENDS),
        ]
    )
    for style in styles:
        with suppress(SizeError):
            return _learn(formula, rows, imputation, special, style)
    return _learn(formula, rows, imputation, special, smallest)


def _learn(
    formula: Formula,
    rows: TrainingRows,
    imputation: Imputation | None,
    special: SpecialCodes | None,
    style: CurveStyle,
) -> Encoded:
    types = column_types(rows.filled[formula.predictors])
    encoder, values = (
        Encoder(formula, types, imputation=imputation, special=special),
        {},
    )
    for code in encoder.evaluated_factors:
        values[code], encoder.learned[code] = _from_observed(encoder, code, rows, style)
    notes = []
    for code, factor in values.items():
        if factor.kind == "numbers":
            _check_numbers(formula, code, factor, rows)
        else:
            notes += _learn_levels(encoder, code, factor, rows.labels)
    assembly = encoder.assembly_of(formula, values)
    n_columns = sum(map(math.prod, assembly.widths(encoder.learned)))
    check_design_size(len(rows.filled), n_columns)
    x, encoder.column_names, widths = assembly.build(rows.filled)
    for term, width in zip(formula.terms, widths, strict=True):
        encoder.column_terms += [formula.names.restore(":".join(term))] * width
    refuse_non_finite(x, encoder.column_names, rows.labels)
    if encoder.indicated:
        x = np.hstack([x, encoder.indicators(rows.given)])
        encoder.column_names = distinct(encoder.column_names + encoder.indicator_names)
        encoder.column_terms += encoder.indicated
    if encoder.unrepeatable:
        text = why_unrepeatable(encoder.unrepeatable)
        notes.append(Note("unrepeatable", text, DataWarning))
    factors = {
        formula.names.restore(code): pd.Categorical.from_codes(
            codes_in(levels, values[code].series), levels
        )
        for code, levels in encoder.levels.items()
    }
    return Encoded(encoder, x, factors, notes)


def _from_observed(
    encoder: Encoder, code: str, rows: TrainingRows, style: CurveStyle
) -> tuple[Evaluated, Learned]:
    """One factor's values on all rows, and what it learned from the observed ones.

    Missing values and special codes would pile bins and knots up at the median.
    """
    formula, frame = encoder.formula, encoder.inputs(code, rows.filled, rows.given)
    used = rows.for_curves | (not code.startswith("s("))
    if encoder.imputation and formula.names.column_of(code) is None:
        exempt = encoder.imputation.exempt.get(code, ())
        imputed = [n for n in formula.names.columns_in(code) if n not in exempt]
        used = used & rows.given[imputed].notna().all(axis=1).to_numpy()
    if encoder.special and formula.names.column_of(code) is None:
        for name in formula.names.columns_in(code):
            used = used & ~encoder.special.is_code(name, rows.given[name])
    if 1 < used.sum() < len(frame):
        observed = frame[used].reset_index(drop=True)
        _, learned = learn_factor(code, formula, observed, style)
        if learned.repeatable and (learned.states or learned.summaries):
            return evaluate(code, formula, frame, learned), learned
    return learn_factor(code, formula, frame, style)


def _check_numbers(
    formula: Formula, code: str, factor: Evaluated, rows: TrainingRows
) -> None:
    name, numbers = formula.names.restore(code), factor.numbers()
    if not np.isfinite(numbers).any():
        # One infinite input spoils every row of scale(x): point to that one.
        inputs = rows.filled[formula.names.columns_in(code)].select_dtypes(float)
        names = [f"{name}, through {show(column)}," for column in inputs]
        refuse_non_finite(inputs.to_numpy(float), names, rows.labels)
    refuse_non_finite(numbers, [name] * numbers.shape[1], rows.labels)


def _learn_levels(
    encoder: Encoder, code: str, factor: Evaluated, row_labels: pd.Index
) -> list[Note]:
    """Give the encoder a factor's levels, and return notes on them."""
    formula = encoder.formula
    name, first_input = formula.names.restore(code), formula.names.columns_in(code)[0]
    absent = np.where(factor.series.array.isna(), np.nan, 0.0)[:, None]
    refuse_non_finite(absent, [name], row_labels)
    if not factor.declared_factor:
        text_checks.refuse_unfit_factor(
            name,
            factor.series,
            formula.how_to_drop(first_input),
            formula.as_factor(name),
        )
    if code.startswith("hashed(") and "hashed" not in formula.borrowed:
        # Every bucket has a column, so that any new value has a place.
        encoder.levels[code] = pd.Index(np.arange(encoder.learned[code].width))
        return []
    levels = encoder.levels[code] = factor.levels()
    sizes = np.bincount(codes_in(levels, factor.series), minlength=len(levels))
    notes = text_checks.level_notes(name, dict(zip(levels, sizes, strict=True)))
    declared = getattr(factor.series.dtype, "categories", levels)
    unused = [Case(show(level), 0) for level in declared[~declared.isin(levels)]]
    notes += row_note("unused_levels", unused, variable=name)
    if len(levels) == 1:
        text = f"{show(name)} is constant ({show(levels[0])}), so it has no effect."
        notes.append(Note("constant_factor", text))
    return notes
