"""How often refits use each column."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from largemargin.runtime.arrays import Matrix, Vector


class Usage(NamedTuple):
    # The share of the refits that use each design column, and any column of its term.
    frequencies: Vector
    term_frequencies: Vector
    # Nogueira's: 1 if the refits agree, and 0 if no more than by chance.
    stability_index: float

    @classmethod
    def of(cls, used: Matrix, shares: Vector, terms: list[str]) -> "Usage":
        """`used` has a row for each refit, and a column for each of the design's."""
        term_of, shares = pd.factorize(pd.Series(terms))[0], shares / shares.sum()
        by_term = np.zeros((term_of.max() + 1, len(used)), dtype=bool)
        np.logical_or.at(by_term, term_of, used.T)
        p = (shares @ used).round(12)
        chance = p.mean() * (1 - p.mean())
        unbiased = np.mean(p * (1 - p)) / (1 - shares @ shares)
        index = float(1 - unbiased / chance) if chance > 0 else np.nan
        return cls(p, (by_term @ shares).round(12)[term_of], index)
