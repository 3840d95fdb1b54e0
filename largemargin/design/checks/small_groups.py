"""Find the columns of a design that single out one or two rows.

Factors' own levels are counted elsewhere. These are flags, indicators of missing
values, and the cells of interactions.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from largemargin.design.checks.row_notes import FEWEST_ROWS
from largemargin.design.matrix.encoder import Encoder
from largemargin.design.sample import Sample
from largemargin.design.solver_space.features import Features
from largemargin.runtime.arrays import Matrix, Vector


class SmallGroup(NamedTuple):
    # The column or the term that singles the rows out.
    name: str
    # Whether it multiplies a measurement, so that its mean gives those rows' values.
    holds_values: bool


def small_groups(sample: Sample) -> list[SmallGroup]:
    return [*_in_columns(sample), *_in_interactions(sample), *_in_products(sample)]


def small_groups_from_moments(
    encoder: Encoder, features: Features, n_rows: int
) -> list[SmallGroup]:
    """Without the rows. A flag whose mean is p has a variance of p(1 - p)."""
    mean, variance = features.centre, features.spread**2
    is_flag = (variance > 0) & np.isclose(variance, mean * (1 - mean), 1e-6, 0)
    is_rare = np.round(n_rows * np.minimum(mean, 1 - mean)) < FEWEST_ROWS
    columns = np.flatnonzero(is_flag & is_rare & ~_of_factors(encoder))
    return [SmallGroup(encoder.column_names[at], False) for at in columns]


def _singles_out(x: Matrix) -> Vector:
    """Whether each column has one value on all but one or two rows."""
    usual = np.median(x[: 2 * FEWEST_ROWS - 1], axis=0)
    n_unusual = (x != usual).sum(axis=0)
    return (n_unusual > 0) & (n_unusual < FEWEST_ROWS)


def _of_factors(encoder: Encoder) -> Vector:
    """Whether each column belongs to the main effect of a factor."""
    marked = np.zeros(len(encoder.column_names), dtype=bool)
    for code in encoder.levels:
        marked[encoder.term_columns.get((code,), [])] = True
    return marked


def _in_columns(sample: Sample) -> list[SmallGroup]:
    encoder, found = sample.encoder, []
    rare = _singles_out(sample.x) & ~_of_factors(encoder)
    for term, columns in encoder.term_columns.items():
        if len(term) == 1 and rare[columns].any():
            # Such as I(age * flag).
            combines = len(encoder.formula.names.columns_in(term[0])) > 1
            is_flag = np.isin(sample.x[:, columns], [0, 1]).all()
            name = encoder.column_terms[columns[0]]
            found.append(SmallGroup(name, combines and not is_flag))
    indicators = range(encoder.n_formula_columns, encoder.n_main_columns)
    return found + [
        SmallGroup(encoder.column_names[at], False) for at in indicators if rare[at]
    ]


def _in_interactions(sample: Sample) -> list[SmallGroup]:
    """A cell may have no column of its own: the reference is what the others leave."""
    encoder = sample.encoder
    terms = tuple(term for term in encoder.formula.terms if len(term) > 1)
    if not terms:
        return []
    given = sample.frame[list(encoder.types)].reset_index(drop=True)
    part = replace(encoder.formula, terms=terms)
    cells: dict[str, Vector] = {}
    measured = set()
    factors = encoder.evaluated(part, encoder.filled(given)[0], given)
    for code, factor in factors.items():
        if code in encoder.levels:
            cells[code] = pd.factorize(factor.series)[0]
            continue
        numbers = factor.numbers()
        values = pd.factorize(numbers[:, 0])[0]
        if numbers.shape[1] > 1 or values.max() > 1:
            measured.add(code)
        if code not in measured or _singles_out(numbers).all():
            cells[code] = values
    found = []
    for term in terms:
        if keys := [cells[code] for code in term if code in cells]:
            sizes = np.unique(np.transpose(keys), axis=0, return_counts=True)[1]
            if sizes.min() < FEWEST_ROWS:
                name = encoder.formula.names.restore(":".join(term))
                found.append(SmallGroup(name, not measured.isdisjoint(term)))
    return found


def _in_products(sample: Sample) -> list[SmallGroup]:
    """Of the pairs that ``interactions=True`` found."""
    if (products := sample.encoder.products) is None:
        return []
    rare = _singles_out(sample.x[:, products.sources] @ products.loadings)
    return [
        SmallGroup(":".join(pair), True)
        for pair, parts in zip(products.pairs, products.factors, strict=True)
        if rare[parts].any()
    ]
