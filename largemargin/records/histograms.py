"""How a variable was distributed in the training rows, which `drift` compares with."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from largemargin.design.table.column_types import codes_in
from largemargin.design.terms.curves import as_numbers
from largemargin.evaluation.shares import SamplingDesign, Shares, shares_of
from largemargin.runtime.arrays import Vector


class Bins(NamedTuple):
    """The intervals of a number, followed by bins for single values.

    The single values are a factor's levels, or a number's special codes. A factor has
    no `limits` and one interval, which takes the levels that training did not have.
    """

    edges: Vector
    # The smallest and the largest amount.
    limits: tuple[float, float] | None
    values: pd.Index
    # Rare values share a bin in a file without rows.
    bin_of_value: Vector

    @property
    def count(self) -> int:
        return int(self.bin_of_value.max(initial=len(self.edges))) + 1

    def place(self, column: pd.Series) -> tuple[Vector, Vector]:
        """Each value's bin, and whether it is outside the training range or levels."""
        if self.limits is None:
            bins, outside = np.zeros(len(column), int), np.ones(len(column), bool)
        else:
            numbers = as_numbers(column)
            bins = np.searchsorted(self.edges, numbers)
            outside = (numbers < self.limits[0]) | (numbers > self.limits[1])
        if len(self.values):
            positions = codes_in(self.values, column)
            listed = positions >= 0
            bins[listed], outside[listed] = self.bin_of_value[positions[listed]], False
        return bins, outside

    def shares(
        self, bins: Vector, design: SamplingDesign, like: Shares | None = None
    ) -> Shares:
        return shares_of(bins, self.count, design, len(self.edges) + 1, like)


class Histogram(NamedTuple):
    # One set: the rows on which the variable is missing.
    missing: Shares
    # The rest describe the other rows. They are None if a file without rows could not
    # describe them without giving some away.
    bins: Bins | None = None
    shares: Shares | None = None
    n_rows: int = 0
    # Of a score: the shares of its out-of-fold values.
    out_of_fold: Shares | None = None


class Baseline(NamedTuple):
    """A histogram of each predictor, and of each boundary's decision value."""

    predictors: dict[str, Histogram]
    scores: list[Histogram]
