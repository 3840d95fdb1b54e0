"""From `penalty_factor` to a number for each design column."""

import re
from collections.abc import Mapping, Sequence
from itertools import chain

import numpy as np

from largemargin.design.matrix.encoder import Encoder
from largemargin.exceptions import ArgumentError, DataError, listing, suggestion
from largemargin.runtime.arrays import Matrix, Vector


def penalty_factors(
    encoder: Encoder, given: Mapping[str, float] | Sequence[float]
) -> Vector:
    """For the columns before any products. The most specific name given counts."""
    n_main = encoder.n_main_columns
    names, terms = encoder.column_names[:n_main], encoder.column_terms[:n_main]
    if not isinstance(given, Mapping):
        if len(given) != len(names):
            raise ArgumentError(
                f"penalty_factor has {len(given)} values for {len(names)} design "
                f"columns: {listing(names)}."
            )
        return np.array(given)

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
            f"penalty_factor names {listing(unknown)}, which is no term or design "
            f"column.{suggestion(unknown[0], known)} The terms are "
            f"{listing(dict.fromkeys(terms), 12)}."
        )
    return np.array(
        [
            next((wanted[key] for key in aliases if key in wanted), 1.0)
            for aliases in keys
        ]
    )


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


def refuse_unpenalised(x: Matrix, sides: Matrix, names: list[str]) -> None:
    if separating := separating_columns(x, sides, names):
        raise DataError(
            f"The unpenalised columns {listing(separating)} separate the classes on "
            "some or all rows, so their coefficients would be infinite. Give them a "
            "small penalty_factor above 0, or leave some out."
        )


def separating_columns(x: Matrix, sides: Matrix, names: list[str]) -> list[str]:
    """Columns that separate the classes, completely or not. Empty if they overlap."""
    from scipy.optimize import linprog

    rows = np.c_[np.ones(len(x)), x / x.std(axis=0)]
    for side in sides:
        signed = np.where(side, 1, -1)[:, None] * rows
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
