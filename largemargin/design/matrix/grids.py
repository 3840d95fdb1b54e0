"""A term's columns at every combination of its factors' levels and basis functions.

A term is linear in each of its factors. So its columns on this grid describe it fully,
whatever the contrasts: that serves to recode it, and to write it in SQL.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from largemargin.design.matrix.encoder import Encoder
from largemargin.design.terms.expansion import Term
from largemargin.design.terms.factors import Evaluated
from largemargin.runtime.arrays import Matrix, Vector


def on_grid(
    encoder: Encoder, term: Term, examples: Mapping[str, Evaluated]
) -> tuple[tuple[int, ...], dict[Term, Matrix]]:
    """The grid's shape, and the columns on it of `term` and of those coded with it.

    The grid has an axis for each factor of the term, and is flattened in C order. On
    the axis of a numeric factor, each of its columns in turn is 1 and the rest are 0.
    `examples` has some values of each factor that is coded with the term.
    """
    part = encoder.coded_with([term])
    if term[0] in encoder.direct:
        return (1,), {term: np.ones((1, 1))}
    shape = tuple(_size(encoder, code, examples[code]) for code in term)
    places = dict(zip(term, np.indices(shape).reshape(len(term), -1), strict=True))
    first = np.zeros(np.prod(shape), dtype=int)
    values = {
        code: _at(encoder, code, examples[code], places.get(code, first))
        for code in part.factors
    }
    frame = pd.DataFrame(index=range(len(first)))
    return shape, encoder.assembly_of(part, values).by_term(frame)


def _size(encoder: Encoder, code: str, example: Evaluated) -> int:
    if code in encoder.levels:
        return len(encoder.levels[code])
    return len(example.values) if isinstance(example.values, dict) else 1


def _at(encoder: Encoder, code: str, example: Evaluated, places: Vector) -> Evaluated:
    if code in encoder.levels:
        levels = pd.Categorical.from_codes(places, encoder.levels[code])
        return replace(example, values=pd.Series(levels))
    if isinstance(example.values, dict):
        units = {key: 1.0 * (places == at) for at, key in enumerate(example.values)}
        return replace(example, values=units)
    return replace(example, values=pd.Series(np.ones(len(places))))
