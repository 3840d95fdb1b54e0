"""Give every level of a factor a dummy of its own, for the penalty to treat alike.

A ridge on treatment contrasts shrinks each level towards the reference, so the names of
the levels would change the fit. A dummy for every level is a linear function of the
formula's columns: the fit is made on those dummies, and reported in the formula's
coding.
"""

from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from largemargin.design.matrix.encoder import Encoder
from largemargin.design.matrix.grids import on_grid
from largemargin.design.terms.expansion import Term
from largemargin.design.terms.factors import Evaluated
from largemargin.runtime.arrays import Matrix, Vector


class Recoding(NamedTuple):
    """A sparse matrix from the design's columns to the recoded ones."""

    rows: Vector
    columns: Vector
    values: Vector
    # For each recoded column: itself in the design, or else the first of its term.
    origins: Vector

    def matrix(self, n_columns: int) -> csr_array:
        shape = n_columns, len(self.origins)
        return csr_array((self.values, (self.rows, self.columns)), shape=shape)

    @property
    def is_recoded(self) -> Vector:
        return np.bincount(self.origins)[self.origins] > 1


def neutral_recoding(
    encoder: Encoder, frame: pd.DataFrame, as_coded: Collection[Term]
) -> Recoding | None:
    """For all terms with a factor but those to leave `as_coded`; None if none needs it.

    `frame` has training rows.
    """
    terms = [
        term
        for term, columns in encoder.term_columns.items()
        if encoder.levels.keys() & set(term)
        # One column for two levels treats them alike already.
        and len(columns) > (len(term) == 1)
        and term not in as_coded
    ]
    dummies = full_dummies(encoder, frame, terms)
    if not dummies:
        return None
    replaced = {at for term in dummies for at in encoder.term_columns[term]}
    starts = {encoder.term_columns[term][0]: term for term in dummies}
    rows, columns, values, origins = [], [], [], []  # type: ignore[var-annotated]
    for at in range(len(encoder.column_names)):
        if at in replaced and at not in starts:
            continue
        sources, loadings = dummies.get(starts.get(at, ()), ([at], np.ones((1, 1))))
        source, column = np.nonzero(loadings)
        rows.append(np.take(sources, source))
        columns.append(len(origins) + column)
        values.append(loadings[source, column])
        origins += [at] * loadings.shape[1]
    return Recoding(
        np.concatenate(rows),
        np.concatenate(columns),
        np.concatenate(values),
        np.array(origins),
    )


def full_dummies(
    encoder: Encoder, frame: pd.DataFrame, terms: list[Term]
) -> dict[Term, tuple[Vector, Matrix]]:
    """For each term, columns of the design and a matrix that makes its dummies of them.

    That holds up to a constant. A term is left out if its dummies are more than its own
    columns and its margins' can make, as with contrasts that the user has cut down.
    """
    if not terms:
        return {}
    part = encoder.coded_with(terms)
    given = frame[part.predictors].iloc[:2].reset_index(drop=True)
    codes = [code for code in part.computed if not encoder.learned[code].repeatable]
    if codes:
        return {}
    examples = encoder.evaluated(part, encoder.filled(given)[0], given)
    found = {term: _dummies_of(encoder, term, examples) for term in terms}
    return {term: each for term, each in found.items() if each is not None}


def _dummies_of(
    encoder: Encoder, term: Term, examples: Mapping[str, Evaluated]
) -> tuple[Vector, Matrix] | None:
    _, blocks = on_grid(encoder, term, examples)
    margins = [other for other in blocks if set(other) <= set(term)]
    sources = np.concatenate([encoder.term_columns[other] for other in margins])
    coded = np.hstack([blocks[other] for other in margins])
    if encoder.levels.keys() >= set(term):
        coded = np.c_[coded, np.ones(len(coded))]
    if coded.shape[0] > coded.shape[1]:
        return None
    inverse = np.linalg.pinv(coded)
    if not np.allclose(coded @ inverse, np.eye(len(coded))):
        return None
    return sources, inverse[: len(sources)].round(12)
