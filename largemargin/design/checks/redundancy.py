"""Notes on columns and levels that the data say little or nothing about."""

import numpy as np
import pandas as pd

from largemargin.design.checks.row_notes import Case, row_note
from largemargin.design.matrix.encoder import Encoder
from largemargin.design.matrix.special import code_label
from largemargin.design.sample import Sample
from largemargin.design.solver_space.features import Features
from largemargin.design.table.column_types import indexable
from largemargin.exceptions import Note, listing, show
from largemargin.runtime.arrays import Matrix, Vector, memory_blocks

_ALIASED = 1e-10


def column_notes(x: Matrix, encoder: Encoder, features: Features) -> list[Note]:
    """Name constant, duplicated and aliased columns."""
    notes, names, n_main = [], encoder.column_names, encoder.n_main_columns
    spread = features.spread
    if constant := [names[at] for at in np.flatnonzero(spread[:n_main] == 0)]:
        # With a dummy for every level, a level that no row has gets the mean effect.
        fate = (
            "carry no information"
            if features.recoding
            else "were given a coefficient of 0"
        )
        text = f"Constant columns {fate}: {listing(constant)}."
        notes.append(Note("constant_columns", text))
    # A curve's columns overlap by design, and its line stands for it.
    varying = np.flatnonzero(((spread > 0) & ~encoder.bends)[:n_main])
    wide = len(varying) >= len(x)
    if wide:
        text = (
            f"There are {len(varying):,} columns for {len(x):,} rows, so the fit "
            "depends as much on the penalty as on the data, and the method's "
            "large-sample theory does not hold."
        )
        notes.append(Note("wide_data", text))
    cases = [
        Case(
            f"{show(names[column])} (with {listing(names[at] for at in others)})",
            min(_rows_that_stand_out(x[:, at]) for at in [column, *others]),
        )
        for column, others in (_duplicates if wide else _aliases)(
            x[:, :n_main], varying
        )
    ]
    return notes + row_note("aliased_columns", cases)


def _rows_that_stand_out(column: Vector) -> int:
    """How many rows differ from the commonest value: for a dummy, its rarer side."""
    return len(column) - int(np.unique(column, return_counts=True)[1].max())


def _aliases(x: Matrix, columns: Vector) -> list[tuple[int, Vector]]:
    """Each column that is a combination of earlier ones, with those columns."""
    centre = x.mean(axis=0)
    gram = np.zeros((x.shape[1], x.shape[1]))
    for rows in memory_blocks(*x.shape):
        centred = x[rows] - centre
        gram += centred.T @ centred
    gram = gram[np.ix_(columns, columns)]
    size = np.sqrt(np.diag(gram))
    correlation = gram / np.outer(size, size)
    # The Cholesky pivots are what is left of each column after the earlier ones.
    jittered = correlation + 0.01 * _ALIASED * np.eye(len(columns))
    aliased = np.diag(np.linalg.cholesky(jittered)) ** 2 < _ALIASED * len(columns)
    if not aliased.any():
        return []
    basis = correlation[~aliased]
    loadings = np.linalg.solve(basis[:, ~aliased], basis[:, aliased])
    return [
        (column, columns[~aliased][np.abs(loading) > 1e-4])
        for column, loading in zip(columns[aliased], loadings.T, strict=True)
    ]


def _duplicates(x: Matrix, columns: Vector) -> list[tuple[int, Vector]]:
    """Columns equal up to units, found by comparing one projection of each."""
    centred = (x - x.mean(axis=0))[:, columns]
    direction = np.sin(np.arange(1, len(x) + 1) ** 2)
    marks = np.abs(direction @ centred) / np.linalg.norm(centred, axis=0)
    _, first, group = np.unique(marks.round(11), return_index=True, return_inverse=True)
    return [
        (columns[at], columns[first[group[at]]][None])
        for at in np.flatnonzero(first[group] != np.arange(len(columns)))
    ]


def rare_level_notes(factors: dict[str, pd.Categorical], fold: Vector) -> list[Note]:
    """Name levels that cross-validation had to predict without having seen."""
    cases, n_folds = [], fold.max() + 1
    for name, values in factors.items():
        codes, n_levels = values.codes.astype(np.int64), len(values.categories)
        level_and_fold = np.unique(codes * n_folds + fold)
        folds_of_level = np.bincount(level_and_fold // n_folds, minlength=n_levels)
        sizes = np.bincount(codes, minlength=n_levels)
        cases += [
            Case(f"{show(values.categories[at])} of {show(name)}", sizes[at])
            for at in np.flatnonzero(folds_of_level == 1)
        ]
    return row_note("rare_levels", cases)


def separation_notes(sample: Sample) -> list[Note]:
    """Name each level, special code or value of a flag that holds one class only."""
    factors, x = dict(sample.factors), sample.x
    start = np.sort(x[:50], axis=0)
    for at in np.flatnonzero((np.diff(start, axis=0) != 0).sum(axis=0) <= 1):
        name = sample.encoder.column_names[at]
        if name in sample.encoder.types and len(pd.unique(x[:, at])) == 2:
            factors[name] = pd.Categorical(indexable(sample.frame[name]))
    special = sample.encoder.special
    if special is not None:
        for name in special.codes:
            codes = sample.frame[name].where(special.is_code(name, sample.frame[name]))
            labels = codes.astype(float).map(code_label, "ignore")
            factors.setdefault(name, pd.Categorical(labels))
    cases, classes = [], sample.response.classes
    for name, values in factors.items():
        counts = np.zeros((len(values.categories), len(classes)), dtype=int)
        known = values.codes >= 0
        np.add.at(counts, (values.codes[known], sample.codes[known]), 1)
        for at in np.flatnonzero((counts > 0).sum(axis=1) == 1):
            size, level = counts[at].sum(), show(values.categories[at])
            label = show(classes[counts[at].argmax()])
            text = f"{level} of {show(name)} ({size:,} row(s), all {label})"
            cases.append(Case(text, size))
    cases.sort(key=lambda case: (-case.n_rows, case.text))
    return row_note("quasi_separation", cases)
