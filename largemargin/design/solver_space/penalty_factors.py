"""From `penalty_factor` to a number for each design column."""

import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain

import numpy as np
import pandas as pd

from largemargin.design.matrix.encoder import Encoder
from largemargin.design.terms.curves import FEWEST_BENDS, MOST_BENDS, PLAIN_CURVES
from largemargin.exceptions import ArgumentError, DataError, listing, suggestion
from largemargin.runtime.arrays import Matrix, Vector


def penalty_factors(
    encoder: Encoder, given: Mapping[str, float] | Sequence[float]
) -> Vector:
    """For the columns before any products. The most specific name given counts."""
    n_main = encoder.n_main_columns
    names, terms = encoder.column_names[:n_main], encoder.column_terms[:n_main]
    if not isinstance(given, Mapping):
        # A refit to fewer rows may have any number of bends.
        return _from_list(encoder, given, range(FEWEST_BENDS, MOST_BENDS))

    def plain(name: str) -> str:
        return re.sub(r"[\s`]", "", name.replace('"', "'"))

    wanted = {plain(name): value for name, value in given.items()}
    # A term on one column, such as s(age) or C(site), goes by that name too, unless the
    # column is a term itself. The indicator of its missing values is none.
    formula, known = encoder.formula, {*names, *terms[: encoder.n_formula_columns]}
    alone = {
        formula.names.restore(code): formula.names.columns_in(code)
        for code, *rest in formula.terms
        if not rest
    }
    variable = {
        term: columns[0]
        for term, columns in alone.items()
        if len(columns) == 1 and columns[0] not in known
    }
    keys = [
        [plain(each) for each in (name, term, variable.get(term, name))]
        for name, term in zip(names, terms, strict=True)
    ]
    matched = set(chain(*keys))
    if unknown := [name for name in given if plain(name) not in matched]:
        raise ArgumentError(
            f"penalty_factor names {listing(unknown)}, which is not a term or a "
            f"design column.{suggestion(unknown[0], known)} The terms are "
            f"{listing(dict.fromkeys(terms), 12)}."
        )
    return np.array(
        [
            next((wanted[key] for key in aliases if key in wanted), 1.0)
            for aliases in keys
        ]
    )


def check_list_length(encoder: Encoder, given: Sequence[float], n_rows: int) -> None:
    """It must count the design's columns, or those that an earlier release made."""
    _from_list(encoder, given, [FEWEST_BENDS, PLAIN_CURVES.n_bends(n_rows)])


def _from_list(
    encoder: Encoder, given: Sequence[float], bend_counts: Iterable[int]
) -> Vector:
    """The list may take each curve to have no more than one of `bend_counts` bends.

    A further bend then gets the factor of the last one that the list counts.
    """
    names = encoder.column_names[: encoder.n_main_columns]
    if len(given) == len(names):
        return np.array(given)
    for most in bend_counts:
        counted_as = [
            _with_rank_at_most(name, most) if is_bend else name
            for name, is_bend in zip(names, encoder.bends, strict=False)
        ]
        positions, counted = pd.factorize(np.array(counted_as))
        if len(counted) == len(given):
            return np.array(given)[positions]
    raise ArgumentError(
        f"penalty_factor has {len(given)} values for {len(names)} design "
        f"columns: {listing(names)}."
    )


def _with_rank_at_most(name: str, most: int) -> str:
    return re.sub(r"(?<=\[rank)\d+", lambda rank: str(min(int(rank[0]), most)), name)


def without_aliases(factors: Vector, x: Matrix) -> Vector:
    """Penalise a column that earlier unpenalised ones span. It then stays at 0."""
    basis, factors = np.full((len(x), 1), len(x) ** -0.5), factors.copy()
    for at in np.flatnonzero(factors == 0):
        rest = x[:, at] - basis @ (basis.T @ x[:, at])
        if np.linalg.norm(rest) > 1e-7 * np.linalg.norm(x[:, at]):
            basis = np.c_[basis, rest / np.linalg.norm(rest)]
        else:
            factors[at] = 1.0
    return factors


def refuse_unpenalised(x: Matrix, indicators: Matrix, names: list[str]) -> None:
    if separating := separating_columns(x, indicators, names):
        raise DataError(
            f"The unpenalised columns {listing(separating)} separate the classes on "
            "some or all rows, so their coefficients would be infinite. Give them a "
            "small penalty_factor above 0, or leave some out."
        )


def separating_columns(x: Matrix, indicators: Matrix, names: list[str]) -> list[str]:
    """Columns that separate the classes, completely or not. Empty if they overlap."""
    from scipy.optimize import linprog

    rows = np.c_[np.ones(len(x)), x / x.std(axis=0)]
    for indicator in indicators:
        signed = np.where(indicator, 1, -1)[:, None] * rows
        # What overlaps in some of the rows overlaps in all, so try a few first.
        for some in (signed[:: len(x) // 2000 + 1], signed):
            best = linprog(
                -some.sum(axis=0), -some, np.zeros(len(some)), bounds=(-1, 1)
            )
            if best.fun > -1e-5 and np.linalg.matrix_rank(some) == rows.shape[1]:
                break
        else:
            weights = zip(names, best.x[1:], strict=True)
            return [name for name, weight in weights if abs(weight) > 1e-7]
    return []
